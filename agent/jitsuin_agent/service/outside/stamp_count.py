"""The day's count of time-stamps, by caller. A stamp is counted on disk before it is asked for.

    {"format": 1, "day": "2026-04-01", "stamps": {"billing": 97, "local": 3}}

A day runs from midnight UTC.
"""

import asyncio
import json
import logging
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from jitsuin._language import system_cause, tr
from jitsuin_agent.durable import write_durably
from jitsuin_agent.errors import Refused, Unavailable
from jitsuin_agent.pki.clock import Clock, show_minute, system_clock
from jitsuin_agent.settings.rights import Caller

log = logging.getLogger(__name__)

_FORMAT = 1
_MAX_SIZE = 1 << 20


class StampCount:
    def __init__(self, path: Path, clock: Clock = system_clock) -> None:
        self.issued: Counter[tuple[str, str]] = Counter()
        """Since the agent started, by caller and authority."""
        self._path, self._clock = path, clock
        self._day = clock().date()
        self._counted: Counter[str] = Counter()
        self._reserved: Counter[str] = Counter()
        self._is_read = False
        self._changes = self._saved = 0
        self._saving = asyncio.Lock()

    @property
    def today(self) -> Counter[str]:
        if not self._is_read:
            self._read()
        # A clock that is set back gains nobody a new day.
        if (day := self._clock().date()) > self._day:
            self._counted.clear()
        self._day = day
        return self._counted

    def require(self, caller: Caller, count: int, daily_limit: int | None) -> None:
        """Refuse `count` more stamps past either limit, counting those that other calls have reserved."""
        if not count or (daily_limit is None and caller.daily_stamps is None):
            return
        taken = self.today + self._reserved
        if not self._is_read:
            raise Unavailable(
                "STAMP_COUNT_UNUSABLE",
                tr(
                    "{path} cannot be read, so the limit on time-stamps cannot be kept. "
                    "Remove the file to start the day's count again.",
                    path=self._path,
                ),
            )
        again = datetime.combine(self._day + timedelta(days=1), time(), UTC)
        if caller.daily_stamps is not None and taken[caller.name] + count > caller.daily_stamps:
            message = tr(
                "Client {caller} has used {taken:,} of its {daily_stamps:,} time-stamps for today "
                "(`daily_stamps`), and this needs {count:,}. The count starts again at {time}.",
                caller=caller.name,
                taken=taken[caller.name],
                daily_stamps=caller.daily_stamps,
                count=count,
                time=show_minute(again),
            )
        elif daily_limit is not None and taken.total() + count > daily_limit:
            message = tr(
                "The agent has used {total:,} of its {daily_limit:,} time-stamps for today (`daily_limit`), "
                "and this needs {count:,}. The count starts again at {time}.",
                total=taken.total(),
                daily_limit=daily_limit,
                count=count,
                time=show_minute(again),
            )
        else:
            return
        raise Refused("STAMP_LIMIT_REACHED", message, retry_at=again)

    def reserve(self, caller: str, count: int) -> None:
        """A negative `count` gives them back."""
        self._reserved[caller] += count

    def add(self, caller: str, count: int) -> None:
        self.today[caller] = max(self.today[caller] + count, 0)
        self._changes += 1

    async def save(self, *, required: bool) -> None:
        """Return once every change so far is on disk. Changes that come together share one write."""
        try:
            # A caller who leaves must not let a second write start beside the first.
            await asyncio.shield(self._save(self._changes))
        except OSError as error:
            log.error("count of time-stamps not saved", extra={"cause": error.strerror})
            if required:
                raise Unavailable(
                    "STAMP_COUNT_UNUSABLE",
                    tr(
                        "{path} cannot be written ({cause}), so no time-stamp is bought under a limit.",
                        path=self._path,
                        cause=system_cause(error),
                    ),
                ) from None

    async def _save(self, wanted: int) -> None:
        async with self._saving:
            # A file that cannot be read is left for a person to judge.
            if self._saved < wanted and self._is_read:
                changes = self._changes
                stored = {"format": _FORMAT, "day": self._day.isoformat(), "stamps": +self._counted}
                await asyncio.to_thread(write_durably, self._path, f"{json.dumps(stored)}\n".encode())
                self._saved = changes

    def _read(self) -> None:
        try:
            with self._path.open("rb") as file:
                stored = json.loads(file.read(_MAX_SIZE))
            day, stamps = date.fromisoformat(stored["day"]), stored["stamps"]
            if stored["format"] != _FORMAT or not all(type(n) is int and n >= 0 for n in stamps.values()):
                return
            if day >= self._clock().date():
                self._counted.update(stamps)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return
        self._is_read = True
