"""The verdict on a signature and its time-stamps, from the facts (handbook III, 1.1)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.clock import CLOCK_SKEW, show
from jitsuin_agent.pki.validation import embedded, pending, resolving, weak
from jitsuin_agent.pki.validation.certificates import PathQuery, PathResult, validate_certificate
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, StampFacts, StampKind
from jitsuin_agent.pki.validation.paths import is_readable
from jitsuin_agent.pki.validation.renewal import renew_by
from jitsuin_agent.pki.validation.report import SignatureReport, StampReport
from jitsuin_agent.pki.validation.revocation_status import ValidationContext
from jitsuin_agent.pki.validation.stamps import StampResult, validate_stamp
from jitsuin_agent.pki.validation.times import Timeline, outermost_first
from jitsuin_agent.pki.verdicts import (
    CONTENT_MISSING,
    SIGNER_CERTIFICATE_MISSING,
    Check,
    Problem,
    Verdict,
    invalid,
)


@dataclass(frozen=True)
class SignatureResult:
    """A report, with the evidence behind it."""

    report: SignatureReport
    path_result: PathResult
    stamps: tuple[StampResult, ...]
    counter_signatures: tuple["SignatureResult", ...]


def validate_signature(
    signature: SignatureFacts, context: ValidationContext, now: datetime
) -> SignatureResult:
    held = frozenset(embedded.in_signature(signature).encodings())
    result = _validate(signature, context, Timeline(now), held, None)
    if not pending.has_any(result.report):
        return result
    supposed = _validate(signature, context, Timeline(now, supposing=True), held, None)
    return _narrowed(result, pending.narrow(result.report, supposed.report))


def _narrowed(result: SignatureResult, report: SignatureReport) -> SignatureResult:
    stamps = (replace(old, report=new) for old, new in zip(result.stamps, report.timestamps, strict=True))
    counters = map(_narrowed, result.counter_signatures, report.counter_signatures)
    return SignatureResult(report, result.path_result, tuple(stamps), tuple(counters))


def _validate(
    signature: SignatureFacts,
    context: ValidationContext,
    timeline: Timeline,
    held: frozenset[bytes],
    claimed_above: datetime | None,
) -> SignatureResult:
    referenced = context.resolve(signature).sources
    context = replace(context, preferred=frozenset(source.raw for source in referenced))
    stamps = _validate_stamps(signature, context, timeline)
    reports = tuple(stamp.report for stamp in stamps)
    moment = timeline.of_signer(signature)
    claims = [time for report in reports if report.facts.kind.covers_signature and (time := _claim(report))]
    claimed = min(filter(None, (*claims, claimed_above)), default=None)

    problems, findings = [*signature.problems, *_integrity_problems(signature)], list(signature.findings)
    path_result, is_alone = PathResult(()), signature.format is Format.NONE
    if signature.certificate:
        is_stamped = any(report.facts.kind is StampKind.SIGNATURE and _claim(report) for report in reports)
        query = PathQuery(signature.certificate, moment, True, claimed, is_stamped, is_alone)
        path_result = validate_certificate(query, context, timeline)
    hashes = (signature.algorithm.hash if signature.algorithm else None, *signature.hashes)
    names = weak.weaknesses(hashes, [signature.certificate.public_key] if signature.certificate else [])
    resolution = context.resolve(signature)
    findings += [resolution.gap] if resolution.gap else []
    for more_problems, more_findings in (
        (path_result.problems, path_result.findings),
        weak.assess(names + path_result.weaknesses, moment.time, context.policy, is_alone=is_alone),
        resolving.assess(signature, resolution),
        _assess_stamps(reports, context.horizon, timeline.now),
    ):
        problems += more_problems
        findings += more_findings
    if moment.proven and signature.claimed_time and signature.claimed_time - moment.time > CLOCK_SKEW:
        message = tr(
            "The signer claims to have signed at {claimed_time}, after the time-stamp.",
            claimed_time=show(signature.claimed_time),
        )
        findings.append(Finding("CLAIMED_TIME_AFTER_TIMESTAMP", message))

    counters = []
    for counter in signature.counter_signatures:
        over = [
            time for report in reports if counter.value in report.facts.protects and (time := _claim(report))
        ]
        counters.append(_validate(counter, context, timeline.copy(), held, min(over, default=None)))
    report = SignatureReport(
        facts=replace(signature, level=signature.level.without_references) if resolution.gap else signature,
        verdict=Verdict.worst(problem.verdict for problem in problems),
        intact=signature.intact is Check.PASSED,
        judged_at=moment.time,
        proven_time=moment.time if moment.proven else None,
        renew_by=renew_by(path_result, moment, stamps, timeline, held),
        path=path_result.path,
        problems=tuple(dict.fromkeys(problems)),
        findings=tuple(dict.fromkeys(findings)),
        timestamps=reports,
        counter_signatures=tuple(counter.report for counter in counters),
    )
    return SignatureResult(report, path_result, stamps, tuple(counters))


def _validate_stamps(
    signature: SignatureFacts, context: ValidationContext, timeline: Timeline
) -> tuple[StampResult, ...]:
    tokens = {
        s.token.raw: s.token for member in embedded.family(signature) for s in member.timestamps if s.token
    }
    inside = {raw: tuple(embedded.in_token(token).encodings()) for raw, token in tokens.items()}
    result: dict[int, StampResult] = {}
    for position in outermost_first(signature.timestamps):
        stamp = signature.timestamps[position]
        result[position] = validate_stamp(stamp, timeline.of_stamp(stamp, signature), context, timeline)
        report = result[position].report
        counts = report.verdict is Verdict.VALID or (timeline.supposing and pending.is_pending(report))
        if stamp.token is None or not counts:
            continue
        shown = [*stamp.protects, *(part for raw in stamp.protects for part in inside.get(raw, ()))]
        if stamp.kind.covers_signature:
            shown.append(signature.value)
        if stamp.kind in (StampKind.X1, StampKind.X2):
            shown += context.preferred
        timeline.enter(shown, stamp.token.time)
    return tuple(result[position] for position in range(len(result)))


def _claim(report: StampReport) -> datetime | None:
    """The time that a stamp would show, if more evidence made it valid."""
    token = report.facts.token
    return token.time if token and report.intact and report.verdict is not Verdict.INVALID else None


def _integrity_problems(signature: SignatureFacts) -> Iterator[Problem]:
    """Problems for any failed check that the format did not explain, so that no such signature can come out valid."""
    verdict = Verdict.worst(problem.verdict for problem in signature.problems)
    if signature.intact is Check.FAILED and verdict is not Verdict.INVALID:
        yield invalid("SIGNATURE_MISMATCH", tr("The signature does not match what was signed."))
    if verdict is Verdict.VALID and signature.certificate is None and signature.has_signer:
        yield SIGNER_CERTIFICATE_MISSING
    elif verdict is Verdict.VALID and signature.intact is Check.UNKNOWN:
        yield CONTENT_MISSING
    if signature.binding is Check.FAILED:
        yield invalid(
            "SIGNING_CERTIFICATE_MISMATCH", tr("The signature names another certificate as its signer's.")
        )
    certificate = signature.certificate
    if certificate and is_readable(certificate) and not certificate.may_sign:
        # A CA's certificate that is checked alone has signed no document.
        if certificate.is_ca and signature.format is Format.NONE and not signature.value:
            return
        yield invalid("CERTIFICATE_KEY_USAGE", tr("The certificate's key usage forbids signing."))


def _assess_stamps(
    reports: Sequence[StampReport], horizon: datetime, now: datetime
) -> tuple[list[Problem], list[Finding]]:
    """A stamp that is not valid lowers the signature's verdict (handbook III, 2.2), unless another stands in for it."""
    problems, findings = [], []
    for number, report in enumerate(reports, 1):
        if report.verdict is Verdict.VALID:
            continue
        cause = next(problem for problem in report.problems if problem.verdict is report.verdict)
        # The catalogue has these words for the API's TimestampKind.
        kind = tr(report.facts.kind.value.replace("_", " "))
        if report.verdict is Verdict.INVALID:
            message = tr(
                "Time-stamp {number} ({kind}) is invalid. {cause}",
                number=number,
                kind=kind,
                cause=cause.message,
            )
        else:
            message = tr(
                "Time-stamp {number} ({kind}) is indeterminate. {cause}",
                number=number,
                kind=kind,
                cause=cause.message,
            )
        time = _claim(report)
        later = time is not None and time - now > CLOCK_SKEW and time <= horizon
        if report.facts.is_borrowed or (
            time
            and not report.facts.proves_nothing
            and (later or any(_stands_in(o, report.facts) for o in reports))
        ):
            findings.append(Finding("TIMESTAMP_UNUSED", message))
        elif report.verdict is Verdict.INVALID:
            problems.append(invalid("TIMESTAMP_INVALID", message))
        else:
            problems.append(replace(cause, reason="TIMESTAMP_UNPROVEN", message=message))
    return problems, findings


def _stands_in(other: StampReport, stamp: StampFacts) -> bool:
    """Whether `other` is a valid stamp over the same things, as when two TSAs are used side by side."""
    return (
        other.verdict is Verdict.VALID
        and other.facts.kind is stamp.kind
        and stamp.token is not None
        and stamp.token.raw not in other.facts.protects
        and stamp.protects <= other.facts.protects
    )
