"""A PKCS#11 token as the service sees it: locked, or unlocked with a pool of workers."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, BadInput, Overloaded, PinError, Unavailable, Unsuitable
from jitsuin_agent.tokens.base import Abilities, Pin, Session, Token, TokenState, TokenStatus
from jitsuin_agent.tokens.pin_rules import Expiry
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
        self._expiry: Expiry | None = None
        self._expired = self._locked()
        """What a pool ends with when the time of its unlock is up."""
        self._visitors = 0
        self._ending: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        if not self._device.config.login:
            self._pool = Pool(self._device, Pin(""), self.width)
            await self._pool.settled.wait()
        elif self._read_pin:
            await self._use_stored(self._read_pin())

    async def stop(self) -> None:
        self._replace_pool(None, Unavailable("AGENT_STOPPING", tr("The agent is stopping.")))
        await asyncio.gather(*self._ending)

    async def reload(self) -> None:
        pool = self._pool
        try:
            if self._read_pin and not self._set_by_person:
                value = self._read_pin()
                if not (pool and pool.has_pin and self._device.guard.has_adopted(value)):
                    await self._use_stored(value)
        finally:
            # The workers log in again only after the PIN file was read, so that an outdated PIN is not sent.
            self._memory.clear()
            if pool:
                pool.reload()

    def status(self) -> TokenStatus:
        pool, restarts = self._shared_pool(), self._device.restarts
        if not pool:
            return TokenStatus(TokenState.LOCKED, self._locked().message, restarts=restarts)
        if isinstance(pool.failure, PinError):
            state, detail = TokenState.PIN_REJECTED, self._rejected(pool.failure).message
        elif pool.failure or pool.stalled or not pool.settled.is_set():
            state, detail = TokenState.UNAVAILABLE, str(pool.failure or tr("The token has not answered yet."))
        else:
            state, detail = TokenState.READY, ""
        until = self._expiry.until if self._expiry else None
        return TokenStatus(state, detail, pool.workers, until, pool.queued, restarts)

    async def check(self) -> TokenStatus:
        if not self._pool:
            try:
                await (await self._device.open()).stop()
            except AgentError as error:
                return TokenStatus(TokenState.UNAVAILABLE, error.message)
        return self.status()

    async def abilities(self) -> Abilities:
        worker = await self._device.open()
        try:
            abilities: Abilities = await worker.call("abilities", seconds=self._device.slow_seconds)
        finally:
            await worker.stop()
        return abilities

    async def unlock(self, pin: Pin, seconds: int, key_label: str) -> None:
        self._require_login()
        if key_label:
            raise BadInput(
                "FIELD_INVALID",
                tr("Token {name} has one PIN for all keys. Name no key.", name=self.name),
                field="key_label",
            )
        self._device.guard.admit(pin)
        fresh = await self._log_in(pin, self.width)
        pool = self._shared_pool()
        if pool and pool.has_pin and not pool.failure:
            # Requests are using these workers, so they stay. The new login has shown that the PIN is right.
            pool.pin = pin
            self._end(fresh, self._locked())
        else:
            self._replace_pool(fresh)
        self._locked_by_person = False
        self._expire_in(seconds)

    async def lock(self) -> None:
        self._require_login()
        self._lock(self._locked())
        if self._ending:
            await asyncio.wait(self._ending)

    async def holds(self, label: str) -> bool | None:
        pool, memory = self._shared_pool(), self._memory
        if memory.knows(label):
            return True
        if not pool or pool.failure:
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
        if pin:
            self._device.guard.admit(pin)
        async with AsyncExitStack() as visit:
            pool, turn = self._shared_pool(), asyncio.Lock()
            if not pool or isinstance(pool.failure, PinError):
                if not pin:
                    raise self._rejected(pool.failure) if pool and pool.failure else self._locked()
                pool = await visit.enter_async_context(self._visit(pin))
            elif pool.failure:
                raise pool.failure.with_traceback(None)
            current = pool

            async def renew() -> Pool:
                """The pool to use now.

                When an unlock ends, a request that brought its own PIN logs in with that and goes on.
                """
                nonlocal current
                self._shared_pool()
                async with turn:
                    if pin and current.failure is self._expired:
                        current = await visit.enter_async_context(self._visit(pin))
                return current

            yield Pkcs11Session(self._device, pool, self._memory, pin, renew)

    @asynccontextmanager
    async def _visit(self, pin: Pin) -> AsyncIterator[Pool]:
        """A worker for one request alone. The token stays locked for everyone else."""
        if pin.refusal:
            raise pin.refusal.with_traceback(None)
        if self._visitors >= self.width:
            raise Overloaded(
                "QUEUE_FULL", tr("Token {name} is busy with other requests. Try again.", name=self.name)
            )
        self._visitors += 1
        try:
            pool = await self._log_in(pin, 1)
            try:
                yield pool
            finally:
                self._end(pool, self._locked())
        finally:
            self._visitors -= 1

    def _require_login(self) -> None:
        """Refuse to lock or unlock a token that takes no PIN, as any PIN would open that lock."""
        if not self._device.config.login:
            raise Unsuitable(
                "TOKEN_CANNOT",
                tr(
                    "Token {name} has `login = false`, so no PIN can lock or unlock it. "
                    "To end its use, stop the agent.",
                    name=self.name,
                ),
            )

    def _shared_pool(self) -> Pool | None:
        """The workers that serve everyone, unless the time of their unlock is up."""
        if self._expiry:
            self._expiry.enforce()
        return self._pool

    @property
    def _set_by_person(self) -> bool:
        """Locked, or unlocked for a time. The PIN file overrides neither."""
        return self._locked_by_person or self._expiry is not None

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
            if pool.failure:
                raise pool.failure
        except BaseException:
            self._end(pool, self._locked())
            raise
        return pool

    def _expire_in(self, seconds: int) -> None:
        """Lock the token again after `seconds`, or never if that is 0."""
        if self._expiry:
            self._expiry.cancel()
        self._expiry = Expiry(seconds, lambda: self._lock(self._expired)) if seconds else None

    def _lock(self, reason: PinError) -> None:
        self._locked_by_person = True
        self._replace_pool(None, reason)

    def _replace_pool(self, pool: Pool | None, reason: AgentError | None = None) -> None:
        self._expire_in(0)
        if self._pool:
            self._end(
                self._pool,
                reason or Unavailable("TOKEN_GONE", tr("Token {name} logged in anew.", name=self.name)),
            )
        self._pool = pool

    def _end(self, pool: Pool, reason: AgentError) -> None:
        ending = asyncio.create_task(pool.stop(reason))
        self._ending.add(ending)
        ending.add_done_callback(self._ending.discard)

    def _locked(self) -> PinError:
        return PinError(
            "TOKEN_LOCKED", tr("Token {name} is locked. Run `jitsuin unlock {name}`.", name=self.name)
        )

    def _rejected(self, cause: AgentError) -> PinError:
        if cause.reason != "PIN_INCORRECT":
            return PinError(
                cause.reason,
                tr("Token {name}: {cause}", name=self.name, cause=cause),
                pin_tries_left=cause.pin_tries_left,
            )
        return PinError(
            "PIN_LATCHED",
            tr(
                "Token {name} rejected the stored PIN, which is not sent again. "
                "Run `jitsuin unlock {name}`, and correct the PIN file if there is one.",
                name=self.name,
            ),
            pin_tries_left=cause.pin_tries_left,
        )
