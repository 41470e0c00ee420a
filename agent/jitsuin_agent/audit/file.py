"""Appending to the audit log so that a record is on disk whole, or not at all."""

import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from jitsuin._language import tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.audit import records
from jitsuin_agent.audit.records import Event, Link, Outcome
from jitsuin_agent.durable import sync_folder
from jitsuin_agent.errors import BadInput

log = logging.getLogger(__name__)

_TAIL = 2 * records.USUAL_LINE


class AuditFile:
    """Its methods block, and one thread calls them. Opening reads only the end of the log."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor = -1
        self._opened: os.stat_result
        self._size = 0
        self._unsound_tail = False
        self._owed: list[Event] = []
        self._last = self._recover()
        self._head = os.open(records.head_path(path), os.O_WRONLY | os.O_CREAT, 0o600)
        if self._owed:
            # This start may get no further. If the disk is full, the record goes with the next ones.
            with suppress(OSError):
                self.append((), rotate_bytes=sys.maxsize)

    def append(self, events: Sequence[Event], rotate_bytes: int) -> None:
        """Write and sync `events`. After an OSError none of them counts, and a later call may succeed."""
        self._prepare(rotate_bytes)
        link, lines, now = self._last, [], datetime.now(UTC)
        for event in (*self._owed, *events):
            line, link = records.seal(event, link, now)
            lines.append(line)
        data = b"".join(lines)
        try:
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
            os.fsync(self._descriptor)
        except OSError:
            self._unsound_tail = True
            with suppress(OSError):
                self._cut_back()
            raise
        self._size += len(data)
        self._last, self._owed = link, []
        # The head file is written after the log and is not synced. So it may lag behind the log, but is never ahead.
        with suppress(OSError):
            os.pwrite(self._head, link.as_head(), 0)

    def close(self) -> None:
        for descriptor in (self._descriptor, self._head):
            with suppress(OSError):
                os.close(descriptor)

    def _prepare(self, rotate_bytes: int) -> None:
        if self._unsound_tail:
            self._cut_back()
        if self._descriptor >= 0 and not self._still_in_place():
            # Someone moved or removed the file. Records must not vanish with it; `audit verify` shows the gap.
            log.error("audit log moved or removed")
            self._let_go()
        if self._descriptor < 0:
            self._open()
        if (
            self._size >= rotate_bytes
            and not (rotated := records.rotated_path(self._path, self._last.seq)).exists()
        ):
            self._path.rename(rotated)
            self._let_go()
            self._open()

    def _still_in_place(self) -> bool:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return False
        return os.path.samestat(status, self._opened) and status.st_size == self._size

    def _open(self) -> None:
        descriptor = os.open(self._path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)
        try:
            size = os.fstat(descriptor).st_size
            # If another program left a line without its end, the next record must still start a line of its own.
            if size and os.pread(descriptor, 1, size - 1) != b"\n":
                os.write(descriptor, b"\n")
            sync_folder(self._path.parent)
        except OSError:
            os.close(descriptor)
            raise
        self._opened = os.fstat(descriptor)
        self._descriptor, self._size = descriptor, self._opened.st_size

    def _let_go(self) -> None:
        os.close(self._descriptor)
        self._descriptor = -1

    def _cut_back(self) -> None:
        os.ftruncate(self._descriptor, self._size)
        self._unsound_tail = False

    def _recover(self) -> Link:
        last_line, torn = _read_end(self._path) if self._path.exists() else (b"", b"")
        if not last_line and (rotated := records.rotated_files(self._path)):
            last_line, _ = _read_end(rotated[-1])
        head = records.read_head(self._path)
        try:
            last = records.unseal(last_line)[1] if last_line else Link()
        except ValueError as cause:
            if head is None:
                raise BadInput(
                    "AUDIT_DAMAGED",
                    tr(
                        "The last line of {path} {cause}. Move the audit files aside to start a new log.",
                        path=self._path,
                        cause=cause,
                    ),
                ) from None
            last = Link()
        if torn:
            self._drop(torn)
        if head and head.seq >= last.seq and head != last:
            # The next record follows the recorded head, so that `audit verify` shows the gap for good.
            log.error("audit log ends before its recorded head")
            return head
        return last

    def _drop(self, torn: bytes) -> None:
        """Remove what a crash left of a record that no client was told about."""
        os.truncate(self._path, self._path.stat().st_size - len(torn))
        digest = str(Hash.SHA256.of(torn))
        self._owed.append(Event("agent", "audit.drop_torn_line", Outcome.DONE, digest=digest))


def _read_end(path: Path) -> tuple[bytes, bytes]:
    """The last whole line of a file, and what follows it."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        for length in (_TAIL, records.LONGEST_TEAR):
            start = file.seek(max(size - length, 0))
            end = file.read()
            whole, newline, torn = end.rpartition(b"\n")
            if not start or b"\n" in whole:
                return whole.rpartition(b"\n")[2] + newline, torn
    return end, b""
