"""How many items of one batch are worked on at once, and how many go to a worker together."""

import asyncio
import time

_LEAST_PER_WORKER = 16
_SECONDS_OF_WORK = 0.1
_RUNS_PER_WORKER = 4
_LONGEST_RUN = 32


class Room:
    """Follows the token's speed: enough to keep it busy, and never so much that other callers wait long."""

    def __init__(self, workers: int) -> None:
        self.run_size = 1
        self._workers = workers
        self._taken = self._finished = 0
        self._since = time.monotonic()
        self._freed = asyncio.Event()

    async def take(self, count: int) -> None:
        while self._taken >= self._workers * max(_RUNS_PER_WORKER * self.run_size, _LEAST_PER_WORKER):
            self._freed.clear()
            await self._freed.wait()
        self._taken += count

    def free(self, count: int) -> None:
        self._taken -= count
        self._finished += count
        seconds = time.monotonic() - self._since
        if seconds > _SECONDS_OF_WORK / 2:
            per_worker = self._finished / seconds / self._workers * _SECONDS_OF_WORK
            self.run_size = max(min(round(per_worker / _RUNS_PER_WORKER), _LONGEST_RUN), 1)
            self._finished, self._since = 0, time.monotonic()
        self._freed.set()
