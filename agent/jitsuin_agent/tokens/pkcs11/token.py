"""A PKCS#11 token as the service sees it: locked, or unlocked with a pool of workers."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from jitsuin_agent.errors import AgentError, BadInput, Overloaded, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin, Session, Token, TokenState, TokenStatus
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.device import Device
from jitsuin_agent.tokens.pkcs11.latch import Latch
from jitsuin_agent.tokens.pkcs11.pin_guard import PinGuard
from jitsuin_agent.tokens.pkcs11.pool import Pool
from jitsuin_agent.tokens.pkcs11.session import KeyMemory, Pkcs11Session

_HOLDS_SECONDS = 1


class Pkcs11Token(Token):
    kind = "pkcs11"

    def __init__(
        self, name: str, config: Pkcs11Config, latch: Path, read_pin: Callable[[], str] | None
    ) -> None:
        self.name = name
        self.width = config.workers
        self._device = Device(name, config, PinGuard(Latch(latch)))
        self._read_pin = read_pin
        self._memory = KeyMemory()
        self._pool: Pool | None = None
        self._locked_by_person = False
        self._unlocked_until: datetime | None = None
        self._relock: asyncio.TimerHandle | None = None
        self._visitors = 0
        self._ending: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        if self._read_pin:
            await self._use_stored(self._read_pin())

    async def stop(self) -> None:
        self._replace_pool(None, Unavailable("AGENT_STOPPING", "The agent is stopping."))
        await asyncio.gather(*self._ending)

    async def reload(self) -> None:
        self._memory.clear()
        if self._read_pin and not self._set_by_person:
            value = self._read_pin()
            if not (self._pool and self._pool.has_pin and self._device.guard.has_adopted(value)):
                await self._use_stored(value)

    def status(self) -> TokenStatus:
        pool, restarts = self._pool, self._device.restarts
        if not pool:
            return TokenStatus(TokenState.LOCKED, self._locked().message, restarts=restarts)
        if isinstance(pool.trouble, PinError):
            state, detail = TokenState.PIN_REJECTED, self._rejected(pool.trouble).message
        elif pool.trouble or pool.stalled or not pool.settled.is_set():
            state, detail = TokenState.UNAVAILABLE, str(pool.trouble or "The token has not answered yet.")
        else:
            state, detail = TokenState.READY, ""
        return TokenStatus(state, detail, pool.workers, self._unlocked_until, pool.queued, restarts)

    async def check(self) -> TokenStatus:
        if not self._pool:
            try:
                await (await self._device.open()).stop()
            except AgentError as error:
                return TokenStatus(TokenState.UNAVAILABLE, error.message)
        return self.status()

    async def unlock(self, pin: Pin, seconds: int, key_label: str) -> None:
        if key_label:
            raise BadInput(
                "FIELD_INVALID",
                f"Token {self.name} has one PIN for all keys. Name no key.",
                field="key_label",
            )
        self._replace_pool(await self._log_in(pin, self.width))
        self._locked_by_person = False
        if seconds:
            self._unlocked_until = datetime.now(UTC) + timedelta(seconds=seconds)
            self._relock = asyncio.get_running_loop().call_later(seconds, self._lock)

    async def lock(self) -> None:
        self._lock()
        if self._ending:
            await asyncio.wait(self._ending)

    async def holds(self, label: str) -> bool | None:
        pool, memory = self._pool, self._memory
        if memory.knows(label):
            return True
        if not pool or pool.trouble:
            return None
        if memory.lacks(label):
            return False
        # A token that is slow to answer must not hold up calls that are meant for another.
        try:
            async with asyncio.timeout(_HOLDS_SECONDS):
                if await Pkcs11Session(self._device, pool, memory, None).find(label, urgent=True):
                    return True
        except TimeoutError:
            pool.stalled = True
            return None
        except AgentError as error:
            return True if error.reason == "KEY_AMBIGUOUS" else None
        memory.miss(label)
        return False

    @asynccontextmanager
    async def session(self, pin: Pin | None) -> AsyncIterator[Session]:
        pool = self._pool
        if pool and not isinstance(pool.trouble, PinError):
            if pool.trouble:
                raise pool.trouble.with_traceback(None)
            yield Pkcs11Session(self._device, pool, self._memory, pin)
            return
        if not pin:
            raise self._rejected(pool.trouble) if pool and pool.trouble else self._locked()
        # The token stays locked for everyone else: this request gets a worker of its own.
        if self._visitors >= self.width:
            raise Overloaded("QUEUE_FULL", f"Token {self.name} is busy with other requests. Try again.")
        self._visitors += 1
        try:
            pool = await self._log_in(pin, 1)
            try:
                yield Pkcs11Session(self._device, pool, self._memory, pin)
            finally:
                self._end(pool, self._locked())
        finally:
            self._visitors -= 1

    @property
    def _set_by_person(self) -> bool:
        """Locked, or unlocked for a time. The PIN file overrides neither."""
        return self._locked_by_person or self._unlocked_until is not None

    async def _use_stored(self, value: str) -> None:
        # This waits for any login that is under way, so the state is read only afterwards.
        pin = await self._device.guard.adopt(value)
        if self._set_by_person:
            return
        pool = self._pool
        if not pool or not pool.has_pin:
            pool = Pool(self._device, pin, self.width)
            self._replace_pool(pool)
            await pool.settled.wait()
        elif not pin.refusal:
            # The PIN was changed on the token and in its file, so the old one must not meet the next worker.
            pool.pin = pin
            pool.recycle()

    async def _log_in(self, pin: Pin, size: int) -> Pool:
        pool = Pool(self._device, pin, size)
        try:
            await pool.settled.wait()
            if pool.trouble:
                raise pool.trouble
        except BaseException:
            self._end(pool, self._locked())
            raise
        return pool

    def _lock(self) -> None:
        self._locked_by_person = True
        self._replace_pool(None, self._locked())

    def _replace_pool(self, pool: Pool | None, reason: AgentError | None = None) -> None:
        if self._relock:
            self._relock.cancel()
        if self._pool:
            self._end(self._pool, reason or Unavailable("TOKEN_GONE", f"Token {self.name} logged in anew."))
        self._pool, self._relock, self._unlocked_until = pool, None, None

    def _end(self, pool: Pool, reason: AgentError) -> None:
        ending = asyncio.create_task(pool.stop(reason))
        self._ending.add(ending)
        ending.add_done_callback(self._ending.discard)

    def _locked(self) -> PinError:
        return PinError("TOKEN_LOCKED", f"Token {self.name} is locked. Run `jitsuin unlock {self.name}`.")

    def _rejected(self, cause: AgentError) -> PinError:
        if cause.reason != "PIN_INCORRECT":
            return PinError(cause.reason, f"Token {self.name}: {cause}", pin_tries_left=cause.pin_tries_left)
        return PinError(
            "PIN_LATCHED",
            f"Token {self.name} rejected the stored PIN, which is not sent again. "
            f"Run `jitsuin unlock {self.name}`, and correct the PIN file if there is one.",
            pin_tries_left=cause.pin_tries_left,
        )
