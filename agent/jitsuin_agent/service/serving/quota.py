"""One caller's share of the agent: its rate, its calls under way, and its streams that wait on it."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import itemgetter

from jitsuin._language import tr
from jitsuin_agent.errors import Overloaded, Unavailable

_EVICTABLE_AFTER_SECONDS = 1
_PROGRESS_BYTES = 64 << 10


@dataclass
class IdleTime:
    """How long a stream has waited on its client since it last got somewhere. A trickle does not count."""

    seconds: float = 0
    received: int = 0
    evicted: bool = False

    def receive(self, size: int) -> None:
        self.received += size
        if self.received >= _PROGRESS_BYTES:
            self.reset()

    def reset(self) -> None:
        self.seconds, self.received = 0, 0


class Quota:
    def __init__(self) -> None:
        self._paid_until = 0.0
        self._under_way = {False: 0, True: 0}
        self._waiting: dict[asyncio.Timeout, tuple[float, IdleTime]] = {}
        self._last_overload = 0.0

    def charge(self, rate: float) -> None:
        """Count one call against `rate` a second, which allows bursts of one second's worth."""
        if wait := self._reserve(rate, queue=False):
            raise Overloaded(
                "RATE_LIMITED",
                tr("This client may make {rate:g} calls a second. Slow down.", rate=rate),
                retry_at=datetime.now(UTC) + timedelta(seconds=wait),
            )

    async def pace(self, rate: float) -> None:
        """Like `charge` for an item of a batch, which waits for its turn instead of failing."""
        if wait := self._reserve(rate, queue=True):
            await asyncio.sleep(wait)

    def _reserve(self, rate: float, *, queue: bool) -> float:
        if not rate:
            return 0
        now, cost = time.monotonic(), 1 / rate
        paid_until = max(self._paid_until, now) + cost
        wait = max(paid_until - now - max(1, cost) - 1e-6, 0)
        if queue or not wait:
            self._paid_until = paid_until
        return wait

    @contextmanager
    def place(self, limit: int, *, stream: bool) -> Iterator[None]:
        """Hold one of `limit` places. If none is free, a new stream takes the place of an idle or slow one."""
        if self._under_way[stream] >= limit and not (stream and self._evict_idlest()):
            kind = tr("streams") if stream else tr("calls")
            raise Overloaded(
                "QUEUE_FULL",
                tr("This client already has {limit} {kind} under way. Try again.", limit=limit, kind=kind),
            )
        self._under_way[stream] += 1
        try:
            yield
        finally:
            self._under_way[stream] -= 1

    @asynccontextmanager
    async def waiting_on_client(self, seconds: float, idle: IdleTime | None = None) -> AsyncIterator[None]:
        since, idle = time.monotonic(), idle or IdleTime()
        if idle.evicted:
            # It may still hand over what is finished, if its client takes that promptly.
            seconds = min(seconds, _EVICTABLE_AFTER_SECONDS)
        try:
            async with asyncio.timeout(seconds) as timeout:
                self._waiting[timeout] = since, idle
                try:
                    yield
                finally:
                    self._waiting.pop(timeout, None)
                    idle.seconds += time.monotonic() - since
        except TimeoutError:
            raise Unavailable(
                "STREAM_IDLE", tr("The stream was closed, as its client left it idle.")
            ) from None

    def _evict_idlest(self) -> bool:
        now = time.monotonic()
        waits = {timeout: wait for timeout, wait in self._waiting.items() if not timeout.expired()}
        candidates = [(now - since + one.seconds, one) for since, one in waits.values() if not one.evicted]
        seconds, idlest = max(candidates, key=itemgetter(0), default=(0, None))
        if idlest is None or seconds < _EVICTABLE_AFTER_SECONDS:
            return False
        idlest.evicted = True
        # A stream may be waiting both to read and to write.
        for timeout, (_, idle) in waits.items():
            if idle is idlest:
                timeout.reschedule(0)
        return True

    def overload_is_news(self) -> bool:
        """True at most once a second, so that a flood of refusals cannot fill the audit log."""
        if time.monotonic() - self._last_overload < 1:
            return False
        self._last_overload = time.monotonic()
        return True
