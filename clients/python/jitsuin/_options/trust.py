"""What a caller chooses about trust and evidence, for verifying, extending and signing above BES."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TypedDict

from jitsuin._disk.reading import small_file
from jitsuin._options.keywords import listed_texts, require_known
from jitsuin._transfer.documents import Source
from jitsuin.v1 import report_pb2

MAX_FILE_SIZE = 15 << 20


class TrustOptions(TypedDict, total=False):
    trust: Sequence[Source]
    """Certificate files to trust in place of the agent's anchors."""
    evidence: Sequence[Source]
    """Files with intermediate certificates, CRLs or OCSP answers."""
    offline: bool
    """Fetch no revocation data."""


def trust_message(options: TrustOptions) -> report_pb2.TrustOptions:
    anchors, evidence = _listed(options.get("trust", ())), _listed(options.get("evidence", ()))
    return report_pb2.TrustOptions(
        anchors=[small_file(source, MAX_FILE_SIZE) for source in anchors],
        anchor_names=map(_name, anchors),
        evidence=[small_file(source, MAX_FILE_SIZE) for source in evidence],
        evidence_names=map(_name, evidence),
        offline=options.get("offline", False),
    )


def verifying_message(
    options: TrustOptions,
    at: datetime | None,
    waive_revocation: bool,
    accept_weak: Sequence[str],
    accept_earlier_evidence: bool,
) -> report_pb2.TrustOptions:
    """With the choices that only verifying has."""
    require_known(options, TrustOptions)
    message = trust_message(options)
    message.waive_revocation, message.accept_earlier_evidence = waive_revocation, accept_earlier_evidence
    message.accept_weak.extend(listed_texts(accept_weak))
    if at:
        message.at.FromDatetime(at.astimezone(UTC))
    return message


def _listed(sources: Sequence[Source]) -> list[Source]:
    return [sources] if isinstance(sources, Source) else list(sources)


def _name(source: Source) -> str:
    """A file's name without its folder, which the agent need not know."""
    return source.name.encode(errors="replace").decode() if isinstance(source, Path) else ""
