"""The outcomes of checking and validating."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from jitsuin._language import tr
from jitsuin_agent.errors import Finding


class Check(Enum):
    """The outcome of one comparison, which needs no trust."""

    PASSED = "passed"
    FAILED = "failed"
    UNKNOWN = "unknown"
    """It could not be made: the content or the certificate is missing, or the algorithm is unknown."""

    @staticmethod
    def of(passed: bool) -> "Check":
        return Check.PASSED if passed else Check.FAILED

    @staticmethod
    def given(problem: "Problem | None") -> "Check":
        """The outcome of a comparison that met this problem, or none."""
        if problem is None:
            return Check.PASSED
        return Check.FAILED if problem.verdict is Verdict.INVALID else Check.UNKNOWN

    @staticmethod
    def all(checks: Iterable["Check"]) -> "Check":
        found = set(checks)
        return next((check for check in (Check.FAILED, Check.UNKNOWN) if check in found), Check.PASSED)


class Verdict(Enum):
    VALID = "valid"
    INDETERMINATE = "indeterminate"
    INVALID = "invalid"

    @staticmethod
    def worst(verdicts: Iterable["Verdict"]) -> "Verdict":
        found = set(verdicts)
        return next((bad for bad in (Verdict.INVALID, Verdict.INDETERMINATE) if bad in found), Verdict.VALID)


@dataclass(frozen=True)
class Problem:
    """A reason why something is not valid. What leaves the verdict alone is an `errors.Finding`."""

    verdict: Verdict
    reason: str
    message: str
    retry_at: datetime | None = None
    """When the missing evidence can first exist."""
    outage: bool = False
    """The evidence is missing because a service did not answer usably, so another try may get it."""


def invalid(reason: str, message: str) -> Problem:
    return Problem(Verdict.INVALID, reason, message)


def indeterminate(reason: str, message: str, retry_at: datetime | None = None) -> Problem:
    return Problem(Verdict.INDETERMINATE, reason, message, retry_at)


SIGNATURE_MISMATCH = invalid("SIGNATURE_MISMATCH", tr("The signature value does not match what was signed."))
CONTENT_MISMATCH = invalid(
    "CONTENT_MISMATCH", tr("The document is not the one that was signed, or was changed.")
)
CONTENT_MISSING = indeterminate(
    "CONTENT_MISSING", tr("The signed document is not in the signature. Supply it.")
)
SIGNER_CERTIFICATE_MISSING = indeterminate(
    "SIGNER_CERTIFICATE_MISSING", tr("The signer's certificate is not in the file.")
)
DIGEST_INFO_WITHOUT_NULL = Finding(
    "SIGNATURE_NONSTANDARD",
    tr(
        "The RSA signature's DigestInfo lacks its NULL parameter. It is intact, and some programs will reject it."
    ),
)
ISSUER_SERIAL_MISMATCH = Finding(
    "ISSUER_SERIAL_MISMATCH",
    tr(
        "A reference has a certificate's digest beside an issuer or serial number that is wrong. The digest counts."
    ),
)
