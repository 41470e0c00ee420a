"""The two rules for PINs that every kind of token shares (design rule 2)."""

import asyncio
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from weakref import WeakSet

from jitsuin._language import spelled
from jitsuin_agent.tokens.base import Pin

ALLOW_LAST_TRY = spelled(
    "--allow-last-try",
    python="jitsuin.Pin(…, allow_last_try=True)",
    node="pin: { value, allowLastTry: true }",
)

_LOOK_SECONDS = 1


class PinsInUse:
    """Every PIN that may yet be sent to one token. Equal ones share a rejection, and so spend one try.

    A PIN is added when its request arrives. One that arrives after the rejection is a new attempt.
    """

    def __init__(self, normalise: Callable[[str], str] = str) -> None:
        self._normalise = normalise
        self._pins: WeakSet[Pin] = WeakSet()

    def __iter__(self) -> Iterator[Pin]:
        return iter(self._pins)

    def add(self, pin: Pin) -> None:
        self._pins.add(pin)

    def equal_to(self, value: str) -> set[Pin]:
        wanted = self._normalise(value)
        return {pin for pin in self._pins if self._normalise(pin.value) == wanted}


class Expiry:
    """Calls `end` when an unlock's time is up, by whichever clock gets there first.

    The monotonic clock stands still while the machine sleeps, and the wall clock can be set back.
    """

    def __init__(self, seconds: int, end: Callable[[], None]) -> None:
        self.until = datetime.now(UTC) + timedelta(seconds=seconds)
        self._monotonic_until = time.monotonic() + seconds
        self._end = end
        self._timer: asyncio.TimerHandle | None = None
        self._look_later()

    def enforce(self) -> None:
        """Call this before each use of the login, which may come before the timer's next look."""
        if self._timer and self._seconds_left() <= 0:
            self.cancel()
            self._end()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _seconds_left(self) -> float:
        return min((self.until - datetime.now(UTC)).total_seconds(), self._monotonic_until - time.monotonic())

    def _look_later(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(
            min(self._seconds_left(), _LOOK_SECONDS), self._look
        )

    def _look(self) -> None:
        self._look_later()
        self.enforce()
