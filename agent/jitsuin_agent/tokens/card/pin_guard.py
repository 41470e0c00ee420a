"""Design rule 2 for a card: every PIN on its way to one passes here."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from hmac import compare_digest
from weakref import WeakKeyDictionary

from jitsuin_agent.errors import AgentError, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.card import pins
from jitsuin_agent.tokens.card.facts import Card, Certificates, Role, card_changed
from jitsuin_agent.tokens.card.scheduler import Connection, Scheduler


@dataclass(frozen=True)
class UnlockedPin:
    """A PIN from `unlock`, with the certificates that it gave access to."""

    pin: Pin
    card: Card
    certificates: Certificates
    until: datetime


class PinGuard:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._cards: WeakKeyDictionary[Pin, bytes | None] = WeakKeyDictionary()
        """Every PIN in use, with the identity of the one card that it may go to, once that is known."""
        self._held: dict[Role, UnlockedPin] = {}
        self._expiry: dict[Role, asyncio.TimerHandle] = {}
        self.held_pin_failure = ""
        """Why a held PIN was forgotten before its time."""

    def admit(self, pin: Pin) -> None:
        """A request has come with `pin`. It shares the fate of equal PINs that are tried before it."""
        self._cards.setdefault(pin, None)
        if card := self._scheduler.card_at_work:
            self.notice(card)

    def notice(self, card: Card) -> None:
        """`card` is in the reader, so PINs that still wait for their turn are for it, and not for the next."""
        if card.recognisable:
            self._cards.update({pin: card.identity for pin, identity in self._cards.items() if not identity})

    def bind(self, pin: Pin, card: Card) -> None:
        if self._cards.get(pin) not in (None, card.identity):
            raise card_changed()
        self._cards[pin] = card.identity

    def hold(self, role: Role, pin: Pin, card: Card, certificates: Certificates, seconds: int) -> None:
        self.forget(role)
        self.held_pin_failure = ""
        self._held[role] = UnlockedPin(
            pin, card, certificates, datetime.now(UTC) + timedelta(seconds=seconds)
        )
        self._expiry[role] = asyncio.get_running_loop().call_later(seconds, self.forget, role)

    def held(self, role: Role, card: Card | None = None) -> UnlockedPin | None:
        """What `unlock` left for `role`, provided that it was for `card`."""
        # The timer stands still while the machine sleeps.
        if role in self._held and self._held[role].until <= datetime.now(UTC):
            self.forget(role)
        held = self._held.get(role)
        return held if held and (card is None or card.identity == held.card.identity) else None

    def forget(self, role: Role) -> None:
        if self._held.pop(role, None):
            self._expiry.pop(role).cancel()

    def retire(self, value: str, card: Card, refusal: PinError) -> None:
        """`value` must not go to `card` again, for any request that has already arrived or from `unlock`."""
        for pin, identity in self._cards.items():
            if identity in (None, card.identity) and pins.normalise(pin.value) == value:
                pin.refusal = refusal
        for role, held in list(self._held.items()):
            if held.pin.refusal:
                self.forget(role)
                self.held_pin_failure = "" if refusal.reason == "PIN_CHANGED" else refusal.message

    async def log_in(self, connection: Connection, role: Role, pin: Pin) -> None:
        """Send `pin` unless this connection has accepted it already, or sending is not safe."""
        if pin.refusal:
            raise pin.refusal.with_traceback(None)
        value = pins.checked(role, pin.value)
        self.bind(pin, connection.card)
        if not compare_digest(connection.logins.get(role, ""), value):
            tries = await self._scheduler.call("tries", role)
            if tries == 1 and any(held.pin is pin for held in self._held.values()):
                raise pins.last_try_not_for_held(role)
            if reason_to_withhold := pins.reason_to_withhold(role, tries, allow_last_try=pin.allow_last_try):
                raise reason_to_withhold
            await self._send(connection, role, value)
        # The last try is offered once, not for every later login.
        pin.accepted, pin.allow_last_try = True, False

    async def _send(self, connection: Connection, role: Role, value: str) -> None:
        connection.logins.pop(role, None)
        try:
            tries = await self._scheduler.verify(role, value)
        except Unavailable as error:
            if error.reason == "CARD_CHANGED":
                raise
            refusal = pins.unanswered(role, await self._recount(connection.card, role))
        else:
            if tries is None:
                connection.logins[role] = value
                return
            refusal = pins.rejected(role, tries)
        self.retire(value, connection.card, refusal)
        raise refusal

    async def _recount(self, card: Card, role: Role) -> int | None:
        tries: int | None = None
        with suppress(AgentError):
            if (await self._scheduler.connect(None)).card.identity == card.identity:
                tries = await self._scheduler.call("tries", role)
        return tries
