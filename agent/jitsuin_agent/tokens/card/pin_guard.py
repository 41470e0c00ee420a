"""Design rule 2 for a card: every PIN on its way to one passes here."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hmac import compare_digest
from weakref import WeakKeyDictionary

from jitsuin_agent.errors import AgentError, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.card import pins
from jitsuin_agent.tokens.card.facts import Card, Certificates, Role, card_changed
from jitsuin_agent.tokens.card.scheduler import Connection, Scheduler
from jitsuin_agent.tokens.pin_rules import Expiry, PinsInUse


@dataclass(frozen=True)
class UnlockedPin:
    """A PIN from `unlock`, with the certificates that it gave access to."""

    pin: Pin
    card: Card
    certificates: Certificates
    expiry: Expiry


class PinGuard:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._in_use = PinsInUse(pins.normalise)
        self._cards: WeakKeyDictionary[Pin, bytes] = WeakKeyDictionary()
        """The identity of the one card that each PIN may go to, once that is known."""
        self._held: dict[Role, UnlockedPin] = {}
        self.held_pin_failure = ""
        """Why a held PIN was forgotten before its time."""

    def admit(self, pin: Pin) -> None:
        """A request has come with `pin`. It shares the fate of equal PINs that are tried before it."""
        self._in_use.add(pin)
        if card := self._scheduler.card_at_work:
            self.notice(card)

    def notice(self, card: Card) -> None:
        """`card` is in the reader, so PINs that still wait for their turn are for it, and not for the next."""
        if card.recognisable:
            for pin in self._in_use:
                self._cards.setdefault(pin, card.identity)

    def bind(self, pin: Pin, card: Card) -> None:
        if self._cards.setdefault(pin, card.identity) != card.identity:
            raise card_changed()

    def hold(self, role: Role, pin: Pin, card: Card, certificates: Certificates, seconds: int) -> None:
        self.forget(role)
        self.held_pin_failure = ""
        self._held[role] = UnlockedPin(pin, card, certificates, Expiry(seconds, partial(self.forget, role)))

    def held(self, role: Role, card: Card | None = None) -> UnlockedPin | None:
        """What `unlock` left for `role`, provided that it was for `card`."""
        if role in self._held:
            self._held[role].expiry.enforce()
        held = self._held.get(role)
        return held if held and (card is None or card.identity == held.card.identity) else None

    def forget(self, role: Role) -> None:
        if held := self._held.pop(role, None):
            held.expiry.cancel()

    def retire(self, value: str, card: Card, refusal: PinError) -> None:
        """`value` must not go to `card` again, for any request that has already arrived or from `unlock`."""
        for pin in self._in_use.equal_to(value):
            if self._cards.get(pin) in (None, card.identity):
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
