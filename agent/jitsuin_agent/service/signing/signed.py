"""A finished signature, on its way to the caller."""

from collections.abc import Sequence
from dataclasses import dataclass

from jitsuin.v1 import common_pb2, report_pb2
from jitsuin_agent.documents.spool import Spool


@dataclass(frozen=True)
class Signed:
    data: bytes | Spool
    """A large file stays in its spool, which whoever sends it closes."""
    content_offset: int | None = None
    """Where the client must insert the document, if the data lacks it."""
    level: report_pb2.SignatureLevel.ValueType = report_pb2.SIGNATURE_LEVEL_BES
    warnings: Sequence[common_pb2.Finding] = ()
