"""What a question about a certificate's status ends in."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.revocation import Revocation
from jitsuin_agent.registry.registrar.conditions import Meaning


class Source(Enum):
    OCSP = "ocsp"
    LIST = "crl"
    """The CRL and ARL, over HTTP, or over LDAP if that fails."""
    LDAP = "ldap"
    """The same lists, over LDAP alone."""


@dataclass(frozen=True)
class Report:
    """`source` and the fields after it are absent when the dates alone gave the answer."""

    serial: int
    meaning: Meaning
    source: Source | None = None
    checked_at: datetime | None = None
    """When the registrar looked, or issued its list."""
    signer: Certificate | None = None
    evidence: bytes = b""
    """The signed OCSP answer or list."""
    revocation: Revocation | None = None
    status_code: int | None = None
