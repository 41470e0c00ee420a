"""Which worker a job gets: one that has served only the same caller in the same way, or else a new one."""

import asyncio
import logging
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, TypeVar

from jitsuin.v1 import agent_pb2
from jitsuin_agent.documents.limits import MAX_SMALL, Limits
from jitsuin_agent.documents.processes import Template, Worker
from jitsuin_agent.errors import Unavailable

log = logging.getLogger(__name__)

T = TypeVar("T")

MAX_IDLE = 32
IDLE_SECONDS = 60
_STOP_SECONDS = 5
_FORKING = "forking"


class Supply:
    """The workers. One new worker is kept ready, so that a small job does not wait for a fork."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.confinement: agent_pb2.Confinement | None = None
        self._template: Template | None = None
        self._starting = asyncio.Lock()
        self._spare: asyncio.Task[Worker] | None = None
        self._idle: dict[Worker, tuple[Hashable, asyncio.TimerHandle]] = {}
        self._busy: dict[Worker, bool] = {}
        """The workers that have a job, and whether each may be kept for another."""
        self._generation = 0
        """It rises each time that the workers are retired, so that one which is still being forked is retired too."""
        self._tasks: set[asyncio.Task[Any]] = set()

    async def start(self) -> None:
        await self._running_template()
        self._spare = self._spare or self._fork(0)

    async def take(self, owner: Hashable | None, size: int, *, extending: bool = False) -> Worker:
        """A worker for documents of `size` bytes. With no `owner`, it is one that has never had a job."""
        generation = self._generation
        worker = self._idle_for(owner) if size <= MAX_SMALL else None
        if worker is None and size <= MAX_SMALL and not extending and self._spare:
            spare, self._spare = self._spare, None
            with suppress(Unavailable):
                worker = await self._claim(spare)
            if worker and not worker.is_ready:
                self.discard(worker)
                worker = None
        worker = worker or await self._claim(self._fork(size, extending=extending))
        self._spare = self._spare or self._fork(0)
        self._busy[worker] = size <= MAX_SMALL and owner is not None and generation == self._generation
        return worker

    def give_back(self, worker: Worker, owner: Hashable | None) -> None:
        if not self._busy.pop(worker) or not self.limits.allows_reuse(worker.seconds_used):
            self.discard(worker)
            return
        self._idle[worker] = owner, asyncio.get_running_loop().call_later(IDLE_SECONDS, self.discard, worker)
        if len(self._idle) > MAX_IDLE:
            self.discard(next(iter(self._idle)))

    def discard(self, worker: Worker) -> None:
        self._busy.pop(worker, None)
        if worker in self._idle:
            self._idle.pop(worker)[1].cancel()
        self._track(worker.kill())

    def retire_all(self) -> None:
        """No worker that exists now gets another job."""
        self._retire()
        self._spare = self._fork(0)

    async def stop(self) -> None:
        self._retire()
        for worker in list(self._busy):
            self.discard(worker)
        # Workers that the template has reaped are gone for certain. The kernel kills any others with it.
        if reaping := [task for task in self._tasks if task.get_name() != _FORKING]:
            await asyncio.wait(reaping, timeout=_STOP_SECONDS)
        for task in self._tasks:
            task.cancel()
        if self._template:
            await self._template.stop()

    def _retire(self) -> None:
        self._generation += 1
        self._busy = dict.fromkeys(self._busy, False)
        for worker in list(self._idle):
            self.discard(worker)
        if self._spare:
            self._spare.add_done_callback(self._discard_forked)
        self._spare = None

    def _idle_for(self, owner: Hashable | None) -> Worker | None:
        for worker in [worker for worker, (served, _) in reversed(self._idle.items()) if served == owner]:
            self._idle.pop(worker)[1].cancel()
            if worker.is_ready:
                return worker
            self.discard(worker)
        return None

    def _fork(self, size: int, *, extending: bool = False) -> asyncio.Task[Worker]:
        async def fork() -> Worker:
            return await (await self._running_template()).fork(limits)

        limits = self.limits.for_worker(size, extending=extending)
        return self._track(asyncio.create_task(fork(), name=_FORKING))

    async def _claim(self, forking: asyncio.Task[Worker]) -> Worker:
        try:
            return await asyncio.shield(forking)
        except asyncio.CancelledError:
            forking.add_done_callback(self._discard_forked)
            raise

    def _discard_forked(self, forking: asyncio.Task[Worker]) -> None:
        if not forking.cancelled() and not forking.exception():
            self.discard(forking.result())

    async def _running_template(self) -> Template:
        async with self._starting:
            if self._template and not self._template.is_alive:
                log.error("document template ended")
                await self._template.stop()
                self._template = None
            if not self._template:
                self._template = await Template.start()
                self.confinement = found = self._template.confinement
                log.log(
                    logging.INFO if found.landlock and found.seccomp else logging.WARNING,
                    "document workers",
                    extra={"landlock": found.landlock, "seccomp": found.seccomp, "detail": found.detail},
                )
            return self._template

    def _track(self, task: asyncio.Task[T]) -> asyncio.Task[T]:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task
