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
from jitsuin_agent.pki.validation.report import PathEntry, Standing
from jitsuin_agent.pki.validation.revocation_status import Examiner, Ruling
from jitsuin_agent.pki.validation.times import Moment, Timeline
from jitsuin_agent.pki.verdicts import Problem, Verdict, indeterminate, invalid


@dataclass(frozen=True)
class Question:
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
class Trust:
    path: tuple[PathEntry, ...]
    rulings: tuple[Ruling, ...] = ()
    """One for each certificate of a valid path but the anchor."""
    problems: list[Problem] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    weaknesses: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return Verdict.worst(problem.verdict for problem in self.problems)


def examine(question: Question, examiner: Examiner, timeline: Timeline) -> Trust:
    """The outcome by the best path."""
    certificate, name = question.certificate, question.name(question.certificate)
    if not is_readable(certificate):
        problem = invalid("CERTIFICATE_MALFORMED", f"{name} has a name or extension that cannot be read.")
        return Trust((PathEntry(certificate),), problems=[problem])
    outcomes = []
    for path in examiner.certificates.paths(certificate):
        outcomes.append(_examine_path(path, question, examiner, timeline))
        if not outcomes[-1].problems and not outcomes[-1].weaknesses:
            break
    if outcomes:
        return min(outcomes, key=lambda outcome: _rank(outcome, question, examiner))
    message = f"{name} does not chain to a trust anchor. Trust its CA, or supply a missing intermediate."
    problems = [indeterminate("CERTIFICATE_UNTRUSTED", message)]
    if error := examiner.certificates.obstacle(certificate):
        problems = [indeterminate(error.reason, f"{name} has a path that cannot be checked. {error}")]
    if not certificate.valid_at(question.moment.time):
        problems.append(_out_of_date(certificate, question, Verdict.INDETERMINATE))
    return Trust((PathEntry(certificate),), problems=problems)


def _rank(outcome: Trust, question: Question, examiner: Examiner) -> tuple[bool, bool, bool, int]:
    """A valid path first, then one that got as far as revocation, as it has the most to tell."""
    tolerated = weak.tolerated(outcome.weaknesses, question.moment.time, examiner.policy)
    return bool(outcome.problems), not tolerated, not outcome.rulings, len(outcome.weaknesses)


def _examine_path(path: Path, question: Question, examiner: Examiner, timeline: Timeline) -> Trust:
    anchor = PathEntry(path[-1], is_anchor=True)
    trust = Trust((*map(PathEntry, path[:-1]), anchor))
    trust.weaknesses = weak.weaknesses(
        [member.signed_with.hash for member in path[:-1]], [member.public_key for member in path]
    )
    if cause := violation(path):
        message = f"{question.name(path[0])} has a path that cannot be accepted. {cause}."
        verdict = Verdict.INDETERMINATE if cause == UNCHECKABLE else Verdict.INVALID
        trust.problems.append(Problem(verdict, "CERTIFICATE_PATH_INVALID", message))
        return trust
    trust.problems += _validity_problems(path, question)
    if trust.problems:
        return trust

    # From the anchor down, so that no address is contacted on the word of a revoked CA.
    entries = list(trust.path)
    for start in reversed(range(len(path) - 1)):
        is_signer = question.is_signer and start == 0
        ruling = examiner.rule(path[start:], question.moment, timeline, is_signer=is_signer)
        trust.rulings = (ruling, *trust.rulings)
        entries[start] = _entry(ruling)
        if ruling.standing is Standing.REVOKED:
            trust.problems.append(_revoked(ruling, question))
            break
        if ruling.standing is Standing.UNKNOWN:
            problem = _unknown(ruling, question, examiner)
            if examiner.policy.waive_revocation:
                message = f"{question.name(path[start])} may have been revoked: the check was waived."
                trust.findings.append(Finding("REVOCATION_WAIVED", message))
            else:
                trust.problems.append(problem)
    trust.path = tuple(entries)
    return trust


def _validity_problems(path: Path, question: Question) -> Iterator[Problem]:
    for certificate in path:
        if not certificate.valid_at(question.moment.time):
            excused = question.claimed is not None and certificate.valid_at(question.claimed)
            # An anchor that is out of date says more about the user's choice than about the signature.
            certain = question.moment.proven and not excused and certificate == path[0]
            yield _out_of_date(certificate, question, Verdict.INVALID if certain else Verdict.INDETERMINATE)


def _out_of_date(certificate: Certificate, question: Question, verdict: Verdict) -> Problem:
    name, moment = question.name(certificate), question.moment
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


def _revoked(ruling: Ruling, question: Question) -> Problem:
    assert ruling.statement is not None
    revocation, name = ruling.statement.revocation, question.name(ruling.path[0])
    assert revocation is not None
    when = show(revocation.effective)
    if revocation.is_hold:
        return indeterminate("CERTIFICATE_ON_HOLD", f"{name} was suspended at {when}{_late(question.moment)}")
    excused = question.claimed is not None and question.claimed < revocation.effective
    verdict = Verdict.INDETERMINATE if excused else Verdict.INVALID
    return Problem(verdict, "CERTIFICATE_REVOKED", f"{name} was revoked as of {when}{_late(question.moment)}")


def _unknown(ruling: Ruling, question: Question, examiner: Examiner) -> Problem:
    name, time = question.name(ruling.path[0]), show(question.moment.time)
    if ruling.retry_at:
        message = (
            f"{name} has only revocation data that is too early to show its state at {time}. "
            f"Come back after {show(ruling.retry_at)}."
        )
        return indeterminate("REVOCATION_TOO_EARLY", message, ruling.retry_at)
    supply, outage = f"a CRL of {ruling.path[0].issuer}", False
    if examiner.fetcher:
        advice = examiner.fetcher.failure(*ruling.path[:2])
        outage = examiner.fetcher.met_outage(*ruling.path[:2])
    elif examiner.policy.why_offline:
        advice = f"{examiner.policy.why_offline} Supply {supply}."
    else:
        advice = f"Verify online, or supply {supply}."
    if responder := examiner.testimony.unauthorised_responder(ruling.path):
        advice += f" The OCSP responder {responder.subject} answered, but that CA did not certify it."
        advice += " It counts only if its own certificate is a trust anchor."
    if ruling.statement is None:
        reason, lack = "REVOCATION_UNKNOWN", f"no usable revocation data for {time}"
    else:
        reason = "REVOCATION_STALE"
        lack = f"revocation data of {show(ruling.statement.this_update)}, too old for {time}"
    return Problem(Verdict.INDETERMINATE, reason, f"{name} has {lack}. {advice}", outage=outage)


def _entry(ruling: Ruling) -> PathEntry:
    statement = ruling.statement
    if statement is None:
        return PathEntry(ruling.path[0], standing=ruling.standing)
    return PathEntry(
        ruling.path[0],
        standing=ruling.standing,
        source="crl" if isinstance(statement.source, Crl) else "ocsp",
        as_of=statement.this_update,
        revoked_at=statement.revocation.effective if statement.revocation else None,
    )
