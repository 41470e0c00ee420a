"""Asking a time-stamp authority (RFC 3161, 2.4 and 3.4), and believing only what can be checked."""

import base64
import secrets
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.errors import BadInput, Unavailable
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, show_minute
from jitsuin_agent.pki.network import Network
from jitsuin_agent.pki.timestamp import Token

REQUEST_TYPE = "application/timestamp-query"
RESPONSE_TYPE = "application/timestamp-reply"
MAX_RESPONSE_SIZE = 1 << 20

_FAILURES = {
    0: "it does not take this hash algorithm",
    2: "it does not permit this request",
    5: "it cannot read the request",
    14: "its time source is not available",
    15: "it does not offer this policy",
    16: "it does not take an extension",
    25: "it had an internal failure",
}


class TimestampProvider(Protocol):
    """A `TimestampClient`, or a document worker's way to the daemon's."""

    def stamp(self, digest: Digest, now: datetime) -> Token:
        """A token over `digest`, still to be given to `require_intact`. Every failure is `Unavailable`."""


@dataclass(frozen=True)
class TimestampClient:
    url: str = field(repr=False)
    network: Network = field(default_factory=Network)
    policy: str | None = None
    """The OID of the TSA policy to ask for."""
    credentials: str | None = field(default=None, repr=False)
    """`user:password`, for HTTP Basic authentication."""

    def stamp(self, digest: Digest, now: datetime) -> Token:
        nonce = secrets.randbits(63) | 1 << 62
        request = der.sequence(
            der.integer(1),
            identifiers.write_digest(digest, with_null=True),
            der.oid(self.policy) if self.policy else b"",
            der.integer(nonce),
            der.boolean(True),
        )
        headers = {}
        if self.credentials:
            headers["Authorization"] = "Basic " + base64.b64encode(self.credentials.encode()).decode()
        reply = self.network.post(
            self.url, request, REQUEST_TYPE, max_size=MAX_RESPONSE_SIZE, headers=headers
        )
        token = read_response(reply.body)
        self._check(token, digest, nonce, now)
        return token

    def _check(self, token: Token, digest: Digest, nonce: int, now: datetime) -> None:
        if token.nonce != nonce:
            raise _unusable("It does not repeat the request's nonce.")
        if (token.hash, token.imprint) != (digest.algorithm, digest.value):
            raise _unusable("It is over other data than was sent.")
        if self.policy and der.oid(token.policy) != der.oid(self.policy):
            raise _unusable(f"It is under the policy {token.policy}, not {self.policy}.")
        if abs(token.time - now) > CLOCK_SKEW + timedelta(seconds=self.network.timeout):
            raise Unavailable(
                "TIMESTAMP_CLOCK",
                f"The TSA says that it is {show_minute(token.time)}, and the agent's clock says "
                f"{now:%Y-%m-%d %H:%M}. Correct whichever is wrong.",
            )


def require_intact(token: Token, certificates: tuple[Certificate, ...]) -> None:
    """Check a new token's signature. `certificates` may hold the TSA's, should it send none."""
    integrity = token.integrity(certificates)
    if integrity.problems:
        raise _unusable(integrity.problems[0].message)
    if integrity.certificate is None or not integrity.certificate.valid_at(token.time):
        raise _unusable("The TSA's certificate has expired, or is not valid yet.")


def read_response(raw: bytes) -> Token:
    """The token in a TimeStampResp."""
    try:
        fields = der.read(raw).fields()
        info = fields.take().fields()
        if info.take().integer() in (0, 1):
            return Token(fields.take().raw)
        info.optional(der.SEQUENCE)
        bits = info.optional(der.BIT_STRING)
        causes = [_FAILURES[bit] for bit in sorted(bits.flags() if bits else ()) if bit in _FAILURES]
    except BadInput as error:
        raise _unusable(error.message) from None
    raise Unavailable(
        "TIMESTAMP_REJECTED",
        f"The TSA gave no time-stamp: {' and '.join(causes) or 'it gave no reason'}. "
        "Check the settings under [timestamp], or try again later.",
    )


def _unusable(cause: str) -> Unavailable:
    return Unavailable(
        "TIMESTAMP_ANSWER_INVALID", f"The TSA's answer cannot be used. {cause} Check `url` under [timestamp]."
    )
