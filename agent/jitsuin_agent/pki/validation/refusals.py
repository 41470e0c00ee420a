"""Which problems stop a signature from being extended, and the error that says so."""

from collections.abc import Iterable

from jitsuin._language import tr
from jitsuin_agent.errors import Indeterminate, InvalidSignature, Unavailable
from jitsuin_agent.pki.validation.facts import (
    SignatureFacts,
)
from jitsuin_agent.pki.validation.signatures import SignatureResult
from jitsuin_agent.pki.verdicts import Problem, Verdict

# These problems depend on the verifier's anchors and evidence, so they are no reason to refuse a time-stamp.
_NO_BAR_TO_STAMPING = {
    "CERTIFICATE_UNTRUSTED",
    "REFERENCE_UNRESOLVED",
    "REVOCATION_STALE",
    "REVOCATION_TOO_EARLY",
    "REVOCATION_UNKNOWN",
    "TIMESTAMP_UNPROVEN",
    "WEAK_ALGORITHM_UNPROTECTED",
}


def require_stampable(result: SignatureResult) -> None:
    report = result.report
    untrusted = any(problem.reason == "CERTIFICATE_UNTRUSTED" for problem in report.problems)
    for stamp in report.timestamps:
        if not stamp.intact or stamp.facts.proves_nothing:
            refuse(report.facts, stamp.problems, broken=stamp.facts.proves_nothing)
    # With no path to an anchor, a stamp from before the expiry is left to whoever trusts it. Without such a
    # stamp, a new one would prove for good that the signature came too late.
    excused = _NO_BAR_TO_STAMPING | (
        {"CERTIFICATE_EXPIRED"} if untrusted and _is_stamped_in_time(report.facts) else set()
    )
    refuse(report.facts, (problem for problem in report.problems if problem.reason not in excused))


def _is_stamped_in_time(signature: SignatureFacts) -> bool:
    tokens = (stamp.token for stamp in signature.timestamps if stamp.kind.covers_signature)
    return any(
        token and signature.certificate and signature.certificate.valid_at(token.time) for token in tokens
    )


def refuse(signature: SignatureFacts, problems: Iterable[Problem], *, broken: bool = False) -> None:
    refuse_with(not_extended(signature), problems, broken=broken)


def not_extended(signature: SignatureFacts) -> str:
    if signature.identifier:
        return tr("Signature {identifier} cannot be extended.", identifier=signature.identifier[:100])
    return tr("The signature cannot be extended.")


def refuse_with(opening: str, problems: Iterable[Problem], *, broken: bool = False) -> None:
    found = list(problems)
    if not found:
        return
    verdict = Verdict.worst(problem.verdict for problem in found)
    worst = [problem for problem in found if problem.verdict is verdict]
    # Waiting is advised only if it would cure everything.
    cause = max(worst, key=lambda problem: (not problem.retry_at, not problem.outage, _retry_time(problem)))
    message = tr("{opening} {cause}", opening=opening, cause=cause.message)
    if broken or verdict is Verdict.INVALID:
        raise InvalidSignature(cause.reason, message)
    if cause.outage:
        raise Unavailable("REVOCATION_UNAVAILABLE", message)
    raise Indeterminate(cause.reason, message, retry_at=cause.retry_at)


def _retry_time(problem: Problem) -> float:
    return problem.retry_at.timestamp() if problem.retry_at else 0
