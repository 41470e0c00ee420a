"""What the report says about a run and about each file, whatever its form."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum

from jitsuin._folders.results import (
    SigningTime,
    VerifiedFile,
    everyone,
    parts_of,
    problems_of,
    stamps_of,
    times_of,
)
from jitsuin._language import tr
from jitsuin.v1 import report_pb2 as pb

_NAME_PART = re.compile(r"(?:[^,+\\]|\\.)+")
"""One attribute of a name in RFC 4514 form."""


class Status(Enum):
    """In the order in which they need attention."""

    INVALID = "invalid"
    ERROR = "error"
    INDETERMINATE = "indeterminate"
    UNSIGNED = "unsigned"
    VALID = "valid"

    @property
    def word(self) -> str:
        return {
            Status.INVALID: tr("invalid"),
            Status.ERROR: tr("error"),
            Status.INDETERMINATE: tr("indeterminate"),
            Status.UNSIGNED: tr("unsigned"),
            Status.VALID: tr("valid"),
        }[self]

    @classmethod
    def of(cls, file: VerifiedFile) -> "Status":
        if file.report is None:
            return cls.ERROR if file.error else cls.UNSIGNED
        verdicts = {pb.VERDICT_VALID: cls.VALID, pb.VERDICT_INVALID: cls.INVALID}
        return verdicts.get(file.report.verdict, cls.INDETERMINATE)


@dataclass(frozen=True)
class Run:
    started: datetime
    paths: Sequence[str]
    options: Sequence[str]
    """The options of the run, as they would be typed."""
    anchors: Sequence[pb.PathCertificate]


@dataclass(frozen=True)
class Row:
    """Each field but the first two has a line for each signer, problem or document."""

    path: str
    status: Status
    causes: Sequence[str] = ()
    signers: Sequence[str] = ()
    companies: Sequence[str] = ()
    times: Sequence[str] = ()
    time_sources: Sequence[str] = ()
    renew_by: Sequence[str] = ()
    digest: Sequence[str] = ()
    documents: Sequence[str] = ()
    document_digests: Sequence[str] = ()
    anchors: Sequence[str] = ()


def row_of(file: VerifiedFile) -> Row:
    digest, report = [f"sha256:{file.sha256}"] if file.sha256 else [], file.report
    if report is None:
        cause = (
            tr("{cause} [{reason}]", cause=file.error.message, reason=file.error.reason)
            if file.error
            else tr("Nothing signs or stamps it.")
        )
        return Row(file.path, Status.of(file), [cause], digest=digest)
    signatures, stamps, times = list(everyone(report.signatures)), stamps_of(report), times_of(report)
    causes = [
        tr("{cause} [{reason}]", cause=problem.message, reason=problem.reason)
        for problem in problems_of(report)
    ]
    for part in parts_of(report):
        causes += (
            tr("Warning: {cause} [{reason}]", cause=warning.message, reason=warning.reason)
            for warning in part.warnings
        )
    paths = (*(signature.path for signature in signatures), *(stamp.path for stamp in stamps))
    return Row(
        file.path,
        Status.of(file),
        causes=_distinct(causes),
        signers=list(map(_signer, signatures)) or _distinct(stamp.authority for stamp in stamps),
        companies=_distinct(map(_company, signatures)),
        times=[show_time(found.time) if found else tr("unknown") for found in times],
        time_sources=list(map(_time_source, times)),
        renew_by=[show_time(report.renew_by.ToDatetime(UTC))] if report.HasField("renew_by") else [],
        digest=digest,
        documents=list(file.documents),
        document_digests=[f"sha256:{value}" for value in file.documents.values()],
        anchors=_distinct(show_anchor(entry) for path in paths for entry in path if entry.is_anchor),
    )


def show_time(moment: datetime) -> str:
    """Local, with its offset."""
    try:
        return moment.astimezone().isoformat(" ", "seconds")
    except (OverflowError, ValueError, OSError):
        return moment.isoformat(" ", "seconds")


def show_anchor(anchor: pb.PathCertificate) -> str:
    return f"{anchor.subject} (sha256:{anchor.fingerprint})"


def _signer(signature: pb.SignatureReport) -> str:
    signer = signature.signer
    person = signer.jpki.name or signer.registry.representative_name
    name = f"{person} ({signer.subject})" if person else signer.subject
    return (
        name if signature.verdict == pb.VERDICT_VALID or not name else tr("{name} (not confirmed)", name=name)
    )


def _company(signature: pb.SignatureReport) -> str:
    """The registered one, or else the organisation in the certificate's subject."""
    registry = signature.signer.registry
    if registry.corporate_name:
        return f"{registry.corporate_name} ({registry.corporate_number})"
    parts = _NAME_PART.findall(signature.signer.subject)
    return ", ".join(re.sub(r"\\(.)", r"\1", part[2:]) for part in parts if part.startswith("O="))


def _time_source(found: SigningTime | None) -> str:
    if found is None:
        return tr("cannot be read")
    return tr("time-stamp") if found.is_stamped else tr("claimed by the signer")


def _distinct(lines: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, lines)))
