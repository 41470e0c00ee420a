"""Recording from the event loop. Records that arrive together share one sync."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jitsuin_agent.errors import Unavailable
from jitsuin_agent.service.audit.file import AuditFile
from jitsuin_agent.service.audit.records import Event

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.02


class AuditLog:
    def __init__(self, path: Path, rotate_bytes: Callable[[], int]) -> None:
        self._file = AuditFile(path)
        self._rotate_bytes = rotate_bytes
        self._thread = ThreadPoolExecutor(1, "audit")
        self._waiting: list[tuple[tuple[Event, ...], asyncio.Future[None]]] = []
        self._urgent = False
        self._timer: asyncio.TimerHandle | None = None
        self._writing: asyncio.Task[None] | None = None
        self.writable = True
        """Whether the last write succeeded."""

    async def record(self, *events: Event, patient: bool = False) -> None:
        """Return once `events` are on disk. `patient` ones, of a batch, first wait a little for others."""
        loop = asyncio.get_running_loop()
        written = loop.create_future()
        self._waiting.append((events, written))
        if not patient:
            self._flush()
        elif not self._timer:
            self._timer = loop.call_later(_GATHER_SECONDS, self._flush)
        await written

    async def close(self) -> None:
        self._flush()
        if self._writing:
            await self._writing
        self._thread.shutdown()
        self._file.close()

    def _flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._urgent = None, True
        self._writing = self._writing or asyncio.create_task(self._write())

    async def _write(self) -> None:
        try:
            while self._urgent and self._waiting:
                batch, self._waiting, self._urgent = self._waiting, [], False
                cause = await self._append([event for events, _ in batch for event in events])
                for _, written in batch:
                    if written.done():
                        continue
                    if cause:
                        message = f"The audit log cannot be written ({cause}), so nothing is signed."
                        written.set_exception(Unavailable("AUDIT_UNWRITABLE", message))
                    else:
                        written.set_result(None)
        finally:
            self._writing = None

    async def _append(self, events: list[Event]) -> str:
        """Nothing on success, or else the cause."""
        try:
            await asyncio.get_running_loop().run_in_executor(
                self._thread, self._file.append, events, self._rotate_bytes()
            )
        except Exception as error:
            # Whatever the failure, the calls that wait for these records must hear of it.
            cause: str = getattr(error, "strerror", None) or type(error).__name__
            if self.writable:
                log.error("audit log unwritable", extra={"cause": cause})
            self.writable = False
            return cause
        self.writable = True
        return ""
