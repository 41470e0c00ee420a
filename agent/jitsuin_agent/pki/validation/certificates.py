"""Whether one certificate can be relied on at one moment: its path, validity and revocation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

from jitsuin._language import join, tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import show
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation import advice, weak
from jitsuin_agent.pki.validation.constraints import violation
from jitsuin_agent.pki.validation.paths import Path, is_readable
from jitsuin_agent.pki.validation.report import PathEntry, RevocationStatus
from jitsuin_agent.pki.validation.revocation_status import RevocationResult, ValidationContext
from jitsuin_agent.pki.validation.times import Moment, Timeline
from jitsuin_agent.pki.verdicts import Problem, Verdict, indeterminate


@dataclass(frozen=True)
class PathQuery:
    certificate: Certificate
    moment: Moment
    is_signer: bool
    """A signer's certificate, as against a TSA's."""
    claimed: datetime | None = None
    """The earlier time of a stamp that is intact but not yet valid.

    An expiry or revocation after it is not conclusive.
    """
    is_stamped: bool = True
    """Whether the signature has a time-stamp of its own.

    A later stamp over the file cannot show that it was made late.
    """
    is_alone: bool = False
    """It is checked by itself or with a login, where there is no document and no time-stamp to speak of."""

    def name(self, certificate: Certificate) -> str:
        """For messages, which may be logged, and so never name the signer."""
        if certificate != self.certificate:
            return tr("The certificate of {subject}", subject=certificate.subject)
        if self.is_alone:
            return tr("The certificate")
        return tr("The signer's certificate") if self.is_signer else tr("The TSA's certificate")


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
        problem = indeterminate(
            "CERTIFICATE_MALFORMED", tr("{name} has a name or extension that cannot be read.", name=name)
        )
        return PathResult((PathEntry(certificate),), problems=[problem])
    outcomes = []
    for path in context.certificates.paths(certificate):
        outcomes.append(_validate_path(path, query, context, timeline))
        if not outcomes[-1].problems and not outcomes[-1].weaknesses:
            break
    if outcomes:
        return min(outcomes, key=lambda outcome: _rank(outcome, query, context))
    message = tr(
        "{name} does not chain to a trust anchor. Trust its CA, or supply a missing intermediate.", name=name
    )
    problems = [indeterminate("CERTIFICATE_UNTRUSTED", message)]
    if error := context.certificates.obstacle(certificate):
        problems = [
            indeterminate(
                error.reason, tr("{name} has a path that cannot be checked. {error}", name=name, error=error)
            )
        ]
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
        message = tr(
            "{name} has a path that cannot be accepted. {cause}.",
            name=query.name(path[0]),
            cause=cause.message,
        )
        path_result.problems.append(replace(cause, message=message))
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
        path_result.findings += revocation_result.findings
        if revocation_result.status is RevocationStatus.REVOKED:
            path_result.problems.append(_revoked(revocation_result, query))
            break
        if revocation_result.status is RevocationStatus.UNKNOWN:
            if context.policy.waive_revocation and not revocation_result.doubt:
                message = tr(
                    "{name} may have been revoked: the check was waived.", name=query.name(path[start])
                )
                path_result.findings.append(Finding("REVOCATION_WAIVED", message))
            else:
                path_result.problems.append(_unknown(revocation_result, query, context))
    path_result.path = tuple(entries)
    return path_result


def _validity_problems(path: Path, query: PathQuery) -> Iterator[Problem]:
    for certificate in path:
        if not certificate.valid_at(query.moment.time):
            excused = query.claimed is not None and certificate.valid_at(query.claimed)
            # Only the first certificate's dates are conclusive. An expired anchor may just be the wrong one to trust.
            certain = query.moment.proven and not excused and certificate == path[0]
            certain = certain and (query.is_stamped or query.moment.time < certificate.not_before)
            yield _out_of_date(certificate, query, Verdict.INVALID if certain else Verdict.INDETERMINATE)


def _out_of_date(certificate: Certificate, query: PathQuery, verdict: Verdict) -> Problem:
    name, moment = query.name(certificate), query.moment
    if moment.time < certificate.not_before:
        message = tr(
            "{name} is valid from {not_before}, and was needed at {time}.",
            name=name,
            not_before=show(certificate.not_before),
            time=show(moment.time),
        )
        return Problem(verdict, "CERTIFICATE_NOT_YET_VALID", message)
    return Problem(
        verdict,
        "CERTIFICATE_EXPIRED",
        tr(
            "{name} expired at {time}{sequel}",
            name=name,
            time=show(certificate.not_after),
            sequel=_late(query),
        ),
    )


def _late(query: PathQuery) -> str:
    moment = query.moment
    if query.is_alone:
        return tr(", and the check is for {time}.", time=show(moment.time))
    if moment.proven:
        return tr(", before the time-stamp of {time} that protects its signature.", time=show(moment.time))
    return tr(", and no valid time-stamp shows that its signature is older.")


def _revoked(revocation_result: RevocationResult, query: PathQuery) -> Problem:
    assert revocation_result.statement is not None
    revocation, name = revocation_result.statement.revocation, query.name(revocation_result.path[0])
    assert revocation is not None
    when = show(revocation.effective)
    if revocation.is_hold:
        return indeterminate(
            "CERTIFICATE_ON_HOLD",
            tr("{name} was suspended at {when}{sequel}", name=name, when=when, sequel=_late(query)),
        )
    excused = query.claimed is not None and query.claimed < revocation.effective
    verdict = Verdict.INDETERMINATE if excused else Verdict.INVALID
    return Problem(
        verdict,
        "CERTIFICATE_REVOKED",
        tr("{name} was revoked as of {when}{sequel}", name=name, when=when, sequel=_late(query)),
    )


def _unknown(revocation_result: RevocationResult, query: PathQuery, context: ValidationContext) -> Problem:
    name, time = query.name(revocation_result.path[0]), show(query.moment.time)
    doubt = revocation_result.doubt and tr(
        " {doubt} So the check cannot be waived.", doubt=revocation_result.doubt
    )
    if revocation_result.retry_at:
        message = tr(
            "{name} has only revocation data that is too early to show its state at {time}. "
            "Come back after {retry_at}.{doubt}",
            name=name,
            time=time,
            retry_at=show(revocation_result.retry_at),
            doubt=doubt,
        )
        return indeterminate("REVOCATION_TOO_EARLY", message, revocation_result.retry_at)
    path = revocation_result.path
    outage = context.fetcher is not None and context.fetcher.met_outage(*path[:2])
    if revocation_result.statement is None:
        reason, lack = (
            "REVOCATION_UNKNOWN",
            tr("{name} has no usable revocation data for {time}.", name=name, time=time),
        )
    else:
        reason, issued = "REVOCATION_STALE", show(revocation_result.statement.this_update)
        lack = tr(
            "{name} has revocation data of {issued}, too old for {time}.", name=name, issued=issued, time=time
        )
    message = join(" ", (lack + doubt, advice.for_missing_data(path, context)))
    return Problem(Verdict.INDETERMINATE, reason, message, outage=outage)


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
