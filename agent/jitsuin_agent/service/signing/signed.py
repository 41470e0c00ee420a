"""A finished signature, on its way to the caller."""

from collections.abc import AsyncIterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jitsuin.v1 import common_pb2, report_pb2
from jitsuin_agent.documents.frames import CHUNK_SIZE
from jitsuin_agent.documents.messages import worker_pb2
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError

if TYPE_CHECKING:
    from jitsuin_agent.service.serving.call import Call


@dataclass(frozen=True)
class Signed:
    data: bytes | Spool
    """A large file stays in its spool, which whoever sends it closes."""
    content_offset: int | None = None
    """Where the client must insert the document, if the data lacks it."""
    level: report_pb2.SignatureLevel.ValueType = report_pb2.SIGNATURE_LEVEL_BES
    warnings: Sequence[common_pb2.Finding] = ()
    error: AgentError | None = None
    """Why it is below the level that was asked for. It has a time-stamp that was paid for."""

    @classmethod
    def from_worker(cls, written: worker_pb2.Written, output: Spool, error: AgentError | None) -> "Signed":
        data = output if output.size > CHUNK_SIZE else b"".join(output.pieces)
        if data is not output:
            output.close()
        offset = written.content_offset if written.HasField("content_offset") else None
        # A part of the worker's message would keep all of it in memory.
        return cls(data, offset, written.level, tuple(map(deepcopy, written.warnings)), error)

    async def chunks(self) -> AsyncIterator[bytes]:
        """The signature's bytes, which can be read only once."""
        if isinstance(self.data, bytes):
            for at in range(0, len(self.data), CHUNK_SIZE):
                yield self.data[at : at + CHUNK_SIZE]
            return
        async for chunk in self.data.chunks():
            yield chunk
        self.data.close()

    async def failure(self, call: "Call", *, keep_unfinished: bool) -> common_pb2.Error | None:
        """The error to send with it. It is raised for a caller who has not asked for unfinished files."""
        if self.error and not keep_unfinished:
            raise self.error
        return error_message(await call.report(self.error)) if self.error else None
