"""Reading a zip in place (PKWARE's APPNOTE 6.3), within limits that are checked before anything is inflated."""

import io
import os
import posixpath
import stat
import threading
import weakref
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from jitsuin._disk.reading import stays_inside
from jitsuin._folders.files import File, Folder
from jitsuin._language import tr
from jitsuin.errors import BadInput

MAX_ENTRIES = 50_000
MAX_TOTAL_SIZE = 2 << 30
"""These two are for a zip together with the zips inside it."""
MAX_FILE_SIZE = 256 << 20
MAX_DEPTH = 3
_MAX_DIRECTORY_SIZE = 16 << 20
_CHUNK_SIZE = 64 << 10
_UTF8, _ENCRYPTED = 0x800, 0x1
# Word, Excel, OpenDocument and EPUB files are zips too, and each is one document.
_OF_A_DOCUMENT = ("[Content_Types].xml", "mimetype")


@dataclass
class Budget:
    """What is left of the limits."""

    entries: int = MAX_ENTRIES
    size: int = MAX_TOTAL_SIZE


class _LongDirectory(Exception):
    pass


class _Reader(io.BufferedReader):
    """`zipfile` reads a whole directory at once, and parses all of it before it says how long it is."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > _MAX_DIRECTORY_SIZE:
            raise _LongDirectory
        return super().read(size)


class Zip:
    def __init__(self, file: File, budget: Budget, depth: int) -> None:
        """`depth` is 1 for a zip on the disk."""
        self.path, self.identity = file.path, file.identity
        self._lock = threading.Lock()
        self.entries: dict[str, zipfile.ZipInfo] = {}
        self.folders: defaultdict[str, list[str]] = defaultdict(list)
        if depth > MAX_DEPTH:
            raise self._past_limit(
                tr(
                    "{path} lies inside {limit} other zips, which is too deep.",
                    path=self.path,
                    limit=MAX_DEPTH,
                )
            )
        source = file.source()
        with self._reading():
            reader = _Reader(io.BytesIO(source) if isinstance(source, bytes) else io.FileIO(source))
            weakref.finalize(self, reader.close)
            try:
                self._zip = zipfile.ZipFile(reader)
            except _LongDirectory:
                raise self._too_many() from None
        listed = self._zip.infolist()
        self.is_document = any(entry.filename in _OF_A_DOCUMENT for entry in listed) and not (
            file.name.lower().endswith(".zip")
        )
        if not self.is_document:
            self._charge(listed, budget)
            for entry in listed:
                self._admit(entry)

    def files(self) -> list[File]:
        folders = (_ZipFolder(self, inside) for inside in sorted(self.folders))
        return [File(folder, name) for folder in folders for name in sorted(folder.names())]

    def chunks(self, name: str) -> Iterator[bytes]:
        """No more than the size that the zip states, whatever the data would inflate to."""
        with self._reading():
            with self._lock:
                stream = self._zip.open(self.entries[name])
            try:
                while chunk := stream.read(_CHUNK_SIZE):
                    yield chunk
            finally:
                with self._lock:
                    stream.close()

    def _charge(self, listed: list[zipfile.ZipInfo], budget: Budget) -> None:
        size = sum(entry.file_size for entry in listed)
        if len(listed) > budget.entries:
            raise self._too_many()
        if size > budget.size:
            raise self._past_limit(
                tr(
                    "{path} would unpack past the limit of {limit:,} bytes.",
                    path=self.path,
                    limit=MAX_TOTAL_SIZE,
                )
            )
        if any(entry.file_size > MAX_FILE_SIZE for entry in listed):
            raise self._past_limit(
                tr(
                    "{path} holds a file past the limit of {limit:,} bytes.",
                    path=self.path,
                    limit=MAX_FILE_SIZE,
                )
            )
        budget.entries -= len(listed)
        budget.size -= size

    def _admit(self, entry: zipfile.ZipInfo) -> None:
        written = _name_of(entry)
        name = posixpath.normpath(written)
        if not stays_inside(written):
            raise BadInput(
                "ZIP_UNSAFE",
                tr(
                    "{path} is refused, as the name {written!r} leaves it.",
                    path=self.path,
                    written=written[:200],
                ),
            )
        if stat.S_ISLNK(entry.external_attr >> 16):
            raise BadInput(
                "ZIP_UNSAFE", tr("{path} is refused, as {name!r} in it is a link.", path=self.path, name=name)
            )
        if written.endswith("/"):
            return
        if name in self.entries:
            # With two entries of one name, one could be verified and the other unpacked.
            raise BadInput(
                "ZIP_UNSAFE", tr("{path} is refused, as it holds {name!r} twice.", path=self.path, name=name)
            )
        if entry.flag_bits & _ENCRYPTED:
            raise BadInput(
                "ZIP_UNREADABLE", tr("{path} has a password. Unpack it, and name the folder.", path=self.path)
            )
        # Python inflates the other methods with no bound on memory.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput(
                "ZIP_UNREADABLE",
                tr("{path} is not compressed with Deflate. Unpack it, and name the folder.", path=self.path),
            )
        self.entries[name] = entry
        self.folders[posixpath.dirname(name)].append(posixpath.basename(name))

    def _too_many(self) -> BadInput:
        return self._past_limit(
            tr("{path} lists too many files. The limit is {limit:,}.", path=self.path, limit=MAX_ENTRIES)
        )

    @staticmethod
    def _past_limit(message: str) -> BadInput:
        return BadInput(
            "ZIP_LIMIT", tr("{message} If you trust it, unpack it and name the folder.", message=message)
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            ValueError,
            OverflowError,
            NotImplementedError,
            OSError,
        ):
            raise BadInput(
                "ZIP_UNREADABLE", tr("{path} is a damaged zip. Get it again.", path=self.path)
            ) from None


class _ZipFolder(Folder):
    def __init__(self, zip_: Zip, inside: str) -> None:
        super().__init__(os.path.join(zip_.path, inside))
        self._zip, self._inside = zip_, inside

    def names(self) -> Iterable[str]:
        return self._zip.folders[self._inside]

    def holds(self, name: str) -> bool:
        return self._entry(name) in self._zip.entries

    def identity(self, name: str) -> Hashable:
        return self._zip.identity, self._entry(name)

    def chunks(self, name: str) -> Iterator[bytes]:
        return self._zip.chunks(self._entry(name))

    def source(self, name: str) -> bytes:
        whole = io.BytesIO()
        whole.writelines(self.chunks(name))
        return whole.getvalue()

    def _entry(self, name: str) -> str:
        return posixpath.normpath(posixpath.join(self._inside, name))


def _name_of(entry: zipfile.ZipInfo) -> str:
    """Without the UTF-8 flag, macOS still writes UTF-8, and Japanese Windows writes Shift_JIS."""
    name = entry.orig_filename
    for encoding in () if entry.flag_bits & _UTF8 else ("utf-8", "cp932"):
        with suppress(UnicodeDecodeError):
            name = entry.orig_filename.encode("cp437").decode(encoding)
            break
    # Only now, as the second byte of 表 or ソ in Shift_JIS is a backslash.
    return name.replace("\\", "/")
