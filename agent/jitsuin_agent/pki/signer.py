"""What format code needs from a key, and the rule for when a key's certificate may sign."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, SignatureAlgorithm
from jitsuin_agent.errors import Unsuitable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import show_minute
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.properties import Properties


@dataclass(frozen=True)
class SignedAttributes:
    """All that a CMS signer's signed attributes are written from, besides its certificate and algorithm."""

    digest: Digest
    content_type: str | None
    """None for a counter-signature."""
    signing_time: datetime | None
    """None in PAdES, which keeps it elsewhere."""
    properties: Properties
    baseline: bool
    """Use the attribute types of ETSI EN 319 122-1."""
    content_timestamp: bytes = b""


class Signer(Protocol):
    """A private key somewhere. Its methods block."""

    @property
    def public_key(self) -> PublicKey: ...

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The key's certificate followed by its issuers; empty when it has none."""

    def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, attributes: SignedAttributes | None = None
    ) -> bytes:
        """Hash and sign `message`. An ECDSA signature is DER.

        Give `attributes` if `message` was written from them. A document worker sends those in its place, as
        the daemon signs only attributes that it wrote itself (design rule 3).
        """


def signing_certificate(chain: tuple[Certificate, ...], now: datetime) -> Certificate:
    """The first certificate of `chain`, if it may sign a document at `now`."""
    if not chain:
        raise Unsuitable(
            "CERTIFICATE_MISSING",
            tr(
                "The key has no certificate. Add one with `jitsuin registry fetch` or `jitsuin cert import`, "
                "or with `jitsuin cert self-sign` for a trial."
            ),
            field="key",
        )
    certificate = chain[0]
    if now > certificate.not_after:
        raise Unsuitable(
            "CERTIFICATE_EXPIRED",
            tr(
                "The key's certificate expired on {time}. Get a new one.",
                time=show_minute(certificate.not_after),
            ),
            field="key",
        )
    if now < certificate.not_before:
        raise Unsuitable(
            "CERTIFICATE_NOT_YET_VALID",
            tr(
                "The key's certificate is not valid until {time}. Wait, or check the agent's clock.",
                time=show_minute(certificate.not_before),
            ),
            field="key",
        )
    if not certificate.may_sign:
        raise Unsuitable(
            "CERTIFICATE_KEY_USAGE",
            tr(
                "The key usage of the key's certificate forbids signing: it has neither digitalSignature nor "
                "nonRepudiation. Use a signing certificate."
            ),
            field="key",
        )
    return certificate
