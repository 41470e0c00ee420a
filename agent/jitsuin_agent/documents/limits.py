"""What a job may use, and the errors that name each limit."""

import math
import signal
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.errors import AgentError, BadInput

MAX_SMALL = 1 << 20
"""Bytes of documents. A job with more is large: it gets a worker of its own, and cannot take every place."""
_BYTES_FOR_EACH_MULTIPLE = 16 << 20
_MAX_MULTIPLE = 10
_REUSE = 0.1
"""The kernel caps processor time over a process's whole life, and not for each job.

So a worker gets this fraction on top of one job's time, and takes no further job once it has used that much.
"""


@dataclass(frozen=True)
class Limits:
    workers: int
    memory_mb: int
    processor_seconds: int

    def for_worker(self, size: int, *, extending: bool = False) -> pb.Limits:
        """For documents of `size` bytes. They are mapped, which takes address space and no memory."""
        return pb.Limits(
            address_space=(self.memory_mb << 20) + max(size, MAX_SMALL),
            processor_seconds=math.ceil(self._seconds_for(size, extending) * (1 + _REUSE)),
        )

    def allows_reuse(self, seconds_used: float) -> bool:
        return seconds_used < self.for_worker(0).processor_seconds - self.processor_seconds

    def out_of_memory(self) -> BadInput:
        return BadInput(
            "TOO_LARGE",
            tr(
                "The work needs more memory than the limit of {memory_mb:,} MB. "
                "Send less at a time, or raise `memory_mb` under [documents].",
                memory_mb=self.memory_mb,
            ),
        )

    def cause_of(self, ended: pb.Exit, size: int, *, extending: bool) -> AgentError:
        """Why a worker ended in the middle of a job."""
        seconds = self._seconds_for(size, extending)
        if (
            ended.status == -signal.SIGXCPU
            or ended.processor_seconds >= self.for_worker(size, extending=extending).processor_seconds
        ):
            return BadInput(
                "TOO_LARGE",
                tr(
                    "The work needs more processor time than the limit of {seconds} seconds. "
                    "Send less at a time, or raise `processor_seconds` under [documents].",
                    seconds=seconds,
                ),
            )
        how = (
            tr("signal {number}", number=-ended.status)
            if ended.status < 0
            else tr("status {number}", number=ended.status)
        )
        return AgentError(
            "WORKER_CRASHED",
            tr(
                "The worker that had the document ended with {how}. "
                "The document may be damaged, or may need more memory than the machine has or than the "
                "{memory_mb:,} MB of `memory_mb` under [documents].",
                how=how,
                memory_mb=self.memory_mb,
            ),
        )

    def _seconds_for(self, size: int, extending: bool) -> int:
        if extending:
            # The work goes by the number of signers, and ending it halfway loses the stamps that it has bought.
            return self.processor_seconds * _MAX_MULTIPLE
        multiple = 1 + size / _BYTES_FOR_EACH_MULTIPLE if size > MAX_SMALL else 1
        return round(self.processor_seconds * min(multiple, _MAX_MULTIPLE))
