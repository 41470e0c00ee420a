"""The supervisor of a token's workers (design rule 1): it logs them in, feeds them, and replaces them."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, OutcomeUnknown, Overloaded, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.pkcs11.device import Device
from jitsuin_agent.tokens.pkcs11.job import ATTEMPTS, Job
from jitsuin_agent.tokens.pkcs11.worker_session import CallerLeft, WorkerSession
from jitsuin_agent.tokens.worker import Worker

log = logging.getLogger(__name__)

_PING_SECONDS = 2
_RETRY_SECONDS = 1
_SPARE_RETRY_SECONDS = 30
_CRASHING_SECONDS = 3
"""How long new workers may keep dying before that counts as the token's being away."""
_SHORTEST_LIFE_SECONDS = 1
"""How long a worker lives at least before it is recycled, so that many bad signatures do not cause many logins."""


class Pool:
    """Workers that are logged in with one PIN. It ends when it is stopped or that PIN is refused."""

    def __init__(self, device: Device, pin: Pin, size: int) -> None:
        self.pin = pin
        self.workers = 0
        self.failure: AgentError | None = None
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
        self._reopening = asyncio.Lock()
        self._stopping = asyncio.Event()
        self._supervisors = [asyncio.create_task(self._supervise()) for _ in range(size)]

    @property
    def queued(self) -> int:
        return len(self._jobs)

    @property
    def has_pin(self) -> bool:
        """Whether it can log a worker in. A pool that a refusal has ended stays so, whatever the PIN's fate."""
        return not self.pin.refusal and not isinstance(self.failure, PinError)

    async def run(self, job: Job) -> Any:
        if self.failure:
            raise self.failure.with_traceback(None)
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
        self._fail_calls(reason)
        self.settled.set()
        while self._idle:
            self._wake_one()

    def _fail_calls(self, reason: AgentError) -> None:
        self.failure = reason
        while self._jobs:
            self._jobs.popleft().fail(reason)

    def _wake_one(self) -> None:
        if self._idle and not (woken := self._idle.popleft()).done():
            woken.set_result(True)

    async def _supervise(self) -> None:
        while True:
            reloads = self._reloads
            if not (session := await self._start()):
                return
            self.workers += 1
            try:
                await self._serve(session, reloads)
            except AgentError as error:
                self._losses += 1
                self._device.restarts += 1
                log.warning("worker replaced", extra={"token": self._device.name, "reason": error.reason})
            finally:
                self.workers -= 1
                self._wake_one()
                await session.worker.stop()
                self._worker_ended.set()

    async def _start(self) -> WorkerSession | None:
        """A logged-in worker, as soon as one can be had. Workers start one after another."""
        async with self._starting:
            while not self._stopping.is_set():
                try:
                    session = await self._log_in()
                except PinError as error:
                    log.error("PIN refused", extra={"token": self._device.name, "reason": error.reason})
                    if error.reason == "PIN_UNANSWERED" and self.failure:
                        error = PinError(
                            error.reason,
                            tr("{error} What cut it short: {trouble}", error=error, trouble=self.failure),
                        )
                    self._end(error)
                except AgentError as error:
                    await self._recover_from(error)
                else:
                    if not self._stopping.is_set():
                        self.failure, self.stalled, self._start_failures = None, False, 0
                    self.settled.set()
                    return session
        return None

    async def _log_in(self) -> WorkerSession:
        device = self._device

        def on_silence() -> None:
            if self._stopping.is_set():
                raise Unavailable("TOKEN_TIMEOUT", tr("The token does not answer."))
            self._note_silence()

        changes = device.changes.count
        worker = await device.open(on_silence)
        session = WorkerSession(
            device, worker, changes, pin=lambda: self.pin, reopening=self._reopening, stopping=self._stopping
        )
        silence = asyncio.get_running_loop().call_later(device.config.timeout, self._note_silence)
        try:
            async with device.lock.take():
                if not self._stopping.is_set():
                    await session.log_in()
        except BaseException:
            await worker.stop()
            raise
        finally:
            silence.cancel()
        return session

    def _note_silence(self) -> None:
        if not self.workers and not self._stopping.is_set():
            self._report(Unavailable("TOKEN_TIMEOUT", tr("The token does not answer.")))

    def _report(self, error: AgentError) -> None:
        if not self.failure:
            log.warning("token unavailable", extra={"token": self._device.name, "reason": error.reason})
        self._fail_calls(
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

    async def _serve(self, session: WorkerSession, reloads: int) -> None:
        """Feed the worker until it must be replaced."""
        generation, losses = self._generation, self._losses
        settled_at = time.monotonic() + _SHORTEST_LIFE_SECONDS
        while not self._stopping.is_set():
            if session.worker.gone.done():
                raise Unavailable("TOKEN_CRASHED", tr("The token's worker process ended."))
            if generation != self._generation and time.monotonic() > settled_at:
                return
            if reloads != self._reloads:
                reloads = self._reloads
                await session.reload()
                continue
            # What cost another worker its life has often killed this one's session too, and a call that was
            # handed from one such worker to the next would run out of attempts.
            suspect, losses = losses != self._losses, self._losses
            if self._jobs and not suspect:
                await self._work(session, self._jobs.popleft())
            elif suspect or not await self._wait_idle(session.worker):
                async with self._device.lock.take():
                    await session.ping()
                    await session.catch_up()
            else:
                continue
            self.stalled = False

    async def _wait_idle(self, worker: Worker) -> bool:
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

    async def _work(self, session: WorkerSession, job: Job) -> None:
        job.sent = False
        try:
            async with self._device.lock.take(alone=job.changes_token):
                await session.catch_up()
                try:
                    result = await session.attempt(job)
                finally:
                    if job.changes_token and job.sent:
                        await session.publish_change(str(job.arguments[0]))
        except CallerLeft:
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

    def _retry_or_fail(self, job: Job, error: Unavailable) -> None:
        message = tr("Token {device}: {error}", device=self._device.name, error=error)
        job.attempts_left -= ATTEMPTS // 2 if error.reason == "TOKEN_TIMEOUT" else 1
        if job.changes_token and job.sent:
            advice = tr("The change may or may not have been made: look at `jitsuin key list`.")
            job.fail(OutcomeUnknown(error.reason, tr("{message} {advice}", message=message, advice=advice)))
        elif job.attempts_left <= 0 or self.failure:
            job.fail(Unavailable(error.reason, message))
        else:
            self._jobs.appendleft(job)
