"""What a caller chooses about trust and evidence, for verifying, extending and signing above BES."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from jitsuin.calls.base import enum_value, small_file
from jitsuin.documents import Source
from jitsuin.v1 import report_pb2

MAX_FILE_SIZE = 15 << 20

LevelName = Literal["plain", "bes", "epes", "t", "c", "x1", "x2", "xl", "a", "lt", "lta"]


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


def require_known(options: Mapping[str, object], known: type) -> None:
    """Refuse a keyword that `known` lacks, so that a misspelt option is never silently dropped."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}")


def level_value(name: LevelName | None) -> Any:
    return enum_value(report_pb2.SignatureLevel, "SIGNATURE_LEVEL_", name, "level")
