"""What all the pools of one token share, and how a new worker finds the token."""

import asyncio
import os
from collections.abc import Callable
from dataclasses import dataclass, field

from jitsuin_agent.errors import AgentError
from jitsuin_agent.tokens.pkcs11 import softhsm, tpm
from jitsuin_agent.tokens.pkcs11.changes import Changes
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.pin_guard import PinGuard
from jitsuin_agent.tokens.pkcs11.read_write_lock import ReadWriteLock
from jitsuin_agent.tokens.worker import Worker

_SLOW_SECONDS = 30


@dataclass
class Device:
    name: str
    config: Pkcs11Config
    guard: PinGuard
    lock: ReadWriteLock = field(default_factory=ReadWriteLock)
    changes: Changes = field(default_factory=Changes)
    restarts: int = 0

    @property
    def slow_seconds(self) -> float:
        """The time allowed for loading a module, a login, or a key that may wait to be touched."""
        return max(self.config.timeout, _SLOW_SECONDS)

    async def open(self, on_silence: Callable[[], None] = lambda: None) -> Worker:
        """A new worker that has found the token. `on_silence` is called while there is no answer.

        A module that is slow to load cannot be told from one that hangs. So the first worker is given time,
        while short-lived others look whether the token has come back without waking it.
        """
        first = await self._spawn()
        attempts = (
            asyncio.create_task(self._load(first, self.slow_seconds)),
            asyncio.create_task(self._overtake(on_silence)),
        )
        winner = None
        try:
            done, _ = await asyncio.wait(attempts, return_when=asyncio.FIRST_COMPLETED)
            winner = done.pop().result()
        finally:
            for attempt in attempts:
                attempt.cancel()
            for outcome in await asyncio.gather(*attempts, return_exceptions=True):
                if isinstance(outcome, Worker) and outcome is not winner:
                    await outcome.stop()
        return winner

    async def _overtake(self, on_silence: Callable[[], None]) -> Worker:
        seconds = self.config.timeout / 2
        await asyncio.sleep(seconds)
        while True:
            try:
                return await self._load(await self._spawn(), seconds)
            except AgentError as error:
                on_silence()
                if error.reason != "TOKEN_TIMEOUT":
                    await asyncio.sleep(seconds)

    async def _spawn(self) -> Worker:
        """A worker that has finished starting, so that a busy machine is not taken for a silent token."""
        environment = dict(self.config.environment)
        if folder := self.config.softhsm_folder:
            softhsm.safeguard(folder)
            environment = softhsm.environment(folder) | environment
        if folder := self.config.tpm_folder:
            environment = tpm.environment(folder, os.environ | environment) | environment
        worker = await Worker.spawn("jitsuin_agent.tokens.pkcs11.driver:Driver", environment)
        await worker.call("ready", seconds=self.slow_seconds)
        return worker

    async def _load(self, worker: Worker, seconds: float) -> Worker:
        try:
            async with self.lock.take():
                await worker.call("open", self.config, seconds=seconds)
        except BaseException:
            await worker.stop()
            raise
        return worker
