"""A My Number card as the service sees it: whichever card is in the reader when a request comes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, BadInput, Unavailable
from jitsuin_agent.tokens.base import Pin, Token, TokenState, TokenStatus
from jitsuin_agent.tokens.card.config import MAX_UNLOCK_SECONDS, CardConfig
from jitsuin_agent.tokens.card.facts import CardReport, Role
from jitsuin_agent.tokens.card.pin_guard import PinGuard
from jitsuin_agent.tokens.card.scheduler import Scheduler
from jitsuin_agent.tokens.card.session import CardSession

_LOOK_SECONDS = 1


class CardToken(Token):
    kind = "mynumber"
    is_card = True

    def __init__(self, name: str, config: CardConfig) -> None:
        self.name = name
        self._config = config
        self._scheduler = Scheduler(config)
        self._guard = PinGuard(self._scheduler)
        self._watcher: asyncio.Task[None] | None = None

    async def start(self) -> None:
        await self.reload()
        self._watcher = asyncio.create_task(self._watch())

    async def stop(self) -> None:
        if self._watcher:
            self._watcher.cancel()
        self._forget_pins()
        await self._scheduler.stop()

    async def reload(self) -> None:
        await self._scheduler.look()

    def status(self) -> TokenStatus:
        scheduler, failure = self._scheduler, self._guard.held_pin_failure
        until = max((held.expiry.until for role in Role if (held := self._guard.held(role))), default=None)
        supervisor = scheduler.supervisor
        if error := scheduler.failure:
            state, detail = TokenState.UNAVAILABLE, error.message
        elif until:
            state, detail = TokenState.READY, ""
        elif failure:
            state, detail = (
                TokenState.PIN_REJECTED,
                tr("The held PIN is forgotten. {failure}", failure=failure),
            )
        else:
            state = TokenState.LOCKED
            detail = tr(
                "Give the card's PIN with each request, or run `jitsuin unlock {name}`.", name=self.name
            )
        return TokenStatus(
            state, detail, int(supervisor.has_worker), until, scheduler.queued, supervisor.restarts
        )

    async def check(self) -> TokenStatus:
        try:
            await self.report()
        except AgentError as error:
            return TokenStatus(TokenState.UNAVAILABLE, error.message)
        return self.status()

    async def unlock(self, pin: Pin, seconds: int, key_label: str) -> None:
        role = Role.named(key_label)
        if seconds > MAX_UNLOCK_SECONDS:
            raise BadInput(
                "FIELD_INVALID",
                tr("A card's PIN is held for at most {limit:,} seconds.", limit=MAX_UNLOCK_SECONDS),
                field="seconds",
            )
        async with self.session(pin) as session:
            await session.unlock(role, pin, seconds or self._config.unlock_seconds)

    async def lock(self) -> None:
        self._forget_pins()
        await self._scheduler.log_out()
        # An unlocking that was under way has finished by now.
        self._forget_pins()
        if unconfirmed := self._scheduler.supervisor.unconfirmed:
            raise Unavailable(
                unconfirmed.reason,
                tr("The agent has forgotten the PIN. {unconfirmed}", unconfirmed=unconfirmed),
            )

    async def holds(self, label: str) -> bool:
        # With or without a card, so that a bare label never changes its meaning as cards come and go.
        return Role.of(label) is not None

    @asynccontextmanager
    async def session(self, pin: Pin | None) -> AsyncIterator[CardSession]:
        session = CardSession(self.name, self._scheduler, self._guard, pin)
        try:
            yield session
        finally:
            await session.close()

    async def report(self) -> CardReport:
        """The card, its certificates and its counters. No PIN is sent."""
        async with self.session(None) as session:
            return await session.report()

    async def change_pin(self, role: Role, pin: Pin, new_pin: str) -> None:
        async with self.session(pin) as session:
            await session.change_pin(role, pin, new_pin)

    def _forget_pins(self) -> None:
        self._guard.held_pin_failure = ""
        for role in Role:
            self._guard.forget(role)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self.reload()
