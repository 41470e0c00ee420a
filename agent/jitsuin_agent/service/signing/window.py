"""How many items of one batch are worked on at once, and how many go to a worker together."""

import asyncio

_LEAST_PER_WORKER = 16
_RUNS_PER_WORKER = 3
_RUN_SECONDS = 0.1
_LONGEST_RUN = 64


def run_size(speed: float) -> int:
    """For `speed` signatures a second: enough to keep a worker busy, but not to keep other callers waiting."""
    return max(min(int(speed * _RUN_SECONDS), _LONGEST_RUN), 1)


class Window:
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._taken = 0
        self._freed = asyncio.Event()

    async def take(self, count: int, full_run: int) -> None:
        """Wait until `count` items may start.

        The window is sized by `full_run`, so that a short last run does not have to wait for all the earlier ones.
        """
        await self._wait_for_fewer_than(self._workers * max(_RUNS_PER_WORKER * full_run, _LEAST_PER_WORKER))
        self._taken += count

    async def wait_for_earlier_items(self) -> None:
        """Wait until every item but the newest has been answered."""
        await self._wait_for_fewer_than(2)

    def free(self, count: int) -> None:
        self._taken -= count
        self._freed.set()

    async def _wait_for_fewer_than(self, count: int) -> None:
        while self._taken >= count:
            self._freed.clear()
            await self._freed.wait()
