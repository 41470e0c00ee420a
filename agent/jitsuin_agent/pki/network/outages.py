"""Leaving a service in peace while it fails: a circuit breaker for each address.

async with outages.of(address).asking(NetworkError):
    response = await network.get(url, max_size=size)
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.pki.clock import show, system_clock
from jitsuin_agent.pki.network.address import Address

log = logging.getLogger(__name__)

FAILURES_IN_A_ROW = 3
FIRST_PAUSE = 5.0
LONGEST_PAUSE = 60.0
"""In seconds. The pause doubles each time that the service is tried and fails again."""
_TRIAL_SECONDS = 2
"""How long other calls wait to hear whether the service is back."""
_SLOW_SECONDS = 5
_FORGET_SECONDS = 600
_MAX_SERVICES = 1024


class Paused(Unavailable):
    """The service is not being asked. The reason is that of its last failure."""


@dataclass
class Outage:
    """How one service has fared of late."""

    address: Address
    failures: int = 0
    cause: Unavailable | None = None
    retry_at: datetime | None = None
    """Set from the start of a pause until the service has answered again."""
    _ends: float = 0
    _pause: float = 0
    _trial: asyncio.Event | None = None
    _started: list[float] = field(default_factory=list)

    @property
    def is_paused(self) -> bool:
        return time.monotonic() < self._ends and self.retry_at is not None

    @property
    def warning(self) -> str:
        if self.is_paused:
            return self.refusal().message
        if self._started and time.monotonic() - self._started[0] > _SLOW_SECONDS:
            return tr(
                "{address} has left a request unanswered for over {seconds} seconds.",
                address=self.address,
                seconds=_SLOW_SECONDS,
            )
        return self.cause.message if self.cause and time.monotonic() < self._ends + _FORGET_SECONDS else ""

    def refusal(self) -> Paused:
        assert self.cause
        assert self.retry_at
        if self.is_paused:
            retry_at, sequel = (
                self.retry_at,
                tr("The agent will not ask it again before {retry_at}.", retry_at=show(self.retry_at)),
            )
        else:
            retry_at, sequel = None, tr("The agent is trying it again, and has no answer yet.")
        return Paused(
            self.cause.reason,
            tr("{cause} {sequel}", cause=self.cause.message, sequel=sequel),
            retry_at=retry_at,
        )

    async def require_available(self) -> None:
        if self._trial:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._trial.wait(), _TRIAL_SECONDS)
        if self.retry_at and (self.is_paused or self._trial):
            raise self.refusal()

    @asynccontextmanager
    async def asking(self, failures: type[Unavailable]) -> AsyncIterator[None]:
        await self.require_available()
        # After a pause, one request finds out for all whether the service is back.
        trial = self._trial = asyncio.Event() if self.retry_at else None
        self._started.append(started := time.monotonic())
        try:
            yield
        except failures as error:
            self._fail(error)
            if self.is_paused:
                raise self.refusal() from None
            raise
        else:
            # A request that left before the pause says nothing against a Retry-After.
            if not self.is_paused:
                self.failures, self.cause, self.retry_at, self._pause = 0, None, None, 0
        finally:
            self._started.remove(started)
            if trial:
                self._trial = None
                trial.set()

    def _fail(self, error: Unavailable) -> None:
        now, seconds = system_clock(), 0.0
        self.failures += 1
        if self.is_paused and not (error.retry_at and self.retry_at and error.retry_at > self.retry_at):
            return
        if error.retry_at:
            seconds = max((error.retry_at - now).total_seconds(), 0)
        elif self.failures >= FAILURES_IN_A_ROW:
            seconds = self._pause = min(2 * self._pause or FIRST_PAUSE, LONGEST_PAUSE)
        self.cause, self._ends = Unavailable(error.reason, error.message), time.monotonic() + seconds
        if seconds:
            self.retry_at = now + timedelta(seconds=seconds)
            facts = {"service": str(self.address), "reason": error.reason, "seconds": round(seconds)}
            log.warning("service paused", extra=facts)


class Outages:
    """The outage of each service. It belongs to one event loop."""

    def __init__(self) -> None:
        self._known: dict[Address, Outage] = {}

    def of(self, address: Address) -> Outage:
        outage = self._known.pop(address, Outage(address))
        self._known[address] = outage
        if len(self._known) > _MAX_SERVICES:
            del self._known[next(iter(self._known))]
        return outage

    def failing(self) -> list[Outage]:
        return [outage for outage in self._known.values() if outage.warning]
