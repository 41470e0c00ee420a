"""Reading a file or standard input, with errors that name it."""

import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import filterfalse
from pathlib import Path, PureWindowsPath

from jitsuin._disk import windows
from jitsuin._language import system_cause, tr
from jitsuin.errors import BadInput

INPUT = Path("-")
"""Stands for standard input."""
_MAX_PATH = 4096


def is_input(path: Path) -> bool:
    """Whether it is "-", and no file has that name."""
    return str(path) == "-" and not os.path.isfile(path)


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once."""
    return is_input(path) or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def show(path: Path) -> str:
    """For the start of a message."""
    return tr("Standard input") if path == INPUT else str(path)


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        message = tr("{path} cannot be read: {cause}.", path=path, cause=system_cause(error))
        # Windows says "Permission denied" for all of these.
        if windows.IS_WINDOWS and isinstance(error, PermissionError):
            message = (
                tr("{path} is a folder. Name a file.", path=path)
                if os.path.isdir(path)
                else tr(
                    "{path} cannot be read. Close any program that has it open, and check its permissions.",
                    path=path,
                )
            )
        raise BadInput("FILE_UNREADABLE", message) from None


def read_bytes(path: Path, limit: int, advice: str = tr("Is it the right file?")) -> bytes:
    """A file of up to `limit` bytes. The path "-" is standard input."""
    with naming_failures(path):
        if str(path) == "-":
            if sys.stdin is None:
                raise BadInput("FILE_UNREADABLE", tr("Standard input is closed. Name a file."))
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    if len(data) > limit:
        raise BadInput(
            "TOO_LARGE",
            tr("{path} has more than {limit:,} bytes. {advice}", path=show(path), limit=limit, advice=advice),
        )
    return data


def small_file(source: bytes | Path, limit: int = 1 << 20) -> bytes:
    """An input that travels inside its request."""
    if isinstance(source, str):
        raise TypeError("Pass a Path for a file, or bytes for its contents.")
    return read_bytes(source, limit) if isinstance(source, Path) else bytes(source)


def stays_inside(name: str) -> bool:
    """Whether a relative name, as it is written, leads to nothing outside the folder that it starts in."""
    # Windows' rules cover POSIX's too: both kinds of slash, drives and shares.
    parts = PureWindowsPath(name)
    return not (len(name) > _MAX_PATH or parts.anchor or ".." in parts.parts or "\0" in name)


def find_in(folder: Path, names: Iterable[str]) -> Iterable[tuple[str, Path]]:
    """The ordinary files of those names that are inside `folder`. Whoever made a signature chose the names."""
    inside = Path(os.path.realpath(folder))
    for name in filterfalse(windows.forbidden_part, filter(stays_inside, names)):
        # macOS decomposes the kana in file names, and a copy keeps them so.
        for spelling in (name, unicodedata.normalize("NFD", name)):
            if os.path.isfile(folder / spelling):
                path = Path(os.path.realpath(folder / spelling))
                if path.is_relative_to(inside):
                    yield name, path
                break
