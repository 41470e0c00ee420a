"""What the validator says about a file. Each part keeps the facts that it was validated from."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.validation.facts import SignatureFacts, StampFacts
from jitsuin_agent.pki.verdicts import Problem, Verdict


class RevocationStatus(Enum):
    """What is known about a certificate's revocation at the time it was validated at."""

    GOOD = "good"
    REVOKED = "revoked"
    UNKNOWN = "unknown"
    NOT_CHECKED = "not_checked"
    """It is an anchor, it has no trusted path, or the user waived the check."""


@dataclass(frozen=True)
class PathEntry:
    """One certificate of a path."""

    certificate: Certificate
    is_anchor: bool = False
    status: RevocationStatus = RevocationStatus.NOT_CHECKED
    source: str = ""
    """ "crl" or "ocsp", when revocation data decided."""
    as_of: datetime | None = None
    """The thisUpdate of that data."""
    revoked_at: datetime | None = None
    """Also given for a certificate that was revoked after the time it was validated at."""


@dataclass(frozen=True)
class StampReport:
    facts: StampFacts
    verdict: Verdict
    intact: bool
    """The token's signature and imprint match, whatever the trust."""
    certificate: Certificate | None
    judged_at: datetime
    """The time at which the TSA's certificate had to be valid."""
    path: tuple[PathEntry, ...] = ()
    problems: tuple[Problem, ...] = ()
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class SignatureReport:
    facts: SignatureFacts
    verdict: Verdict
    """Of this signer with its time-stamps. Each counter-signature has its own."""
    intact: bool
    judged_at: datetime
    """The time at which the signer's certificate had to be valid."""
    proven_time: datetime | None = None
    """The earliest time at which a valid stamp shows that the signature existed."""
    renew_by: datetime | None = None
    """When the evidence runs out, unless an archive time-stamp is added first."""
    path: tuple[PathEntry, ...] = ()
    problems: tuple[Problem, ...] = ()
    findings: tuple[Finding, ...] = ()
    timestamps: tuple[StampReport, ...] = ()
    counter_signatures: tuple["SignatureReport", ...] = ()


@dataclass(frozen=True)
class Report:
    verdict: Verdict
    """The worst of all signers, counter-signers and `timestamps`. A file with none is invalid."""
    verified_at: datetime
    signatures: tuple[SignatureReport, ...]
    problems: tuple[Problem, ...] = ()
    """Those of the file as a whole."""
    findings: tuple[Finding, ...] = ()
    renew_by: datetime | None = None
    """The earliest of all signatures and `timestamps`."""
    timestamps: tuple[StampReport, ...] = ()
    """The time-stamps that stand alone, in the order they were added."""
