"""A file that was found in a folder or a zip, and the way to the files beside it."""

import os
import unicodedata
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from jitsuin._disk import reading, windows
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source


class Folder(ABC):
    """A folder on the disk or inside a zip. Each method takes a name relative to it."""

    def __init__(self, path: str) -> None:
        self.path = path
        """As people are shown it."""

    @abstractmethod
    def names(self) -> Iterable[str]:
        """The names of all that is directly inside."""

    @abstractmethod
    def holds(self, name: str) -> bool:
        """Whether that is an ordinary file that may be read."""

    @abstractmethod
    def identity(self, name: str) -> Hashable:
        """Equal for two ways to one file."""

    @abstractmethod
    def chunks(self, name: str) -> Iterator[bytes]: ...

    @abstractmethod
    def source(self, name: str) -> Source: ...

    def find(self, name: str) -> "File | None":
        """Whoever made a signature chose the name, so it never leads out of what was asked for."""
        # macOS decomposes the kana in file names, and a copy keeps them so.
        spellings = (name, *(unicodedata.normalize(form, name) for form in ("NFD", "NFC")))
        found = next(filter(self.holds, spellings), None) if reading.stays_inside(name) else None
        return None if found is None else File(self, found)

    def with_stem(self, stem: str) -> "list[File]":
        """The files whose names are `stem` and an extension."""
        return [File(self, name) for name in self._by_stem.get(stem, ()) if self.holds(name)]

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in sorted(self.names()):
            names[os.path.splitext(name)[0]].append(name)
        return names


class DiskFolder(Folder):
    def __init__(self, path: str, root: str | None) -> None:
        """No link is followed out of `root`. It is None beside a file that the user named."""
        super().__init__(path)
        self.root = root
        self._real = os.path.realpath(path)

    def names(self) -> Iterable[str]:
        with reading.naming_failures(Path(self.path)):
            return os.listdir(self._real)

    def holds(self, name: str) -> bool:
        if windows.forbidden_part(name):
            return False
        real = self.identity(name)
        return lies_in(real, self.root or self._real) and os.path.isfile(real)

    def identity(self, name: str) -> str:
        path = os.path.join(self._real, name)
        # On Windows a.pdf.p7s finds A.PDF, which must then not be counted as a file that nothing signs.
        return os.path.normcase(
            os.path.realpath(path) if os.path.dirname(name) or os.path.islink(path) else path
        )

    def chunks(self, name: str) -> Iterator[bytes]:
        return documents.chunks(self.source(name))

    def source(self, name: str) -> Path:
        path = os.path.join(self.path, name)
        return Path(path).absolute() if path == "-" else Path(path)


@dataclass(frozen=True, slots=True)
class File:
    folder: Folder
    name: str

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(DiskFolder(os.path.dirname(path), None), path.name)

    @property
    def path(self) -> str:
        return os.path.join(self.folder.path, self.name)

    @property
    def identity(self) -> Hashable:
        return self.folder.identity(self.name)

    def chunks(self) -> Iterator[bytes]:
        return self.folder.chunks(self.name)

    def source(self) -> Source:
        return self.folder.source(self.name)


def lies_in(path: str, folder: str) -> bool:
    """Both are real paths."""
    path, folder = os.path.normcase(path), os.path.normcase(folder)
    return path == folder or path.startswith(os.path.join(folder, ""))
