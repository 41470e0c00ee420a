"""The registrar certificates that the user chose to trust. Its keys rotate, all under one name."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from jitsuin_agent.errors import Unavailable, Unsuitable
from jitsuin_agent.pki.certificate import Certificate


@dataclass(frozen=True)
class Trust:
    anchors: tuple[Certificate, ...] = ()

    def signer_of(
        self, signed_by: Callable[[Certificate], bool], offered: Sequence[Certificate], now: datetime
    ) -> Certificate:
        """The trusted certificate, valid at `now`, whose key signed an answer.

        `offered` are the certificates that came with the answer. They are only ever shown to the user.
        """
        signers = list(filter(signed_by, self.anchors))
        for signer in signers:
            if signer.valid_at(now):
                return signer
        if signers:
            raise Unsuitable(
                "REGISTRAR_CERTIFICATE_EXPIRED",
                f"The answer is signed under a registrar certificate that is valid from "
                f"{signers[0].not_before:%Y-%m-%d} to {signers[0].not_after:%Y-%m-%d} only. "
                "Check the agent's clock, and `trust` under [registry].",
            )
        if stranger := next(filter(signed_by, offered), None):
            raise untrusted("The answer is signed by", stranger)
        raise signature_invalid()

    def issuer_of(self, certificate: Certificate) -> Certificate | None:
        """The trusted certificate whose key issued `certificate`: not always the newest."""
        issuers = [anchor for anchor in self.anchors if certificate.issued_by(anchor)]
        return max(issuers, key=lambda issuer: issuer.not_after, default=None)

    def named_like(self, registrar: Certificate) -> "Trust":
        """The keys that may speak for `registrar`. A practice registrar never speaks for the real one."""
        return Trust(tuple(anchor for anchor in self.anchors if anchor.subject.matches(registrar.subject)))


def signature_invalid() -> Unavailable:
    return Unavailable(
        "REGISTRAR_SIGNATURE_INVALID",
        "The answer has no valid signature by a registrar in `trust` under [registry], so it was not used. "
        "If the registrar has a new key, see `jitsuin registry show-registrar`; "
        "otherwise something on the way changed the answer.",
    )


def untrusted(subject: str, offered: Certificate) -> Unsuitable:
    # The name is left out: anyone can put the ministry's name in a certificate.
    return Unsuitable(
        "REGISTRAR_UNTRUSTED",
        f"{subject} a registrar key that is not in `trust` under [registry]. Its certificate's "
        f"fingerprint is SHA-256 {offered.fingerprint} (SHA-1 {sha1_fingerprint(offered)}). Compare that "
        "with the one that the Ministry of Justice publishes in the official gazette (官報). Only if they "
        "are the same, add the certificate to `trust` and run `jitsuin-agent reload`. "
        "`jitsuin registry show-registrar -o FILE` saves the registrar's newest certificate.",
    )


def sha1_fingerprint(certificate: Certificate) -> str:
    return hashlib.sha1(certificate.raw, usedforsecurity=False).hexdigest()
