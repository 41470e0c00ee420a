"""What a caller chooses about trust and evidence, for verifying, extending and signing above BES."""

from collections.abc import Sequence
from typing import TypedDict

from jitsuin._disk.reading import small_file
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
    return report_pb2.TrustOptions(
        anchors=_files(options.get("trust", ())),
        evidence=_files(options.get("evidence", ())),
        offline=options.get("offline", False),
    )


def _files(sources: Sequence[Source]) -> list[bytes]:
    listed = [sources] if isinstance(sources, Source) else sources
    return [small_file(source, MAX_FILE_SIZE) for source in listed]
