"""Holding callers' documents and results, on a disk that the audit log needs too."""

import asyncio
import fcntl
import mmap
import os
import sys
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jitsuin._language import system_cause, tr
from jitsuin_agent.documents.frames import CHUNK_SIZE
from jitsuin_agent.errors import Overloaded, Unavailable

MAX_IN_MEMORY = 1 << 20
MAX_SHARE = 8 << 30
LOG_RESERVE = 256 << 20
"""Kept free for the audit log, or a tenth of the disk if that is less."""


class DiskSpace:
    """A caller may hold half of the room that the other callers and the audit log leave."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._held: Counter[str] = Counter()
        self._unwritten = 0

    @property
    def room(self) -> int:
        """What is free, less the audit log's reserve."""
        disk = os.statvfs(self.folder)
        reserve = min(LOG_RESERVE, disk.f_blocks * disk.f_frsize // 10)
        return disk.f_bavail * disk.f_frsize - self._unwritten - reserve

    def require(self, caller: str, size: int, *, own: int = 0) -> None:
        """Refuse `size` more bytes if they pass the caller's share. `own` is what it holds for the same item."""
        held = self._held[caller]
        share = max(min((self.room + held) // 2, MAX_SHARE), 0)
        if held + size <= share:
            return
        limit = tr("This client's share of the agent's disk is {share:,} bytes", share=share)
        if own + size <= share:
            raise Overloaded(
                "QUEUE_FULL", tr("{limit}, and its other documents fill that. Try again.", limit=limit)
            )
        raise unwritable(tr("{limit}. Free space on the disk of the agent's home", limit=limit))

    @contextmanager
    def writing(self, caller: str, size: int, *, own: int) -> Iterator[None]:
        """Space is counted as it is used, so that a large claim alone takes none from others."""
        self.require(caller, size, own=own)
        self._unwritten += size
        try:
            yield
        finally:
            self._unwritten -= size

    def count(self, caller: str, change: int) -> None:
        self._held[caller] += change


class Spool:
    """Bytes that belong to one caller. Past `in_memory` of them, they go to a file that has no name."""

    def __init__(self, space: DiskSpace, caller: str, in_memory: int) -> None:
        self.size = 0
        self.pieces: list[bytes] = []
        """All the bytes, unless they are on disk."""
        self._space, self._caller, self._in_memory = space, caller, in_memory
        self._counted = 0
        self.closed = False
        # Closing a buffered file waits for a thread that is still using it.
        self._writer: BinaryIO | None = None
        self._reader: BinaryIO | None = None

    def require_room(self, size: int) -> None:
        """Refuse now what would not fit later."""
        if size > self._in_memory:
            self._space.require(self._caller, size)

    async def write(self, data: bytes) -> None:
        self.size += len(data)
        self.pieces.append(data)
        if self.size <= self._in_memory:
            return
        pieces, self.pieces = self.pieces, []
        size = sum(map(len, pieces))
        with _disk_errors(), self._space.writing(self._caller, size, own=self._counted):
            self._count(size)
            if self._writer is None:
                self._writer, self._reader = _nameless_file(self._space.folder)
            await asyncio.to_thread(_append, self._writer, pieces)

    async def align(self) -> None:
        """Make the next byte the start of a page, from which a worker can map a document."""
        await self.write(bytes(-self.size % mmap.ALLOCATIONGRANULARITY))

    async def chunks(self) -> AsyncIterator[bytes]:
        whole = b"".join(self.pieces)
        for at in range(0, self.size, CHUNK_SIZE):
            yield (
                await asyncio.to_thread(_read, self._reader, at)
                if self._reader
                else whole[at : at + CHUNK_SIZE]
            )

    @contextmanager
    def descriptor(self) -> Iterator[int]:
        """One through which the bytes can be read and not changed."""
        if self._reader:
            yield self._reader.fileno()
            return
        with _disk_errors():
            file = _sealed_copy(self.pieces, self._space.folder)
        with file:
            yield file.fileno()

    def share(self) -> "Spool":
        """The same bytes, for another reader who closes them in its own time. They count against no share."""
        other = Spool(self._space, self._caller, self._in_memory)
        other.size, other.pieces = self.size, list(self.pieces)
        if self._reader:
            other._reader = open(os.dup(self._reader.fileno()), "rb")  # noqa: SIM115
        return other

    def uncount(self) -> None:
        """Stop counting these bytes against the caller's share, to leave room for the result that replaces them."""
        self._count(-self._counted)

    def close(self) -> None:
        self.uncount()
        self.pieces, self.closed = [], True
        for file in filter(None, (self._writer, self._reader)):
            # Closing tries again to write what is buffered, and may fail again. Those bytes are no longer wanted.
            with suppress(OSError):
                file.close()

    def _count(self, change: int) -> None:
        self._counted += change
        self._space.count(self._caller, change)


def unwritable(cause: str) -> Unavailable:
    return Unavailable("SPOOL_UNWRITABLE", tr("The agent cannot hold the document. {cause}.", cause=cause))


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(system_cause(error)) from None


def _nameless_file(folder: Path) -> tuple[BinaryIO, BinaryIO]:
    """Opened once to write, and once only to read."""
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".spool-") as named:
        return open(named.name, "wb"), open(named.name, "rb")


def _sealed_copy(pieces: list[bytes], folder: Path) -> BinaryIO:
    """A read-only copy. It is in memory where the system allows, so that small documents need no room on the disk."""
    if sys.platform != "linux":
        writer, reader = _nameless_file(folder)
        with writer:
            _append(writer, pieces)
        return reader
    with open(os.memfd_create("document", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING), "wb") as writer:
        _append(writer, pieces)
        fcntl.fcntl(writer, fcntl.F_ADD_SEALS, fcntl.F_SEAL_WRITE | fcntl.F_SEAL_GROW | fcntl.F_SEAL_SHRINK)
        return open(f"/proc/self/fd/{writer.fileno()}", "rb", buffering=0)


def _append(file: BinaryIO, pieces: list[bytes]) -> None:
    file.writelines(pieces)
    file.flush()


def _read(file: BinaryIO, at: int) -> bytes:
    # A shared spool's readers have one position between them, and the file may be closed meanwhile.
    with open(os.dup(file.fileno()), "rb") as own:
        return os.pread(own.fileno(), CHUNK_SIZE, at)
