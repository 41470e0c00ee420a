"""The verdict on one time-stamp (handbook III, 2.2)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from jitsuin._language import spelled, tr
from jitsuin_agent.pki.clock import CLOCK_SKEW, show
from jitsuin_agent.pki.cms_integrity import Integrity
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.certificates import PathQuery, PathResult, validate_certificate
from jitsuin_agent.pki.validation.facts import StampFacts
from jitsuin_agent.pki.validation.report import StampReport
from jitsuin_agent.pki.validation.revocation_status import ValidationContext
from jitsuin_agent.pki.validation.times import Moment, Timeline
from jitsuin_agent.pki.verdicts import Check, Problem, Verdict, indeterminate, invalid


@dataclass(frozen=True)
class StampResult:
    report: StampReport
    path_result: PathResult
    moment: Moment


def validate_stamp(
    stamp: StampFacts, moment: Moment, context: ValidationContext, timeline: Timeline
) -> StampResult:
    token, path_result = stamp.token, PathResult(())
    problems, findings = list(stamp.problems), list(stamp.findings)
    if token is None:
        problems = problems or [indeterminate("TIMESTAMP_MALFORMED", tr("The time-stamp cannot be read."))]
        verdict = Verdict.worst(problem.verdict for problem in problems)
        report = StampReport(stamp, verdict, False, None, moment.time, (), tuple(problems))
        return StampResult(report, path_result, moment)

    integrity = token.integrity(context.certificates.certificates)
    problems += [*_imprint_problems(stamp, token), *integrity.problems]
    problems += _time_problems(token, integrity, moment, timeline.now)
    hashes = (
        token.hash,
        integrity.digest_algorithm,
        integrity.algorithm.hash if integrity.algorithm else None,
    )
    names = weak.weaknesses(hashes, [integrity.certificate.public_key] if integrity.certificate else [])
    if integrity.certificate:
        path_result = validate_certificate(
            PathQuery(integrity.certificate, moment, False, token.time), context, timeline
        )
    weak_problems, weak_findings = weak.assess(names + path_result.weaknesses, moment.time, context.policy)
    problems += [*_with_way_out(path_result, token, moment, context), *weak_problems]
    report = StampReport(
        facts=stamp,
        verdict=Verdict.worst(problem.verdict for problem in problems),
        intact=Check.all((stamp.imprint, integrity.intact)) is Check.PASSED,
        certificate=integrity.certificate,
        judged_at=moment.time,
        path=path_result.path,
        problems=tuple(problems),
        findings=tuple(
            dict.fromkeys((*findings, *integrity.findings, *path_result.findings, *weak_findings))
        ),
    )
    return StampResult(report, path_result, moment)


def _with_way_out(
    path_result: PathResult, token: Token, moment: Moment, context: ValidationContext
) -> list[Problem]:
    """The stamp's problems, with advice for an archive that is verified offline.

    A file cannot prove that its newest TSA is unrevoked today, but it can prove that for the day of the stamp.
    """
    then = Moment(token.time.replace(microsecond=0), proven=False)
    if (
        moment.proven
        or context.fetcher
        or context.policy.is_extending
        or not all(
            revocation_result.statement and revocation_result.statement.is_current(then, context.policy)
            for revocation_result in path_result.revocation_results
        )
    ):
        return path_result.problems
    time = f"{then.time:%Y-%m-%dT%H:%M:%SZ}"
    option = spelled(
        f"--at {time}", python=f'at=datetime.fromisoformat("{time}")', node=f'at: new Date("{time}")'
    )
    advice = tr("Or verify as of this time-stamp, with {option}.", option=option)
    return [
        replace(found, message=tr("{cause} {advice}", cause=found.message, advice=advice))
        if found.reason == "REVOCATION_STALE"
        else found
        for found in path_result.problems
    ]


def _imprint_problems(stamp: StampFacts, token: Token) -> Iterator[Problem]:
    if stamp.imprint is Check.FAILED:
        yield invalid(
            "TIMESTAMP_IMPRINT_MISMATCH",
            tr("What the time-stamp covers was changed, or it belongs elsewhere."),
        )
    elif token.hash is None:
        yield indeterminate(
            "ALGORITHM_UNSUPPORTED",
            tr("The time-stamp's hash {hash_oid} is not supported.", hash_oid=token.hash_oid),
        )
    elif stamp.imprint is Check.UNKNOWN and not stamp.problems:
        yield indeterminate("CONTENT_MISSING", tr("The time-stamp covers the signed document. Supply it."))
    elif stamp.proves_nothing:
        yield indeterminate(
            "TIMESTAMP_INDEX_MISMATCH",
            tr("The time-stamp's hash index names something that is not in the file, so it proves nothing."),
        )


def _time_problems(token: Token, integrity: Integrity, moment: Moment, now: datetime) -> Iterator[Problem]:
    time = show(token.time)
    if integrity.certificate and not integrity.certificate.valid_at(token.time):
        yield invalid(
            "TIMESTAMP_OUTSIDE_VALIDITY",
            tr("The time-stamp is dated {time}, when the TSA's certificate was not valid.", time=time),
        )
    if token.time - now > CLOCK_SKEW:
        yield indeterminate(
            "TIMESTAMP_IN_FUTURE",
            tr("The time-stamp is dated {time}, after the time of verification.", time=time),
        )
    elif token.time - moment.time > CLOCK_SKEW:
        yield invalid(
            "TIMESTAMP_ORDER",
            tr("The time-stamp is dated {time}, after a time-stamp that covers it.", time=time),
        )
