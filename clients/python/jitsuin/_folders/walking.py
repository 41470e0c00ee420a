"""Finding every file under the paths that a user names, and what kind each is."""

import os
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jitsuin._disk import reading, windows, writing
from jitsuin._folders.files import DiskFolder, File, lies_in
from jitsuin._folders.kinds import Kind, kind_of
from jitsuin._language import tr
from jitsuin.errors import BadInput, Error

if TYPE_CHECKING:
    from jitsuin._folders.zips import Budget

_SIGNING_OTHERS = (Kind.DETACHED, Kind.SIGNED, Kind.XML)


@dataclass(frozen=True, slots=True)
class Found:
    file: File
    kind: Kind | Error
    """Its kind, or why the file or folder cannot be read."""
    zips: tuple[Hashable, ...] = ()
    """The identities of the zips that it lies in."""


class Walk:
    """Folders are listed at once, and each zip when its turn comes, so `total` may grow."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._listed: dict[Hashable, File | Found] = {}
        self.drafts: list[Path] = []
        """Our own unfinished files, which are passed over."""
        self._beside: dict[str, DiskFolder] = {}
        for path in paths:
            if not isinstance(path, Path):
                raise TypeError("Name each file, folder or zip with a Path.")
            self._list(path)
        self.total = len(self._listed)

    def __iter__(self) -> Iterator[Found]:
        for listed in self._listed.values():
            yield from [listed] if isinstance(listed, Found) else self._examine(listed, (), None)

    def signatures_beside(self, files: Iterable[Found]) -> Iterator[Found]:
        """The files outside the walk that could sign one of `files`, as they lie beside it or beside a link to it."""
        alone = [found.file.path for found in files if found.file.folder in self._beside.values()]
        paths = (*alone, *map(os.path.realpath, alone))
        for parent in dict.fromkeys(os.path.realpath(os.path.dirname(path)) for path in paths):
            folder = DiskFolder(parent, None)
            with suppress(Error):
                for name in filter(folder.holds, folder.names()):
                    file = File(folder, name)
                    with suppress(Error):
                        if file.identity not in self._listed and (kind := kind_of(file)) in _SIGNING_OTHERS:
                            yield Found(file, kind)

    def _list(self, path: Path) -> None:
        parent, name = os.path.split(path)
        file = File(self._beside.setdefault(parent, DiskFolder(parent, None)), name)
        try:
            if os.path.isdir(path):
                self._list_tree(str(path))
                return
            if reading.is_pipe(path):
                raise BadInput(
                    "FILE_UNREADABLE",
                    tr("{path} is no ordinary file. Save it as one, and name that.", path=path),
                )
        except Error as error:
            self._listed[file.path] = Found(file, error)
        else:
            self._listed.setdefault(file.identity, file)

    def _list_tree(self, top: str) -> None:
        root = os.path.realpath(top)
        waiting = [File(DiskFolder("", None), top)]
        while waiting:
            current = waiting.pop()
            folder = DiskFolder("" if current.path == os.curdir else current.path, root)
            try:
                with reading.naming_failures(Path(current.path)), os.scandir(current.path) as listing:
                    entries = sorted(listing, key=lambda entry: entry.name)
            except Error as error:
                self._listed[current.path] = Found(current, error)
                continue
            below = []
            for entry in entries:
                file = File(folder, entry.name)
                if entry.is_symlink() or windows.is_junction(entry):
                    # What a link within the tree leads to is found under its own name.
                    if not lies_in(os.path.realpath(entry.path), root):
                        message = tr(
                            "{file} is a link that leads out of {top}, and is not followed.",
                            file=file.path,
                            top=top,
                        )
                        self._listed[file.path] = Found(file, BadInput("LINK_LEAVES_FOLDER", message))
                elif entry.is_dir():
                    below.append(file)
                elif writing.is_draft(entry.name):
                    self.drafts.append(Path(file.path))
                elif entry.is_file():
                    self._listed.setdefault(file.identity, file)
            waiting += reversed(below)

    def _examine(self, file: File, zips: tuple[Hashable, ...], budget: "Budget | None") -> Iterator[Found]:
        try:
            if (kind := kind_of(file)) is not Kind.ZIP:
                yield Found(file, kind, zips)
                return
            from jitsuin._folders.zips import Budget, Zip

            budget = budget or Budget()
            opened = Zip(file, budget, len(zips) + 1)
        except Error as error:
            yield Found(file, error, zips)
            return
        members = opened.files()
        self.total += len(members)
        yield Found(file, Kind.OTHER if opened.is_document else Kind.ZIP, zips)
        for member in members:
            yield from self._examine(member, (*zips, opened.identity), budget)
