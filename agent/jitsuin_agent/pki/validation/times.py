"""The time at which each certificate is validated (handbook III, table 1.3.6.1), for every format.

The table comes down to one rule: a certificate must have been valid at the earliest time at which a valid
time-stamp shows that its signature existed, or else now.

    the signer                  the signature time-stamp (Ts), or else now (Tv)
    a signature time-stamp      the X type 1 stamp (Tx) or first archive stamp (Ta(1)) over it, or else now
    archive time-stamp i        archive stamp i + 1, or now for the newest
    a CRL or OCSP answer        the first stamp over it, or else now

So stamps are validated from the outside in, and each valid one is entered in the `Timeline`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from jitsuin_agent.pki.validation.facts import SignatureFacts, StampFacts


@dataclass(frozen=True)
class Moment:
    time: datetime
    proven: bool
    """A valid time-stamp gives the time. Otherwise it is the time of verification."""


class Timeline:
    """The earliest time at which each signature value, token, CRL and OCSP answer is shown to exist."""

    def __init__(self, now: datetime, *, supposing: bool = False) -> None:
        self.now = now
        self.supposing = supposing
        """Stamps that lack only revocation data are entered too. That is for messages, never for a verdict."""
        self._proofs: dict[bytes, datetime] = {}

    def copy(self) -> "Timeline":
        """For a counter-signature, which inherits its parent's proofs and must not add to them."""
        twin = Timeline(self.now, supposing=self.supposing)
        twin._proofs = dict(self._proofs)
        return twin

    def enter(self, encodings: Iterable[bytes], time: datetime) -> None:
        for encoding in encodings:
            self._proofs[encoding] = min(time, self._proofs.get(encoding, time))

    def of(self, encoding: bytes) -> Moment:
        proof = self._proofs.get(encoding)
        return Moment(self.now, proven=False) if proof is None else Moment(proof, proven=True)

    def of_signer(self, signature: SignatureFacts) -> Moment:
        return self.of(signature.value)

    def of_stamp(self, stamp: StampFacts, signature: SignatureFacts) -> Moment:
        # A content time-stamp is a signed property, so what shows the signature shows it too.
        if stamp.kind.precedes_signature:
            return self.of_signer(signature)
        return self.of(stamp.token.raw) if stamp.token else Moment(self.now, proven=False)


def outermost_first(stamps: Sequence[StampFacts]) -> list[int]:
    """The positions of `stamps`, each after all that protect it. A sorted SET does not keep that order."""

    def depth(position: int) -> tuple[bool, int, int]:
        stamp = stamps[position]
        protectors = sum(stamp.token.raw in other.protects for other in stamps) if stamp.token else 0
        return stamp.kind.precedes_signature, protectors, -position

    return sorted(range(len(stamps)), key=depth)
