"""Whether one certificate can be relied on at one moment: its path, validity and revocation."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import show
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.constraints import UNCHECKABLE, violation
from jitsuin_agent.pki.validation.paths import Path, is_readable
from jitsuin_agent.pki.validation.report import PathEntry, RevocationStatus
from jitsuin_agent.pki.validation.revocation_status import RevocationResult, ValidationContext
from jitsuin_agent.pki.validation.times import Moment, Timeline
from jitsuin_agent.pki.verdicts import Problem, Verdict, indeterminate, invalid


@dataclass(frozen=True)
class PathQuery:
    certificate: Certificate
    moment: Moment
    is_signer: bool
    """A signer's certificate, as against a TSA's."""
    claimed: datetime | None = None
    """An earlier time that an intact but unproven stamp gives. What failed after it may yet be fine."""

    def name(self, certificate: Certificate) -> str:
        """For messages, which may be logged, and so never name the signer."""
        if certificate != self.certificate:
            return f"The certificate of {certificate.subject}"
        return "The signer's certificate" if self.is_signer else "The TSA's certificate"


@dataclass
class PathResult:
    path: tuple[PathEntry, ...]
    revocation_results: tuple[RevocationResult, ...] = ()
    """One for each certificate of a valid path but the anchor."""
    problems: list[Problem] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    weaknesses: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return Verdict.worst(problem.verdict for problem in self.problems)


def validate_certificate(query: PathQuery, context: ValidationContext, timeline: Timeline) -> PathResult:
    """The outcome by the best path."""
    certificate, name = query.certificate, query.name(query.certificate)
    if not is_readable(certificate):
        problem = invalid("CERTIFICATE_MALFORMED", f"{name} has a name or extension that cannot be read.")
        return PathResult((PathEntry(certificate),), problems=[problem])
    outcomes = []
    for path in context.certificates.paths(certificate):
        outcomes.append(_validate_path(path, query, context, timeline))
        if not outcomes[-1].problems and not outcomes[-1].weaknesses:
            break
    if outcomes:
        return min(outcomes, key=lambda outcome: _rank(outcome, query, context))
    message = f"{name} does not chain to a trust anchor. Trust its CA, or supply a missing intermediate."
    problems = [indeterminate("CERTIFICATE_UNTRUSTED", message)]
    if error := context.certificates.obstacle(certificate):
        problems = [indeterminate(error.reason, f"{name} has a path that cannot be checked. {error}")]
    if not certificate.valid_at(query.moment.time):
        problems.append(_out_of_date(certificate, query, Verdict.INDETERMINATE))
    return PathResult((PathEntry(certificate),), problems=problems)


def _rank(outcome: PathResult, query: PathQuery, context: ValidationContext) -> tuple[bool, bool, bool, int]:
    """A valid path first, then one that got as far as revocation, as it has the most to tell."""
    tolerated = weak.tolerated(outcome.weaknesses, query.moment.time, context.policy)
    return bool(outcome.problems), not tolerated, not outcome.revocation_results, len(outcome.weaknesses)


def _validate_path(
    path: Path, query: PathQuery, context: ValidationContext, timeline: Timeline
) -> PathResult:
    anchor = PathEntry(path[-1], is_anchor=True)
    path_result = PathResult((*map(PathEntry, path[:-1]), anchor))
    path_result.weaknesses = weak.weaknesses(
        [member.signed_with.hash for member in path[:-1]], [member.public_key for member in path]
    )
    if cause := violation(path):
        message = f"{query.name(path[0])} has a path that cannot be accepted. {cause}."
        verdict = Verdict.INDETERMINATE if cause == UNCHECKABLE else Verdict.INVALID
        path_result.problems.append(Problem(verdict, "CERTIFICATE_PATH_INVALID", message))
        return path_result
    path_result.problems += _validity_problems(path, query)
    if path_result.problems:
        return path_result

    # From the anchor down, so that no address is contacted on the word of a revoked CA.
    entries = list(path_result.path)
    for start in reversed(range(len(path) - 1)):
        is_signer = query.is_signer and start == 0
        revocation_result = context.check_revocation(
            path[start:], query.moment, timeline, is_signer=is_signer
        )
        path_result.revocation_results = (revocation_result, *path_result.revocation_results)
        entries[start] = _entry(revocation_result)
        if revocation_result.status is RevocationStatus.REVOKED:
            path_result.problems.append(_revoked(revocation_result, query))
            break
        if revocation_result.status is RevocationStatus.UNKNOWN:
            problem = _unknown(revocation_result, query, context)
            if context.policy.waive_revocation:
                message = f"{query.name(path[start])} may have been revoked: the check was waived."
                path_result.findings.append(Finding("REVOCATION_WAIVED", message))
            else:
                path_result.problems.append(problem)
    path_result.path = tuple(entries)
    return path_result


def _validity_problems(path: Path, query: PathQuery) -> Iterator[Problem]:
    for certificate in path:
        if not certificate.valid_at(query.moment.time):
            excused = query.claimed is not None and certificate.valid_at(query.claimed)
            # An anchor that is out of date says more about the user's choice than about the signature.
            certain = query.moment.proven and not excused and certificate == path[0]
            yield _out_of_date(certificate, query, Verdict.INVALID if certain else Verdict.INDETERMINATE)


def _out_of_date(certificate: Certificate, query: PathQuery, verdict: Verdict) -> Problem:
    name, moment = query.name(certificate), query.moment
    if moment.time < certificate.not_before:
        message = (
            f"{name} is valid from {show(certificate.not_before)}, and was needed at {show(moment.time)}."
        )
        return Problem(verdict, "CERTIFICATE_NOT_YET_VALID", message)
    return Problem(
        verdict, "CERTIFICATE_EXPIRED", f"{name} expired at {show(certificate.not_after)}{_late(moment)}"
    )


def _late(moment: Moment) -> str:
    if moment.proven:
        return f", before the time-stamp of {show(moment.time)} that protects its signature."
    return ", and no valid time-stamp shows that its signature is older."


def _revoked(revocation_result: RevocationResult, query: PathQuery) -> Problem:
    assert revocation_result.statement is not None
    revocation, name = revocation_result.statement.revocation, query.name(revocation_result.path[0])
    assert revocation is not None
    when = show(revocation.effective)
    if revocation.is_hold:
        return indeterminate("CERTIFICATE_ON_HOLD", f"{name} was suspended at {when}{_late(query.moment)}")
    excused = query.claimed is not None and query.claimed < revocation.effective
    verdict = Verdict.INDETERMINATE if excused else Verdict.INVALID
    return Problem(verdict, "CERTIFICATE_REVOKED", f"{name} was revoked as of {when}{_late(query.moment)}")


def _unknown(revocation_result: RevocationResult, query: PathQuery, context: ValidationContext) -> Problem:
    name, time = query.name(revocation_result.path[0]), show(query.moment.time)
    if revocation_result.retry_at:
        message = (
            f"{name} has only revocation data that is too early to show its state at {time}. "
            f"Come back after {show(revocation_result.retry_at)}."
        )
        return indeterminate("REVOCATION_TOO_EARLY", message, revocation_result.retry_at)
    supply, outage = f"a CRL of {revocation_result.path[0].issuer}", False
    if context.fetcher:
        advice = context.fetcher.failure(*revocation_result.path[:2])
        outage = context.fetcher.met_outage(*revocation_result.path[:2])
    elif context.policy.why_offline:
        advice = f"{context.policy.why_offline} Supply {supply}."
    else:
        advice = f"Verify online, or supply {supply}."
    if responder := context.signed_statements.unauthorised_responder(revocation_result.path):
        advice += f" The OCSP responder {responder.subject} answered, but that CA did not certify it."
        advice += " It counts only if its own certificate is a trust anchor."
    if revocation_result.statement is None:
        reason, lack = "REVOCATION_UNKNOWN", f"no usable revocation data for {time}"
    else:
        reason = "REVOCATION_STALE"
        lack = f"revocation data of {show(revocation_result.statement.this_update)}, too old for {time}"
    return Problem(Verdict.INDETERMINATE, reason, f"{name} has {lack}. {advice}", outage=outage)


def _entry(revocation_result: RevocationResult) -> PathEntry:
    statement = revocation_result.statement
    if statement is None:
        return PathEntry(revocation_result.path[0], status=revocation_result.status)
    return PathEntry(
        revocation_result.path[0],
        status=revocation_result.status,
        source="crl" if isinstance(statement.source, Crl) else "ocsp",
        as_of=statement.this_update,
        revoked_at=statement.revocation.effective if statement.revocation else None,
    )
