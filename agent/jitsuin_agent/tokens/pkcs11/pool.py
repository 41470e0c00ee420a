"""The supervisor of a token's workers (design rule 1): it logs them in, feeds them, and replaces them."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from jitsuin_agent.errors import AgentError, OutcomeUnknown, Overloaded, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.pkcs11 import softhsm
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.pin_guard import PinGuard
from jitsuin_agent.tokens.pkcs11.turns import Turns
from jitsuin_agent.tokens.worker import Worker

log = logging.getLogger(__name__)

SLOW_SECONDS = 30
"""The least time allowed for loading a module, a login, a search, or a key that may wait to be touched."""
_PING_SECONDS = 2
_RETRY_SECONDS = 1
_SPARE_RETRY_SECONDS = 30
_START_FAILURES = 3
_PATIENCE = 6


@dataclass
class Device:
    """What all the pools of one token share."""

    name: str
    config: Pkcs11Config
    guard: PinGuard
    turns: Turns = field(default_factory=Turns)
    restarts: int = 0

    @property
    def slow_seconds(self) -> float:
        return max(self.config.timeout, SLOW_SECONDS)

    async def open(self) -> Worker:
        """A new worker that has found the token."""
        folder = self.config.softhsm_folder
        environment = {**(softhsm.environment(folder) if folder else {}), **self.config.environment}
        worker = await Worker.spawn("jitsuin_agent.tokens.pkcs11.driver:Driver", environment)
        try:
            async with self.turns.take():
                await worker.call("open", self.config, seconds=self.slow_seconds)
        except BaseException:
            await worker.stop()
            raise
        return worker

    async def call_with_pin(self, worker: Worker, pin: Pin, method: str, *arguments: object) -> Any:
        return await self.guard.send(
            pin,
            lambda: worker.call("pin_counter", seconds=self.slow_seconds),
            lambda: worker.call(method, *arguments, pin.value, seconds=self.slow_seconds),
        )


@dataclass(eq=False)
class Job:
    method: str
    arguments: tuple[object, ...]
    seconds: float
    pin: Pin | None = None
    """For a key that wants its PIN at each use."""
    changes_token: bool = False
    """Such a job runs alone, and is never repeated."""
    patience: int = _PATIENCE
    answer: asyncio.Future[Any] = field(default_factory=lambda: asyncio.get_running_loop().create_future())

    def fail(self, error: AgentError) -> None:
        if not self.answer.done():
            self.answer.set_exception(error)


class Pool:
    """Workers that are logged in with one PIN. It ends when it is stopped or that PIN is refused."""

    def __init__(self, device: Device, pin: Pin, size: int) -> None:
        self.pin = pin
        self.workers = 0
        self.trouble: AgentError | None = None
        """Why no worker can run. While it is set, calls fail at once."""
        self.settled = asyncio.Event()
        """Set when the first worker has logged in, or has failed to."""
        self._device = device
        self._jobs: deque[Job] = deque()
        self._idle: deque[asyncio.Future[None]] = deque()
        self._starting = asyncio.Lock()
        self._start_failures = 0
        self._worker_ended = asyncio.Event()
        self._generation = 0
        self._stopping = asyncio.Event()
        self._supervisors = [asyncio.create_task(self._supervise()) for _ in range(size)]

    @property
    def queued(self) -> int:
        return len(self._jobs)

    async def run(self, job: Job) -> Any:
        if self.trouble:
            raise self.trouble.with_traceback(None)
        if len(self._jobs) >= self._device.config.queue:
            raise Overloaded(
                "QUEUE_FULL", f"Token {self._device.name} has too many calls waiting. Try again."
            )
        self._jobs.append(job)
        self._wake_one()
        try:
            return await job.answer
        except asyncio.CancelledError:
            with suppress(ValueError):
                self._jobs.remove(job)
            raise

    def recycle(self) -> None:
        """Replace each worker before its next call."""
        self._generation += 1

    async def stop(self, reason: AgentError) -> None:
        """Fail the waiting calls with `reason`. Calls and logins under way finish, so their outcome is known."""
        self._end(reason)
        await asyncio.wait(self._supervisors)

    def _end(self, reason: AgentError) -> None:
        self._stopping.set()
        self._worker_ended.set()
        self._give_up(reason)
        while self._idle:
            self._wake_one()

    def _give_up(self, reason: AgentError) -> None:
        self.trouble = reason
        self.settled.set()
        while self._jobs:
            self._jobs.popleft().fail(reason)

    def _wake_one(self) -> None:
        if self._idle:
            self._idle.popleft().set_result(None)

    async def _supervise(self) -> None:
        while worker := await self._start():
            self.workers += 1
            try:
                await self._serve(worker)
            except AgentError as error:
                self._device.restarts += 1
                log.warning("worker replaced", extra={"token": self._device.name, "reason": error.reason})
                if self.pin.refusal:
                    self._end(self.pin.refusal)
            finally:
                self.workers -= 1
                self._worker_ended.set()
                self._wake_one()
                await worker.stop()

    async def _start(self) -> Worker | None:
        """A logged-in worker, as soon as one can be had. Workers start one after another."""
        async with self._starting:
            while not self._stopping.is_set():
                try:
                    worker = await self._log_in()
                except PinError as error:
                    log.error("PIN refused", extra={"token": self._device.name, "reason": error.reason})
                    self._end(error)
                except AgentError as error:
                    await self._recover_from(error)
                else:
                    if not self._stopping.is_set():
                        self.trouble, self._start_failures = None, 0
                    self.settled.set()
                    return worker
        return None

    async def _log_in(self) -> Worker:
        worker = await self._device.open()
        try:
            async with self._device.turns.take():
                if not self._stopping.is_set():
                    await self._device.call_with_pin(worker, self.pin, "login")
        except BaseException:
            await worker.stop()
            raise
        return worker

    async def _recover_from(self, error: AgentError) -> None:
        if self._stopping.is_set():
            return
        self._start_failures += 1
        if error.reason == "TOKEN_CRASHED" and self._start_failures < _START_FAILURES:
            return
        self._worker_ended.clear()
        if self.workers:
            # The token serves others, so it probably limits sessions. A place frees up when one ends.
            event, seconds = self._worker_ended, min(self._start_failures, _SPARE_RETRY_SECONDS)
        else:
            if not self.trouble:
                log.warning("token unavailable", extra={"token": self._device.name, "reason": error.reason})
            self._give_up(Unavailable(error.reason, f"Token {self._device.name}: {error}"))
            event, seconds = self._stopping, _RETRY_SECONDS
        with suppress(TimeoutError):
            await asyncio.wait_for(event.wait(), seconds)

    async def _serve(self, worker: Worker) -> None:
        """Feed `worker` until it must be replaced."""
        generation = self._generation
        while not self._stopping.is_set() and generation == self._generation:
            if worker.gone.done():
                raise Unavailable("TOKEN_CRASHED", "The token's worker process ended.")
            if self._jobs:
                await self._work(worker, self._jobs.popleft())
            elif not await self._rest(worker):
                async with self._device.turns.take():
                    await worker.call("ping", seconds=self._device.config.timeout)

    async def _rest(self, worker: Worker) -> bool:
        """Wait for something to happen, and return whether anything did."""
        woken = asyncio.get_running_loop().create_future()
        self._idle.append(woken)
        done, _ = await asyncio.wait(
            (woken, worker.gone), timeout=_PING_SECONDS, return_when=asyncio.FIRST_COMPLETED
        )
        if not woken.done():
            self._idle.remove(woken)
        return bool(done) or woken.done()

    async def _work(self, worker: Worker, job: Job) -> None:
        try:
            async with self._device.turns.take(alone=job.changes_token):
                if job.answer.done():
                    return
                if job.pin:
                    result = await self._device.call_with_pin(worker, job.pin, job.method, *job.arguments)
                else:
                    result = await worker.call(job.method, *job.arguments, seconds=job.seconds)
        except Unavailable as error:
            self._retry_or_fail(job, error)
            raise
        except PinError as error:
            job.fail(error)
            # The session is in no known state after a wrong PIN.
            raise
        except AgentError as error:
            job.fail(error)
        else:
            if not job.answer.done():
                job.answer.set_result(result)

    def _retry_or_fail(self, job: Job, error: Unavailable) -> None:
        message = f"Token {self._device.name}: {error}"
        job.patience -= _PATIENCE // 2 if error.reason == "TOKEN_TIMEOUT" else 1
        if job.changes_token:
            advice = "The change may or may not have been made: look at `jitsuin key list`."
            job.fail(OutcomeUnknown(error.reason, f"{message} {advice}"))
        elif job.patience <= 0 or self.trouble:
            job.fail(Unavailable(error.reason, message))
        else:
            self._jobs.appendleft(job)
