"""What a signed file needs in order to stay verifiable, going by its report."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from jitsuin._folders.results import everyone, problems_of, stamps_of
from jitsuin.v1 import report_pb2 as pb

ArchiveLevelName = Literal["a", "lta"]

_ARCHIVE_LEVELS = (pb.SIGNATURE_LEVEL_A, pb.SIGNATURE_LEVEL_LTA)
_BASELINE_LEVELS = (pb.SIGNATURE_LEVEL_LT, pb.SIGNATURE_LEVEL_LTA)
_UNSTAMPED_LEVELS = (pb.SIGNATURE_LEVEL_PLAIN, pb.SIGNATURE_LEVEL_BES, pb.SIGNATURE_LEVEL_EPES)
_ARCHIVE_STAMPS = (
    pb.TIMESTAMP_KIND_ARCHIVE_V1,
    pb.TIMESTAMP_KIND_ARCHIVE_V2,
    pb.TIMESTAMP_KIND_ARCHIVE_V3,
    pb.TIMESTAMP_KIND_ARCHIVE,
    pb.TIMESTAMP_KIND_DOCUMENT,
)
_LONGEST_PAUSE = timedelta(days=7)


@dataclass(frozen=True)
class Needs:
    level: ArchiveLevelName
    is_archived: bool
    """It lacks no level, and may only need renewing."""
    signature_stamps: int
    """How many it takes to give every signer a time."""
    archive_stamps: int

    @classmethod
    def of(cls, report: pb.VerificationReport, asked: ArchiveLevelName | None) -> "Needs":
        signers = report.signatures
        is_archived = all(signer.level in _ARCHIVE_LEVELS for signer in signers)
        if not signers or signers[0].format == pb.SIGNATURE_FORMAT_PDF:
            # One document time-stamp serves all of a PDF's signers.
            return cls("lta", is_archived, any(signer.level in _UNSTAMPED_LEVELS for signer in signers), 1)
        level = asked or ("lta" if any(signer.level in _BASELINE_LEVELS for signer in signers) else "a")
        # CMS stamps its counter-signers too, unless an archive time-stamp has closed them.
        stamped = (
            everyone(signer for signer in signers if signer.level not in _ARCHIVE_LEVELS)
            if signers[0].format == pb.SIGNATURE_FORMAT_CADES
            else signers
        )
        return cls(level, is_archived, sum(one.level in _UNSTAMPED_LEVELS for one in stamped), len(signers))


def renew_by(report: pb.VerificationReport) -> datetime | None:
    return report.renew_by.ToDatetime(UTC) if report.HasField("renew_by") else None


def is_due(report: pb.VerificationReport, within: timedelta) -> bool:
    deadline = renew_by(report)
    return deadline is not None and deadline - report.verified_at.ToDatetime(UTC) <= within


def is_too_early(report: pb.VerificationReport) -> bool:
    """Whether all that it lacks is revocation data that does not exist yet."""
    problems = problems_of(report)
    return (
        report.verdict == pb.VERDICT_INDETERMINATE
        and any(problem.HasField("retry_at") for problem in problems)
        and all(
            problem.HasField("retry_at") or problem.reason == "TIMESTAMP_UNPROVEN" for problem in problems
        )
    )


def paused_until(report: pb.VerificationReport, *, is_known_vain: bool) -> datetime | None:
    """When to try again, if the last renewal gained no time because the authority still had the same certificate.

    Only another stamp can show that it has a new one, so one is bought each week, and more often near the end.
    """
    owner = report.signatures[0].timestamps if report.signatures else stamps_of(report)
    stamps, deadline = [stamp for stamp in owner if stamp.kind in _ARCHIVE_STAMPS], renew_by(report)
    certificates = [stamp.path[0].fingerprint for stamp in stamps[-2:] if stamp.path]
    if not stamps or not deadline or not (is_known_vain or certificates[1:] == certificates[:1]):
        return None
    last = stamps[-1].time.ToDatetime(UTC)
    again = last + min(_LONGEST_PAUSE, (deadline - last) / 2)
    return again if again > report.verified_at.ToDatetime(UTC) else None
