"""The session of one worker, as its pool drives it: logging in, keeping up with changes, and sending a job."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.pkcs11.changes import View
from jitsuin_agent.tokens.pkcs11.device import Device
from jitsuin_agent.tokens.pkcs11.job import Job
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter
from jitsuin_agent.tokens.worker import Worker


class CallerLeft(Exception):
    pass


class WorkerSession:
    def __init__(
        self,
        device: Device,
        worker: Worker,
        changes_seen: int,
        *,
        pin: Callable[[], Pin],
        reopening: asyncio.Lock,
        stopping: asyncio.Event,
    ) -> None:
        """The keywords are the pool's. Its PIN is asked for at each login, as the pool can be given a new one."""
        self.worker = worker
        self._device = device
        self._changes_seen = changes_seen
        self._pin = pin
        self._reopening = reopening
        self._stopping = stopping

    async def log_in(self) -> None:
        device, pin = self._device, self._pin()
        if not device.config.login:
            await self.worker.call("skip_login", seconds=device.slow_seconds)
            return
        known_good = pin.accepted or device.guard.has_adopted(pin.value)
        await device.guard.send(
            pin,
            lambda: self.worker.call("pin_counter", seconds=device.config.timeout),
            lambda: self.worker.call("login", pin.value, known_good, seconds=device.slow_seconds),
        )

    async def ping(self) -> None:
        await self.worker.call("ping", seconds=self._device.config.timeout)

    async def reload(self) -> None:
        async with self._device.lock.take():
            counter = await self.worker.call("pin_counter", seconds=self._device.config.timeout)
            # Reopening ends the login. Keep the login if the PIN's counter would not allow another.
            if counter not in (PinCounter.LAST_TRY, PinCounter.BLOCKED) or not self._device.config.login:
                await self._reopen()

    async def catch_up(self) -> None:
        """Make sure that the worker sees every change so far. The caller holds the lock, so none is under way."""
        changes = self._device.changes
        if self._changes_seen == changes.count:
            return
        views = changes.since(self._changes_seen)
        if views is None or await self._look(views) != views:
            await self._reopen()
            seen = await self._look(views or ())
            if views and any(seen[label].keys != view.keys for label, view in views.items()):
                raise Unavailable("TOKEN_GONE", tr("The module shows a change only to a new process."))
        self._changes_seen = changes.count

    async def publish_change(self, label: str) -> None:
        """Even a change that was refused may have been made in part."""
        changes, view = self._device.changes, None
        try:
            with suppress(AgentError):
                view = (await self._look([label]))[label]
        finally:
            changes.add(label, view)
        if view is not None:
            self._changes_seen = changes.count

    async def attempt(self, job: Job) -> Any:
        timeout, pin = self._device.config.timeout, job.pin

        async def prepare() -> None:
            # A session that is already dead or hung must not cost a long wait, a change or a PIN's try.
            if job.changes_token or pin or job.seconds > timeout:
                await self.ping()
            if job.answer.done():
                raise CallerLeft

        async def read_counter() -> PinCounter:
            await prepare()
            counter: PinCounter = await self.worker.call("pin_counter", seconds=timeout)
            return counter

        async def send(*secret: str) -> Any:
            job.sent = True
            return await self.worker.call(job.method, *job.arguments, *secret, seconds=job.seconds)

        if pin:
            return await self._device.guard.send(pin, read_counter, lambda: send(pin.value))
        await prepare()
        return await send()

    async def _look(self, labels: Iterable[str]) -> dict[str, View]:
        seconds = self._device.config.timeout
        return {label: await self.worker.call("view", label, seconds=seconds) for label in labels}

    async def _reopen(self) -> None:
        try:
            async with self._reopening:
                if self._stopping.is_set():
                    raise Unavailable("TOKEN_GONE", tr("The token is being logged out."))
                await self.ping()
                await self.worker.call("reopen", seconds=self._device.slow_seconds)
                await self.log_in()
        except AgentError as error:
            # Whatever the cause, the worker has no login now. Its successor meets the cause and reports it.
            raise Unavailable("TOKEN_GONE", error.message) from None
