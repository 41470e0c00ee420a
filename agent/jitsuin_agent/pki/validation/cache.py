"""The revocation data that calls share. Nothing in it is believed: it is checked again at each use."""

import threading
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta

from jitsuin_agent.pki import crl, ocsp
from jitsuin_agent.pki.validation.statements import Source

DEFAULT_CACHE_TIME = timedelta(minutes=5)
MAX_CACHE_SIZE = 64 << 20
MAX_CACHE_ENTRIES = 4096

Key = tuple[crl.Location, ocsp.CertId | None]
"""An address, with the question if it is an OCSP responder's."""


@dataclass
class _Entry:
    key: Key
    fetched_at: datetime
    sources: list[Source]

    @property
    def size(self) -> int:
        return sum(len(source.raw) for source in self.sources)

    def may_predate(self, time: datetime) -> bool:
        """A CRL that was fetched later, for another certificate's sake, can still have been issued earlier."""
        return self.fetched_at <= time or any(
            isinstance(source, crl.Crl) and source.this_update <= time for source in self.sources
        )


class RevocationCache:
    """The latest answer from each address, and older ones while there is room. Safe between threads."""

    def __init__(self, lifetime: timedelta = DEFAULT_CACHE_TIME) -> None:
        self._lifetime = lifetime
        self._lock = threading.Lock()
        self._entries: deque[_Entry] = deque()
        self._latest: dict[Key, _Entry] = {}
        self._size = 0
        self._invalidated: dict[int, datetime] = {}

    def get(self, key: Key, serial: int, now: datetime, after: datetime | None) -> list[Source]:
        """What may be used for the certificate with this serial number."""
        with self._lock:
            entry, invalidated = self._latest.get(key), self._invalidated.get(serial)
        if entry is None or (after and entry.fetched_at <= after):
            return []
        if invalidated and now - invalidated < self._lifetime and entry.may_predate(invalidated):
            return []
        return entry.sources if timedelta() <= now - entry.fetched_at < self._lifetime else []

    def invalidate(self, serial: int, now: datetime) -> None:
        """Give nothing from before `now` for this serial number, not even an answer that is still on its way.

        Another CA's certificate with the same number only has its status asked for again.
        """
        with self._lock:
            recent = {known: at for known, at in self._invalidated.items() if now - at < self._lifetime}
            self._invalidated = recent | {serial: now}

    def put(self, key: Key, now: datetime, sources: list[Source]) -> None:
        entry = _Entry(key, now, sources)
        with self._lock:
            known = self._latest.get(key)
            if known and [source.raw for source in known.sources] == [source.raw for source in sources]:
                known.fetched_at = now
                return
            self._entries.append(entry)
            self._latest[key] = entry
            self._size += entry.size
            while self._size > MAX_CACHE_SIZE or len(self._entries) > MAX_CACHE_ENTRIES:
                oldest = self._entries.popleft()
                self._size -= oldest.size
                if self._latest.get(oldest.key) is oldest:
                    del self._latest[oldest.key]

    def everything(self) -> list[Source]:
        """All cached data of any age, among which to find what a signature refers to by its digest."""
        with self._lock:
            return [source for entry in self._entries for source in entry.sources]
