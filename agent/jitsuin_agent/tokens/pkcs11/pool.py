"""The supervisor of a token's workers (design rule 1): it logs them in, feeds them, and replaces them."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, OutcomeUnknown, Overloaded, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.pkcs11.changes import View
from jitsuin_agent.tokens.pkcs11.device import Device
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter
from jitsuin_agent.tokens.worker import Worker

log = logging.getLogger(__name__)

_PING_SECONDS = 2
_RETRY_SECONDS = 1
_SPARE_RETRY_SECONDS = 30
_CRASHING_SECONDS = 3
"""How long new workers may keep dying before that counts as the token's being away."""
_PATIENCE = 6
_SHORTEST_LIFE_SECONDS = 1
"""Of a worker that is recycled, so that a run of bad signatures is no run of logins."""


class _CallerLeft(Exception):
    pass


@dataclass(eq=False)
class Job:
    method: str
    arguments: tuple[object, ...]
    seconds: float
    pin: Pin | None = None
    """For a key that wants its PIN at each use."""
    changes_token: bool = False
    """Such a job runs alone, and is never repeated. Its first argument is the label that it changes."""
    urgent: bool = False
    """Such a job goes to the front of the queue."""
    sent: bool = False
    """Whether the current attempt was handed to the driver."""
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
        self.stalled = False
        """Set by a caller that found the token slow to answer, until it does."""
        self._device = device
        self._jobs: deque[Job] = deque()
        self._idle: deque[asyncio.Future[bool]] = deque()
        self._starting = asyncio.Lock()
        self._start_failures = 0
        self._failing_since = 0.0
        self._worker_ended = asyncio.Event()
        self._generation = 0
        self._losses = 0
        self._reloads = 0
        self._changes_seen: WeakKeyDictionary[Worker, int] = WeakKeyDictionary()
        self._reopening = asyncio.Lock()
        self._stopping = asyncio.Event()
        self._supervisors = [asyncio.create_task(self._supervise()) for _ in range(size)]

    @property
    def queued(self) -> int:
        return len(self._jobs)

    @property
    def has_pin(self) -> bool:
        """Whether it can log a worker in. A pool that a refusal has ended stays so, whatever the PIN's fate."""
        return not self.pin.refusal and not isinstance(self.trouble, PinError)

    async def run(self, job: Job) -> Any:
        if self.trouble:
            raise self.trouble.with_traceback(None)
        if len(self._jobs) >= self._device.config.queue:
            raise Overloaded(
                "QUEUE_FULL",
                tr("Token {device} has too many calls waiting. Try again.", device=self._device.name),
            )
        (self._jobs.appendleft if job.urgent else self._jobs.append)(job)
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
        while self._idle:
            self._wake_one()

    def reload(self) -> None:
        """Have each worker read the token anew before its next call, as another tool may have changed it."""
        self._reloads += 1
        while self._idle:
            self._wake_one()

    async def stop(self, reason: AgentError) -> None:
        """Fail the waiting calls with `reason`. Calls and logins under way finish, so their outcome is known."""
        self._end(reason)
        await asyncio.wait(self._supervisors)

    def _end(self, reason: AgentError) -> None:
        self._stopping.set()
        self._worker_ended.set()
        self._turn_away(reason)
        self.settled.set()
        while self._idle:
            self._wake_one()

    def _turn_away(self, reason: AgentError) -> None:
        self.trouble = reason
        while self._jobs:
            self._jobs.popleft().fail(reason)

    def _wake_one(self) -> None:
        if self._idle and not (woken := self._idle.popleft()).done():
            woken.set_result(True)

    async def _supervise(self) -> None:
        while True:
            reloads = self._reloads
            if not (worker := await self._start()):
                return
            self.workers += 1
            try:
                await self._serve(worker, reloads)
            except AgentError as error:
                self._losses += 1
                self._device.restarts += 1
                log.warning("worker replaced", extra={"token": self._device.name, "reason": error.reason})
            finally:
                self.workers -= 1
                self._wake_one()
                await worker.stop()
                self._worker_ended.set()

    async def _start(self) -> Worker | None:
        """A logged-in worker, as soon as one can be had. Workers start one after another."""
        async with self._starting:
            while not self._stopping.is_set():
                try:
                    worker = await self._log_in()
                except PinError as error:
                    log.error("PIN refused", extra={"token": self._device.name, "reason": error.reason})
                    if error.reason == "PIN_UNANSWERED" and self.trouble:
                        error = PinError(
                            error.reason,
                            tr("{error} What cut it short: {trouble}", error=error, trouble=self.trouble),
                        )
                    self._end(error)
                except AgentError as error:
                    await self._recover_from(error)
                else:
                    if not self._stopping.is_set():
                        self.trouble, self.stalled, self._start_failures = None, False, 0
                    self.settled.set()
                    return worker
        return None

    async def _log_in(self) -> Worker:
        device = self._device

        def on_silence() -> None:
            if self._stopping.is_set():
                raise Unavailable("TOKEN_TIMEOUT", tr("The token does not answer."))
            self._note_silence()

        changes = device.changes.count
        worker = await device.open(on_silence)
        self._changes_seen[worker] = changes
        silence = asyncio.get_running_loop().call_later(device.config.timeout, self._note_silence)
        try:
            async with device.lock.take():
                if not self._stopping.is_set():
                    await self._open_session(worker)
        except BaseException:
            await worker.stop()
            raise
        finally:
            silence.cancel()
        return worker

    async def _open_session(self, worker: Worker) -> None:
        device, pin = self._device, self.pin
        if not device.config.login:
            await worker.call("skip_login", seconds=device.slow_seconds)
            return
        known_good = pin.accepted or device.guard.has_adopted(pin.value)
        await device.guard.send(
            pin,
            lambda: worker.call("pin_counter", seconds=device.config.timeout),
            lambda: worker.call("login", pin.value, known_good, seconds=device.slow_seconds),
        )

    def _note_silence(self) -> None:
        if not self.workers and not self._stopping.is_set():
            self._report(Unavailable("TOKEN_TIMEOUT", tr("The token does not answer.")))

    def _report(self, error: AgentError) -> None:
        if not self.trouble:
            log.warning("token unavailable", extra={"token": self._device.name, "reason": error.reason})
        self._turn_away(
            Unavailable(error.reason, tr("Token {device}: {error}", device=self._device.name, error=error))
        )

    async def _recover_from(self, error: AgentError) -> None:
        if self._stopping.is_set():
            return
        if not self._start_failures:
            self._failing_since = time.monotonic()
        self._start_failures += 1
        if error.reason == "TOKEN_CRASHED" and time.monotonic() < self._failing_since + _CRASHING_SECONDS:
            return
        self._worker_ended.clear()
        if self.workers:
            # The token serves others, so it probably limits sessions. A place frees up when one ends.
            event, seconds = self._worker_ended, min(self._start_failures, _SPARE_RETRY_SECONDS)
        else:
            self._report(error)
            self.settled.set()
            event, seconds = self._stopping, _RETRY_SECONDS
        with suppress(TimeoutError):
            await asyncio.wait_for(event.wait(), seconds)

    async def _serve(self, worker: Worker, reloads: int) -> None:
        """Feed `worker` until it must be replaced."""
        generation, losses = self._generation, self._losses
        settled_at = time.monotonic() + _SHORTEST_LIFE_SECONDS
        while not self._stopping.is_set():
            if worker.gone.done():
                raise Unavailable("TOKEN_CRASHED", tr("The token's worker process ended."))
            if generation != self._generation and time.monotonic() > settled_at:
                return
            if reloads != self._reloads:
                reloads = self._reloads
                await self._reload(worker)
                continue
            # What cost another worker its life has often killed this one's session too, and a call that was
            # handed from one such worker to the next would run out of attempts.
            suspect, losses = losses != self._losses, self._losses
            if self._jobs and not suspect:
                await self._work(worker, self._jobs.popleft())
            elif suspect or not await self._rest(worker):
                async with self._device.lock.take():
                    await self._ping(worker)
                    await self._catch_up(worker)
            else:
                continue
            self.stalled = False

    async def _ping(self, worker: Worker) -> None:
        await worker.call("ping", seconds=self._device.config.timeout)

    async def _reload(self, worker: Worker) -> None:
        async with self._device.lock.take():
            counter = await worker.call("pin_counter", seconds=self._device.config.timeout)
            # A login that could not be made again is worth more than a fresh look.
            if counter not in (PinCounter.LAST_TRY, PinCounter.BLOCKED) or not self._device.config.login:
                await self._reopen(worker)

    async def _catch_up(self, worker: Worker) -> None:
        """Make sure that `worker` sees every change so far. The caller holds the lock, so none is under way."""
        changes = self._device.changes
        if self._changes_seen[worker] == changes.count:
            return
        views = changes.since(self._changes_seen[worker])
        if views is None or await self._look(worker, views) != views:
            await self._reopen(worker)
            seen = await self._look(worker, views or ())
            if views and any(seen[label].keys != view.keys for label, view in views.items()):
                raise Unavailable("TOKEN_GONE", tr("The module shows a change only to a new process."))
        self._changes_seen[worker] = changes.count

    async def _look(self, worker: Worker, labels: Iterable[str]) -> dict[str, View]:
        seconds = self._device.config.timeout
        return {label: await worker.call("view", label, seconds=seconds) for label in labels}

    async def _reopen(self, worker: Worker) -> None:
        try:
            async with self._reopening:
                if self._stopping.is_set():
                    raise Unavailable("TOKEN_GONE", tr("The token is being logged out."))
                await self._ping(worker)
                await worker.call("reopen", seconds=self._device.slow_seconds)
                await self._open_session(worker)
        except AgentError as error:
            # Whatever the cause, the worker has no login now. Its successor meets the cause and reports it.
            raise Unavailable("TOKEN_GONE", error.message) from None

    async def _publish_change(self, worker: Worker, label: str) -> None:
        """Even a change that was refused may have been made in part."""
        changes, view = self._device.changes, None
        try:
            with suppress(AgentError):
                view = (await self._look(worker, [label]))[label]
        finally:
            changes.add(label, view)
        if view is not None:
            self._changes_seen[worker] = changes.count

    async def _rest(self, worker: Worker) -> bool:
        """Wait for something to happen, and return whether anything did."""
        loop = asyncio.get_running_loop()
        woken: asyncio.Future[bool] = loop.create_future()

        def wake(cause: object = None) -> None:
            if not woken.done():
                self._idle.remove(woken)
                woken.set_result(cause is not None)

        self._idle.append(woken)
        timer = loop.call_later(_PING_SECONDS, wake)
        worker.gone.add_done_callback(wake)
        try:
            return await woken
        finally:
            timer.cancel()
            worker.gone.remove_done_callback(wake)

    async def _work(self, worker: Worker, job: Job) -> None:
        job.sent = False
        try:
            async with self._device.lock.take(alone=job.changes_token):
                await self._catch_up(worker)
                try:
                    result = await self._attempt(worker, job)
                finally:
                    if job.changes_token and job.sent:
                        await self._publish_change(worker, str(job.arguments[0]))
        except _CallerLeft:
            pass
        except PinError as error:
            job.fail(error)
            if self.pin.refusal:
                self._end(self.pin.refusal)
            if job.sent:
                # The session is in no known state after a wrong PIN.
                raise
        except AgentError as error:
            if isinstance(error, Unavailable) and error.reason.startswith("TOKEN_"):
                self._retry_or_fail(job, error)
                raise
            job.fail(error)
        else:
            if not job.answer.done():
                job.answer.set_result(result)

    async def _attempt(self, worker: Worker, job: Job) -> Any:
        timeout, pin = self._device.config.timeout, job.pin

        async def prepare() -> None:
            # A session that is already dead or hung must not cost a long wait, a change or a PIN's try.
            if job.changes_token or pin or job.seconds > timeout:
                await self._ping(worker)
            if job.answer.done():
                raise _CallerLeft

        async def read_counter() -> PinCounter:
            await prepare()
            counter: PinCounter = await worker.call("pin_counter", seconds=timeout)
            return counter

        async def send(*secret: str) -> Any:
            job.sent = True
            return await worker.call(job.method, *job.arguments, *secret, seconds=job.seconds)

        if pin:
            return await self._device.guard.send(pin, read_counter, lambda: send(pin.value))
        await prepare()
        return await send()

    def _retry_or_fail(self, job: Job, error: Unavailable) -> None:
        message = tr("Token {device}: {error}", device=self._device.name, error=error)
        job.patience -= _PATIENCE // 2 if error.reason == "TOKEN_TIMEOUT" else 1
        if job.changes_token and job.sent:
            advice = tr("The change may or may not have been made: look at `jitsuin key list`.")
            job.fail(OutcomeUnknown(error.reason, tr("{message} {advice}", message=message, advice=advice)))
        elif job.patience <= 0 or self.trouble:
            job.fail(Unavailable(error.reason, message))
        else:
            self._jobs.appendleft(job)
