"""The outcome for one file of many, and what its report comes to in one line."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from jitsuin.errors import Error
from jitsuin.v1 import report_pb2 as pb

_MISMATCHES = ("CONTENT_MISMATCH", "TIMESTAMP_IMPRINT_MISMATCH")
_BEFORE_SIGNING = (
    pb.TIMESTAMP_KIND_CONTENT,
    pb.TIMESTAMP_KIND_ALL_DATA_OBJECTS,
    pb.TIMESTAMP_KIND_INDIVIDUAL_DATA_OBJECTS,
)


@dataclass(frozen=True)
class VerifiedFile:
    """A signed file with its `report`, or the `error` that kept it from one. A file that nothing signs has neither."""

    path: str
    """A file inside a zip is named as if the zip were a folder."""
    report: pb.VerificationReport | None = None
    error: Error | None = None
    sha256: str = ""
    """Of the file as it was verified, in hexadecimal."""
    documents: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each outside file that it was verified against, by path."""
    in_period: bool = True
    """False if its time is known to lie outside the period that was asked for."""

    @property
    def is_unsigned(self) -> bool:
        return self.report is None and self.error is None


@dataclass(frozen=True)
class SigningTime:
    time: datetime
    is_stamped: bool
    """Whether the time is a time-stamp's. Otherwise it is only the signer's claim."""


def everyone(signatures: Iterable[pb.SignatureReport]) -> Iterator[pb.SignatureReport]:
    """The signers with their counter-signers."""
    for signature in signatures:
        yield signature
        yield from everyone(signature.counter_signatures)


def stamps_of(report: pb.VerificationReport) -> list[pb.TimestampReport]:
    return [*report.timestamps, *(stamp for one in everyone(report.signatures) for stamp in one.timestamps)]


def parts_of(
    report: pb.VerificationReport,
) -> list[pb.VerificationReport | pb.SignatureReport | pb.TimestampReport]:
    """All that has a verdict, problems and warnings."""
    return [report, *everyone(report.signatures), *stamps_of(report)]


def problems_of(report: pb.VerificationReport) -> list[pb.Problem]:
    """The problems of all its parts, starting with those that make it invalid."""
    found = [problem for part in parts_of(report) for problem in part.problems]
    return sorted(found, key=lambda problem: problem.verdict != pb.VERDICT_INVALID)


def is_mismatch(report: pb.VerificationReport) -> bool:
    """Whether a document that it was verified against is not the one that it signs or stamps."""
    return any(problem.reason in _MISMATCHES for problem in problems_of(report))


def times_of(report: pb.VerificationReport) -> list[SigningTime | None]:
    """For each signer, the time of its first time-stamp, or else the one it claims. None if that cannot be read."""
    if report.timestamps:
        return [_stamped_time(report.timestamps[0])]
    return list(map(_time_of, report.signatures)) or [None]


def is_in_period(report: pb.VerificationReport, since: datetime | None, until: datetime | None) -> bool:
    return any(
        found is None or ((not since or since <= found.time) and (not until or found.time <= until))
        for found in times_of(report)
    )


def _time_of(signature: pb.SignatureReport) -> SigningTime | None:
    if stamps := [stamp for stamp in signature.timestamps if stamp.kind not in _BEFORE_SIGNING]:
        return _stamped_time(stamps[0])
    # Whoever changed a signature may have changed its time too, to keep it out of a period's check.
    is_forged = any(problem.reason == "SIGNATURE_MISMATCH" for problem in signature.problems)
    if is_forged or not signature.HasField("claimed_time"):
        return None
    return SigningTime(signature.claimed_time.ToDatetime(UTC), is_stamped=False)


def _stamped_time(stamp: pb.TimestampReport) -> SigningTime | None:
    is_forged = any(problem.reason == "TIMESTAMP_SIGNATURE_MISMATCH" for problem in stamp.problems)
    if is_forged or not stamp.HasField("time"):
        return None
    return SigningTime(stamp.time.ToDatetime(UTC), is_stamped=True)
