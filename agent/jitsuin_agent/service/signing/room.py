"""How many items of one batch are worked on at once, and how many go to a worker together."""

import asyncio
import time

_LEAST_PER_WORKER = 16
_RUNS_PER_WORKER = 3
_RUN_SECONDS = 0.1
_LONGEST_RUN = 64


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
        # Results come in bursts, so the speed is taken over many of them, and fades by half each time.
        if self._finished >= self._workers * max(self.run_size, _LEAST_PER_WORKER // 2):
            speed = self._finished / (time.monotonic() - self._since) / self._workers
            self.run_size = max(min(round(speed * _RUN_SECONDS), _LONGEST_RUN), 1)
            self._finished, self._since = self._finished // 2, (self._since + time.monotonic()) / 2
        self._freed.set()
