"""Running a job in a document worker, and believing nothing that the worker says.

    result = await pool.run(Job(caller, message, settings, documents), broker)

Cancelling that kills the worker.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from jitsuin._language import tr
from jitsuin.v1 import agent_pb2
from jitsuin_agent.documents import frames
from jitsuin_agent.documents.limits import MAX_SMALL, Limits
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import timestamp
from jitsuin_agent.documents.messages.errors import read_error
from jitsuin_agent.documents.processes import Worker
from jitsuin_agent.documents.scheduler import Scheduler, Turn
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.documents.supply import Supply
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.clock import system_clock

log = logging.getLogger(__name__)

MAX_STARTED = 32
MAX_STARTED_LARGE = 4
"""How many small and large jobs one caller may have started for the same services. Each holds a process."""
_MAX_GROWTH = 128 << 20

# For each task: its result, and which tasks may share a worker. A `.p12` file holds a key, and shares with none.
_TASKS = {
    "check_options": (None, "signing"),
    "sign": ("written", "signing"),
    "extend": ("written", "extending"),
    "stamp_pdf": (None, "extending"),
    "verify": ("verified", "reading"),
    "verify_batch": ("verified_batch", "reading"),
    "extract": (None, "reading"),
    "trace": ("traces", "reading"),
    "describe_egov": ("egov", "reading"),
    "list_contents": ("contents", "reading"),
    "describe_certificates": ("described", "reading"),
    "verify_certificate": ("verified", "reading"),
    "verify_challenge": ("verified", "reading"),
    "find_subject": ("subject", "reading"),
    "inspect_shinsei": ("shinsei", "reading"),
    "build_chain": ("chain", "importing"),
    "open_pkcs12": ("pkcs12", None),
}


class Misbehaviour(Exception):
    """A worker did what our code never does, so it may have been taken over. The text says what it sent."""


class Broker(Protocol):
    """What the daemon does for one job's worker."""

    @property
    def services(self) -> Hashable:
        """The services that the job may have to wait for. Only jobs with equal values count against each other."""

    async def answer(self, request: pb.Request) -> pb.Reply:
        """Raise `Misbehaviour` for what the job may not have. Any exception ends the job and its worker."""


@dataclass(frozen=True)
class Job:
    caller: str
    message: pb.Job
    settings: pb.Settings
    documents: Spool
    output: Spool | None = None
    """For the file that it makes."""

    @property
    def task(self) -> str:
        return str(self.message.WhichOneof("task"))

    @property
    def is_extending(self) -> bool:
        return _TASKS[self.task][1] == "extending"

    @property
    def owner(self) -> Hashable | None:
        """A value that is equal for jobs that may run one after another in the same worker."""
        purpose = _TASKS[self.task][1]
        key = getattr(self.message, self.task).options.key if purpose == "signing" else ""
        return purpose and (self.caller, purpose, key)


class Pool:
    def __init__(self, limits: Limits) -> None:
        self._supply = Supply(limits)
        self._scheduler = Scheduler(limits.workers)
        self._started: dict[bool, defaultdict[Hashable, asyncio.Semaphore]] = {
            False: defaultdict(lambda: asyncio.Semaphore(max(MAX_STARTED, limits.workers))),
            True: defaultdict(lambda: asyncio.Semaphore(max(MAX_STARTED_LARGE, limits.workers))),
        }

    @property
    def confinement(self) -> agent_pb2.Confinement | None:
        return self._supply.confinement

    async def start(self) -> None:
        await self._supply.start()

    async def stop(self) -> None:
        await self._supply.stop()

    def configure(self, limits: Limits) -> None:
        self._supply.limits = limits
        self._scheduler.resize(limits.workers)
        self.retire_workers()

    def retire_workers(self) -> None:
        """Replace every worker as soon as it has finished its job, so that nothing it has seen stays in memory."""
        self._supply.retire_all()

    async def run(self, job: Job, broker: Broker) -> pb.Result:
        size = job.documents.size
        turn = Turn(job.caller, large=size > MAX_SMALL)
        async with self._started[turn.large][job.caller, broker.services], self._scheduler.running(turn):
            limits = self._supply.limits
            worker = await self._supply.take(job.owner, size, extending=job.is_extending)
            turn.attach(worker.set_paused)
            try:
                outcome = await self._converse(job, broker, worker, turn, limits)
            except BaseException as error:
                self._supply.discard(worker)
                if isinstance(error, Misbehaviour | frames.Malformed):
                    raise misbehaved(str(error)) from None
                raise
        worker.seconds_used += turn.seconds
        self._supply.give_back(worker, job.owner)
        if isinstance(outcome, AgentError):
            raise outcome
        return outcome

    async def _converse(
        self, job: Job, broker: Broker, worker: Worker, turn: Turn, limits: Limits
    ) -> pb.Result | AgentError:
        """Run the job. After an error that is returned, and not raised, the worker is fit for another job."""

        async def exchange(message: pb.ToWorker | None, *descriptors: int) -> pb.FromWorker:
            try:
                if message:
                    await worker.channel.send(message, descriptors)
                return await worker.channel.receive(pb.FromWorker)
            except (OSError, EOFError):
                ended = await asyncio.shield(worker.kill())
                error = limits.cause_of(ended, job.documents.size, extending=job.is_extending)
                log.warning("document worker ended", extra={"reason": error.reason})
                raise error from None

        opening = pb.ToWorker(now=timestamp(system_clock()), job=job.message)
        if worker.settings is not job.settings:
            opening.job.settings.CopyFrom(job.settings)
            worker.settings = job.settings
        with job.documents.descriptor() as descriptor:
            heard = await exchange(opening, descriptor)
        while (part := heard.WhichOneof("part")) in ("request", "chunk"):
            if part == "chunk":
                await _keep(job, heard.chunk)
                heard = await exchange(None)
                continue
            async with self._scheduler.waiting(turn):
                reply = await broker.answer(heard.request)
            heard = await exchange(pb.ToWorker(now=timestamp(system_clock()), reply=reply))
        return _outcome(job, heard, limits)


def internal_error(kind: str, where: str) -> AgentError:
    """An exception's text could quote a document or a secret, so only its type and place are logged."""
    log.error("internal error", extra={"type": kind, "traceback": where})
    return AgentError("INTERNAL", tr("The agent failed with {kind}. See its log.", kind=kind))


def misbehaved(what: str) -> AgentError:
    log.error("document worker misbehaved", extra={"sent": what})
    return AgentError(
        "WORKER_MISBEHAVED",
        tr(
            "The worker that had the document was stopped, as it sent {what}. The document may be hostile. "
            "Tell the agent's operator.",
            what=what,
        ),
    )


@contextmanager
def distrusting(what: str) -> Iterator[None]:
    """Read a part of a result, which is `what` a worker sent if it proves malformed."""
    try:
        yield
    except (AgentError, ValueError):
        raise misbehaved(what) from None


async def _keep(job: Job, chunk: bytes) -> None:
    if job.output is None or not chunk:
        raise Misbehaviour(tr("a file that was not asked for"))
    if job.output.size + len(chunk) > 2 * job.documents.size + _MAX_GROWTH:
        raise Misbehaviour(tr("a file that is larger than any result"))
    job.documents.uncount()
    await job.output.write(chunk)


def _outcome(job: Job, heard: pb.FromWorker, limits: Limits) -> pb.Result | AgentError:
    part = heard.WhichOneof("part")
    if part == "result" and heard.result.WhichOneof("part") == _TASKS[job.task][0]:
        return heard.result
    if part == "error":
        try:
            return read_error(heard.error)
        except (ValueError, BadInput):
            raise Misbehaviour(tr("an error that no document can cause")) from None
    if part == "out_of_memory":
        raise limits.out_of_memory()
    if part == "fault":
        kind = "".join(filter(str.isalnum, heard.fault.type[:64]))
        raise internal_error(kind, heard.fault.traceback[-4000:])
    raise Misbehaviour(tr("the result of another task"))
