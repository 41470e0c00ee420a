"""The results that the agent remembers for callers who may ask again, within bounds of time and size."""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jitsuin_agent.documents.spool import DiskSpace, Spool
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.signing.signed import Signed

LIMITS = {"plain": 10 << 20, "stamped": 64 << 20, "spooled": 1 << 30}
"""Bytes for each caller. Each kind has its own limit, so that many free signatures cannot push out a paid one."""
_OVERHEAD = 700
_SWEEP_SECONDS = 10


class Place(NamedTuple):
    caller: str
    request_id: str
    item: Hashable


@dataclass(slots=True)
class Result:
    place: Place
    fingerprint: Hashable
    outcome: Signed | AgentError
    expires: float
    size: int


@dataclass
class _Shelf:
    results: deque[Result] = field(default_factory=deque)
    size: int = 0


class Results:
    def __init__(self, disk: DiskSpace) -> None:
        self.running: dict[Place, asyncio.Task[object]] = {}
        self._disk = disk
        self._by_place: dict[Place, Result] = {}
        self._requests: Counter[tuple[str, str]] = Counter()
        self._shelves: defaultdict[tuple[str, str], _Shelf] = defaultdict(_Shelf)
        self._timer: asyncio.TimerHandle | None = None

    def knows(self, caller: str, request_id: str) -> bool:
        return (caller, request_id) in self._requests or any(
            place[:2] == (caller, request_id) for place in self.running
        )

    def get(self, place: Place) -> Result | None:
        result = self._by_place.get(place)
        if result and result.expires <= time.monotonic():
            self._forget(result)
            return None
        return result

    def keep(
        self, place: Place, fingerprint: Hashable, outcome: Signed | AgentError, seconds: float, *, paid: bool
    ) -> None:
        """Remember a result, dropping the oldest ones to make room.

        A result that is larger than its limit is not kept.
        """
        data, kind = outcome.data if isinstance(outcome, Signed) else b"", "stamped" if paid else "plain"
        size = _OVERHEAD + (len(data) if isinstance(data, bytes) else data.size)
        if isinstance(data, Spool) and not data.pieces:
            kind = "spooled"
        limit = min(LIMITS[kind], self._disk.room // 8) if kind == "spooled" else LIMITS[kind]
        if size > limit or place in self._by_place:
            return
        if isinstance(outcome, Signed) and isinstance(data, Spool):
            outcome = replace(outcome, data=data.share())
        result = self._by_place[place] = Result(place, fingerprint, outcome, time.monotonic() + seconds, size)
        self._requests[place[:2]] += 1
        shelf = self._shelves[place.caller, kind]
        shelf.results.append(result)
        shelf.size += size
        while shelf.size > limit:
            self._drop_oldest(shelf)
        self._timer = self._timer or asyncio.get_running_loop().call_later(_SWEEP_SECONDS, self._sweep)

    def _sweep(self) -> None:
        for shelf in self._shelves.values():
            while shelf.results and shelf.results[0].expires <= time.monotonic():
                self._drop_oldest(shelf)
        is_empty = not any(shelf.results for shelf in self._shelves.values())
        self._timer = None if is_empty else asyncio.get_running_loop().call_later(_SWEEP_SECONDS, self._sweep)

    def _drop_oldest(self, shelf: _Shelf) -> None:
        result = shelf.results.popleft()
        shelf.size -= result.size
        if self._by_place.get(result.place) is result:
            self._forget(result)

    def _forget(self, result: Result) -> None:
        del self._by_place[result.place]
        request = result.place[:2]
        self._requests[request] -= 1
        if not self._requests[request]:
            del self._requests[request]
        if isinstance(result.outcome, Signed) and isinstance(result.outcome.data, Spool):
            result.outcome.data.close()
