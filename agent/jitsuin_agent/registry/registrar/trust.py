"""The registrar certificates that the user chose to trust. Its keys rotate, all under one name."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import Unavailable, Unsuitable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.oids import PRIVATE_KEY_USAGE_PERIOD


@dataclass(frozen=True)
class Trust:
    anchors: tuple[Certificate, ...] = ()

    def signer_of(
        self,
        signed_by: Callable[[Certificate], bool],
        offered: Sequence[Certificate],
        now: datetime,
        *,
        issuer: Certificate | None = None,
    ) -> Certificate:
        """The trusted certificate whose key signed an answer, and is still in use at `now`.

        `offered` are the certificates that came with the answer. They are only ever shown to the user.
        `issuer` counts even after its key is retired, as it may go on listing what it has issued.
        """
        periods = {
            signer: (signer.not_before, signer.not_after if signer == issuer else retirement(signer))
            for signer in filter(signed_by, self.anchors)
        }
        for signer, (start, end) in periods.items():
            if start <= now <= end:
                return signer
        if periods:
            start, end = next(iter(periods.values()))
            raise Unsuitable(
                "REGISTRAR_CERTIFICATE_EXPIRED",
                tr(
                    "The answer is signed with a registrar key that is for use from {start:%Y-%m-%d} to "
                    "{end:%Y-%m-%d} only, so it was not used. "
                    "Check the agent's clock, and `trust` under [registry].",
                    start=start,
                    end=end,
                ),
            )
        if stranger := next(filter(signed_by, offered), None):
            raise untrusted(
                tr("The answer is signed by a registrar key that is not in `trust` under [registry]."),
                stranger,
            )
        raise signature_invalid()

    def issuer_of(self, certificate: Certificate) -> Certificate | None:
        """The trusted certificate whose key issued `certificate`: not always the newest."""
        issuers = [anchor for anchor in self.anchors if certificate.issued_by(anchor)]
        return max(issuers, key=lambda issuer: issuer.not_after, default=None)

    def named_like(self, registrar: Certificate) -> "Trust":
        """The keys that may speak for `registrar`. A practice registrar never speaks for the real one."""
        return Trust(tuple(anchor for anchor in self.anchors if anchor.subject.matches(registrar.subject)))


def retirement(registrar: Certificate) -> datetime:
    """When the key goes out of use. Its certificate lasts five years longer (part 2, 3, notes 4 and 8)."""
    period = registrar.extension(PRIVATE_KEY_USAGE_PERIOD)
    for field in period.members() if period else ():
        if field.tag == der.context_primitive(1):
            return min(der.read(der.tlv(der.GENERALIZED_TIME, field.content)).time(), registrar.not_after)
    return registrar.not_after


def signature_invalid() -> Unavailable:
    return Unavailable(
        "REGISTRAR_SIGNATURE_INVALID",
        tr(
            "The answer has no valid signature by a registrar in `trust` under [registry], so it was not "
            "used. If the registrar has a new key, see `jitsuin registry show-registrar`; otherwise "
            "something on the way changed the answer."
        ),
    )


def untrusted(cause: str, offered: Certificate) -> Unsuitable:
    return _untrusted(cause, offered, tr("`jitsuin registry show-registrar -o FILE` saves it."))


def untrusted_issuer(offered: Certificate) -> Unsuitable:
    source = tr("It is an earlier one than the registrar's address offers, so get it from the ministry.")
    return _untrusted(
        tr("The certificate was issued by a registrar key that is not in `trust` under [registry]."),
        offered,
        source,
    )


def _untrusted(cause: str, offered: Certificate, source: str) -> Unsuitable:
    # The name is left out: anyone can put the ministry's name in a certificate.
    return Unsuitable(
        "REGISTRAR_UNTRUSTED",
        tr(
            "{cause} Its certificate's fingerprint is SHA-256 {fingerprint} (SHA-1 {sha1}). "
            "Compare that with the one that the Ministry of Justice publishes in the official gazette "
            "(官報). Only if they are the same, add the certificate to `trust` and run `jitsuin-agent "
            "reload`. {source}",
            cause=cause,
            fingerprint=offered.fingerprint,
            sha1=sha1_fingerprint(offered),
            source=source,
        ),
    )


def sha1_fingerprint(certificate: Certificate) -> str:
    return hashlib.sha1(certificate.raw, usedforsecurity=False).hexdigest()
