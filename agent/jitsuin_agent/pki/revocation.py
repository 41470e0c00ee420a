"""What CRLs and OCSP answers have in common: a signature, and the fact of a revocation."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from functools import cached_property

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey

REASON_CODE = "2.5.29.21"
INVALIDITY_DATE = "2.5.29.24"


class Reason(IntEnum):
    """CRLReason (RFC 5280, 5.3.1)."""

    UNSPECIFIED = 0
    KEY_COMPROMISE = 1
    CA_COMPROMISE = 2
    AFFILIATION_CHANGED = 3
    SUPERSEDED = 4
    CESSATION_OF_OPERATION = 5
    CERTIFICATE_HOLD = 6
    REMOVE_FROM_CRL = 8
    PRIVILEGE_WITHDRAWN = 9
    AA_COMPROMISE = 10

    @staticmethod
    def read(node: der.Node) -> "Reason":
        number = node.integer(der.ENUMERATED)
        return next((reason for reason in Reason if reason == number), Reason.UNSPECIFIED)


@dataclass(frozen=True)
class Revocation:
    time: datetime
    reason: Reason | None = None
    invalid_since: datetime | None = None
    """When the key is thought to have been compromised, if the CA says."""

    @property
    def effective(self) -> datetime:
        return min(self.time, self.invalid_since or self.time)

    @property
    def may_be_compromise(self) -> bool:
        """Whether the key may be in other hands. With no reason given, it may (RFC 3161, 4)."""
        return self.reason in (None, Reason.UNSPECIFIED, Reason.KEY_COMPROMISE, Reason.CA_COMPROMISE)

    @property
    def is_hold(self) -> bool:
        return self.reason is Reason.CERTIFICATE_HOLD

    @property
    def is_removal(self) -> bool:
        """Whether it is no revocation, but a delta CRL's word that an earlier entry is gone."""
        return self.reason is Reason.REMOVE_FROM_CRL


class Signed:
    """A value of the X.509 shape: what is signed, the algorithm, and the signature."""

    def __init__(self, fields: der.Fields) -> None:
        self.tbs = fields.take(der.SEQUENCE)
        self._algorithm = fields.take(der.SEQUENCE)
        self._signature = fields.take().bits()
        self._signer: bytes | None = None

    @cached_property
    def algorithm(self) -> SignatureAlgorithm:
        return identifiers.read_signature(self._algorithm)

    @cached_property
    def _digest(self) -> Digest:
        return self.algorithm.hash.of(self.tbs.view)

    def signed_by(self, certificate: Certificate) -> bool:
        """Whether the certificate's key made the signature. That alone is not trust."""
        key = certificate.public_key
        with suppress(BadInput):
            if key.spki != self._signer and self._verifies(key):
                self._signer = key.spki
        return key.spki == self._signer

    def _verifies(self, key: PublicKey) -> bool:
        if self.algorithm.scheme is Scheme.ED25519:
            return key.verifies(self._signature, self.tbs.view, self.algorithm)
        return key.verifies_digest(self._signature, self._digest, self.algorithm)
