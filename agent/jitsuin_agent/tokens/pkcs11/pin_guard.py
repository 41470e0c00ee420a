"""Design rule 2: every PIN on its way to a PKCS#11 token passes here, one at a time."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any
from weakref import WeakKeyDictionary

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, PinError, Unavailable
from jitsuin_agent.tokens.base import Pin
from jitsuin_agent.tokens.pin_rules import ALLOW_LAST_TRY, PinsInUse
from jitsuin_agent.tokens.pkcs11.latch import Latch

_BY_COUNTER = ("PIN_BLOCKED", "PIN_LAST_TRY")


class PinCounter(Enum):
    """What a token's flags say about wrong PINs since the last right one. Not every token sets them."""

    FULL = auto()
    LOW = auto()
    LAST_TRY = auto()
    BLOCKED = auto()

    @staticmethod
    def blocked() -> PinError:
        return PinError(
            "PIN_BLOCKED",
            tr(
                "The token's PIN is blocked after too many wrong ones. "
                "A TPM lifts its lockout after a while, or at `tpm2_dictionarylockout --clear-lockout`; "
                "another token's security officer can reset the PIN. "
                "Then run `jitsuin-agent reload`, or `jitsuin unlock`."
            ),
            pin_tries_left=0,
        )


def reason_to_withhold(pin: Pin, counter: PinCounter, unanswered: int, *, stored: bool) -> PinError | None:
    """Why `pin` must not be sent now, after `unanswered` logins with it that ended in a crash or a fault."""
    if counter is PinCounter.BLOCKED:
        return PinCounter.blocked()
    if counter is PinCounter.LAST_TRY and not pin.allow_last_try:
        return PinError(
            "PIN_LAST_TRY",
            tr(
                "One more wrong PIN blocks the token, so none was sent. If you are sure, use {option}.",
                option=ALLOW_LAST_TRY,
            ),
            pin_tries_left=1,
        )
    # A lost login was most likely not a rejection if the token counts none, and the PIN worked before.
    limit = 5 if pin.accepted else 2 if stored else 1
    if unanswered and (counter is not PinCounter.FULL or unanswered >= limit):
        return PinError(
            "PIN_UNANSWERED",
            tr(
                "A login was cut short and may have been rejected, so the PIN is not sent again. "
                "Supply it with `jitsuin unlock`."
            ),
        )
    return None


class PinGuard:
    def __init__(self, latch: Latch) -> None:
        self._latch = latch
        self._turn = asyncio.Lock()
        self._stored: Pin | None = None
        self._in_use = PinsInUse()
        self._unanswered: WeakKeyDictionary[Pin, int] = WeakKeyDictionary()

    def admit(self, pin: Pin) -> None:
        """A request has come with `pin`. It shares the fate of equal PINs that are tried before it."""
        self._in_use.add(pin)

    def has_adopted(self, value: str) -> bool:
        return self._stored is not None and self._stored.value == value

    async def adopt(self, value: str) -> Pin:
        """The PIN file's contents as a PIN, which is refused from the start if the latch holds it."""
        async with self._turn:
            known = self._stored
            # A refusal stands, unless it came from the token's counter, which may have been reset since.
            if known and known.value == value and known.refusal and known.refusal.reason not in _BY_COUNTER:
                return known
            pin = self._stored = Pin(value)
            self.admit(pin)
            try:
                await asyncio.to_thread(self._latch.load)
                if await asyncio.to_thread(self._latch.holds, value):
                    raise PinError(
                        "PIN_LATCHED",
                        tr(
                            "The token has rejected the PIN in its PIN file, which is not sent again. "
                            "Correct the file and run `jitsuin-agent reload`, or use `jitsuin unlock`."
                        ),
                    )
            except PinError as error:
                pin.refusal = error
            if self._latch.unanswered:
                self._unanswered[pin] = self._latch.unanswered
            return pin

    async def send(
        self, pin: Pin, read_counter: Callable[[], Awaitable[PinCounter]], login: Callable[[], Awaitable[Any]]
    ) -> Any:
        """Run `login`, which sends `pin`, unless that would risk a try that no person has offered."""
        async with self._turn:
            if not pin.refusal:
                unanswered = self._unanswered.get(pin, 0)
                pin.refusal = reason_to_withhold(
                    pin, await read_counter(), unanswered, stored=pin is self._stored
                )
            if pin.refusal:
                self._unanswered.pop(pin, None)
                raise pin.refusal.with_traceback(None)
            # The last try is offered once, not for every later login of a worker.
            pin.allow_last_try = False
            return await self._send(pin, login)

    async def _send(self, pin: Pin, login: Callable[[], Awaitable[Any]]) -> Any:
        stored = self._stored if self._stored and self._stored.value == pin.value else None

        async def note(change: Callable[..., None], *arguments: str) -> None:
            # If this fails, the note made before the login stands, and that errs on the safe side.
            if stored:
                with suppress(Unavailable):
                    await asyncio.to_thread(change, *arguments)

        if stored:
            await asyncio.to_thread(self._latch.begin)
        try:
            result = await login()
        except PinError as error:
            self._conclude(pin, error)
            # During a lockout the token refuses every PIN, the right one too.
            if error.reason == "PIN_BLOCKED":
                await note(self._latch.withdraw)
            else:
                await note(self._latch.reject, pin.value)
            raise
        except BaseException as error:
            if _never_reached_the_pin_check(error):
                await note(self._latch.withdraw)
            else:
                for equal in self._in_use.equal_to(pin.value):
                    self._unanswered[equal] = self._unanswered.get(equal, 0) + 1
            raise
        self._conclude(pin, None)
        pin.accepted = True
        await note(self._latch.accept, pin.value)
        return result

    def _conclude(self, pin: Pin, refusal: PinError | None) -> None:
        for equal in self._in_use.equal_to(pin.value):
            self._unanswered.pop(equal, None)
            equal.refusal = refusal


def _never_reached_the_pin_check(error: BaseException) -> bool:
    return error.reason == "TOKEN_GONE" if isinstance(error, Unavailable) else isinstance(error, AgentError)
