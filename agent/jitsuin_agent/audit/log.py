"""Recording from the event loop. One thread writes, and records that arrive together share one sync."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

from jitsuin._language import tr
from jitsuin_agent.audit.file import AuditFile
from jitsuin_agent.audit.records import Event
from jitsuin_agent.errors import Unavailable

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.02

Entry = tuple[tuple[Event, ...], asyncio.Future[None]]
"""Records, and the future that their caller waits on."""


class AuditLog:
    def __init__(self, path: Path, rotate_bytes: Callable[[], int]) -> None:
        self._file = AuditFile(path)
        self._rotate_bytes = rotate_bytes
        self._gathered: list[Entry] = []
        self._timer: asyncio.TimerHandle | None = None
        self._handed_over: SimpleQueue[list[Entry] | None] = SimpleQueue()
        self._writer: Thread | None = None
        self._closed = False
        self.writable = True
        """Whether the last write succeeded."""

    async def record(self, *events: Event, batched: bool = False) -> None:
        """Return once `events` are on disk. `batched` ones first wait a little for others."""
        if self._closed:
            raise _unwritable(tr("the agent is stopping"))
        loop = asyncio.get_running_loop()
        if not self._writer:
            self._writer = Thread(target=self._write, args=(loop,), name="audit", daemon=True)
            self._writer.start()
        written = loop.create_future()
        self._gathered.append((events, written))
        if not batched:
            self._hand_over()
        elif not self._timer:
            self._timer = loop.call_later(_GATHER_SECONDS, self._hand_over)
        await written

    def require_writable(self) -> None:
        """Fail if the log cannot be written.

        Call it before paid work, whose result could not leave without its record.
        """
        if not self.writable:
            raise _unwritable(tr("the last write failed"))

    async def close(self) -> None:
        self._closed = True
        self._hand_over()
        self._handed_over.put(None)
        if self._writer:
            await asyncio.to_thread(self._writer.join)
        self._file.close()

    def _hand_over(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._handed_over.put(self._gathered)
        self._gathered, self._timer = [], None

    def _write(self, loop: asyncio.AbstractEventLoop) -> None:
        """The thread. It starts on the next records without waiting for the loop to settle the last."""
        handed: list[list[Entry] | None] = []
        while None not in handed:
            handed = [self._handed_over.get()]
            while not self._handed_over.empty():
                handed.append(self._handed_over.get())
            if entries := [entry for gathered in handed for entry in gathered or ()]:
                loop.call_soon_threadsafe(self._settle, entries, self._append(entries))

    def _append(self, entries: list[Entry]) -> str:
        """Append the records. Return the cause of a failure, or nothing on success."""
        try:
            self._file.append([event for events, _ in entries for event in events], self._rotate_bytes())
        except Exception as error:
            # Whatever the failure, the calls that wait for these records must hear of it.
            return getattr(error, "strerror", None) or type(error).__name__
        return ""

    def _settle(self, entries: list[Entry], cause: str) -> None:
        if cause and self.writable:
            log.error("audit log unwritable", extra={"cause": cause})
        self.writable = not cause
        for _, written in entries:
            if written.done():
                continue
            if cause:
                written.set_exception(_unwritable(cause))
            else:
                written.set_result(None)


def _unwritable(cause: str) -> Unavailable:
    return Unavailable(
        "AUDIT_UNWRITABLE",
        tr("The audit log cannot be written ({cause}), so nothing is signed.", cause=cause),
    )
