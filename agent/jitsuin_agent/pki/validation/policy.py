"""What the user has decided about trust and evidence."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.validation.facts import ValidationData

DEFAULT_MAX_AGE = timedelta(days=1)
# NIST SP 800-131A disallows signing with SHA-1 or 1024-bit keys after 2013.
DEFAULT_WEAK_UNTIL = datetime(2014, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Policy:
    anchors: tuple[Certificate, ...] = ()
    """Nothing is valid without a path to one of these."""
    data: ValidationData = field(default_factory=ValidationData)
    """Intermediates, CRLs and OCSP answers that the user supplies. They are checked like any others."""
    at: datetime | None = None
    """Validate as if this were the present."""
    waive_revocation: bool = False
    """Missing revocation data is only a warning. A revocation that is known still counts."""
    accept_earlier_evidence: bool = False
    """With nothing later at hand, data that was current at a signer's time-stamp will do."""
    accept_weak: frozenset[str] = frozenset()
    """Weak algorithms and keys to rely on whatever the date, by their `weak.label`."""
    grace: timedelta = timedelta()
    """How long a CA may take to publish a revocation (handbook III, 1.3.7)."""
    max_age: timedelta = DEFAULT_MAX_AGE
    """How long revocation data with no nextUpdate counts as current."""
    weak_until: datetime = DEFAULT_WEAK_UNTIL
    """A weak algorithm is relied on only for what is shown to have existed before this."""
    why_offline: str = ""
    """A sentence for messages, when it is the settings and not the caller that forbid asking a CA."""
    is_extending: bool = False
    """Advice then names nothing that only verifying offers."""

    def for_extending(self) -> "Policy":
        """An archive must satisfy verifiers who make no exceptions."""
        return replace(
            self,
            at=None,
            waive_revocation=False,
            accept_earlier_evidence=False,
            accept_weak=frozenset(),
            is_extending=True,
        )
