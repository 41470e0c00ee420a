"""Which jobs may use a processor now. There are `workers` places, and a job that waits for the daemon holds none.

Large jobs leave one place to small ones. A small job that turns out to be costly is paused in turns with the
others, so a few kilobytes cannot hold a place until their cap on processor time. Callers are served in rotation.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

SLICE_SECONDS = 0.25
_HEAD_START_SECONDS = 1
"""In the queue, a job that has waited for the daemon moves up by this much, and a paused job moves back."""


@dataclass(eq=False)
class Turn:
    """One job's claim on a place."""

    caller: str
    large: bool
    seconds: float = 0
    """How long the job has held a place."""
    _set_paused: Callable[[bool], None] = lambda paused: None
    _rank: float = 0
    _since: float = 0
    _paused: bool = False
    _overdue: bool = False
    _timer: asyncio.TimerHandle | None = None
    _granted: asyncio.Event = field(default_factory=asyncio.Event)

    def attach(self, set_paused: Callable[[bool], None]) -> None:
        """The job has its worker. It may have lost its place while it waited for that."""
        self._set_paused = set_paused
        if self._paused:
            set_paused(True)


class Scheduler:
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._running: set[Turn] = set()
        self._waiting: set[Turn] = set()
        self._last_served: defaultdict[str, float] = defaultdict(float)

    def resize(self, workers: int) -> None:
        self._workers = workers
        self._dispatch()

    @asynccontextmanager
    async def running(self, turn: Turn) -> AsyncIterator[None]:
        try:
            await self._enter(turn, time.monotonic())
            yield
        finally:
            self._leave(turn)

    @asynccontextmanager
    async def waiting(self, turn: Turn) -> AsyncIterator[None]:
        """Give up the job's place while it waits for the daemon.

        A large job keeps its place through a short wait, as it would otherwise queue behind every other large job after
        each request.
        """
        timer = asyncio.get_running_loop().call_later(
            SLICE_SECONDS if turn.large else 0.005, self._leave, turn
        )
        try:
            yield
        finally:
            timer.cancel()
        if turn not in self._running and turn not in self._waiting:
            await self._enter(turn, time.monotonic() - _HEAD_START_SECONDS)

    async def _enter(self, turn: Turn, rank: float) -> None:
        turn._rank = rank
        turn._granted.clear()
        self._waiting.add(turn)
        self._dispatch()
        await turn._granted.wait()

    def _leave(self, turn: Turn) -> None:
        self._stop(turn)
        self._waiting.discard(turn)
        self._resume(turn)
        self._dispatch()

    def _dispatch(self) -> None:
        while self._waiting:
            if turn := self._next(self._running):
                self._start(turn)
                continue
            overdue = next((turn for turn in self._running if turn._overdue), None)
            if not overdue or not (turn := self._next(self._running - {overdue})):
                return
            self._pause(overdue)
            self._start(turn)

    def _next(self, running: Collection[Turn]) -> Turn | None:
        large = sum(turn.large for turn in running)
        # With one worker, a small job gets a second place beside a large one.
        fits = {
            True: large < max(self._workers - 1, 1) and len(running) < self._workers,
            False: len(running) < max(self._workers, large + 1),
        }
        fitting = (turn for turn in self._waiting if fits[turn.large])
        return min(fitting, key=lambda turn: (self._last_served[turn.caller], turn._rank), default=None)

    def _start(self, turn: Turn) -> None:
        self._waiting.remove(turn)
        self._running.add(turn)
        self._last_served[turn.caller] = turn._since = time.monotonic()
        if not turn.large:
            turn._timer = asyncio.get_running_loop().call_later(SLICE_SECONDS, self._end_slice, turn)
        self._resume(turn)
        turn._granted.set()

    def _end_slice(self, turn: Turn) -> None:
        turn._overdue = True
        self._dispatch()

    def _pause(self, turn: Turn) -> None:
        self._stop(turn)
        turn._paused, turn._rank = True, time.monotonic() + _HEAD_START_SECONDS
        turn._set_paused(True)
        self._waiting.add(turn)

    def _resume(self, turn: Turn) -> None:
        if turn._paused:
            turn._paused = False
            turn._set_paused(False)

    def _stop(self, turn: Turn) -> None:
        if turn in self._running:
            self._running.remove(turn)
            turn.seconds += time.monotonic() - turn._since
            turn._overdue = False
            if turn._timer:
                turn._timer.cancel()
