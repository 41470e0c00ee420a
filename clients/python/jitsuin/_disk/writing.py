"""Writing files that appear whole or not at all, and never over one that should stay."""

import errno
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from jitsuin._disk import windows
from jitsuin._language import spelled, system_cause, tr
from jitsuin.errors import AlreadyExists, BadInput, Error

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_HARD_LINKS = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)
_SMALLEST_SIGNATURE = 1024
_SCANNER_PAUSES = (0.05, 0.2, 0.5)


def identity(path: Path) -> object:
    """Equal for two paths to one file."""
    with suppress(OSError):
        # Some network and cloud drives give every file the number 0.
        if (status := os.stat(path)).st_ino:
            return status.st_dev, status.st_ino
    return os.path.abspath(path).lower() if windows.IS_WINDOWS else os.path.abspath(path)


def is_draft(name: str) -> bool:
    """Whether a file is one of ours that is being written, or that a killed program left."""
    return name.startswith(".jitsuin-") and name.endswith(".tmp")


def require_free(path: Path, *, force: bool = False, inputs: Iterable[Path] = ()) -> None:
    """Fail now, before any work is done, if `write` would refuse `path` or it is one of the `inputs`."""
    if str(path) == "-":
        raise BadInput("FILE_UNWRITABLE", tr("This cannot be written to standard output. Name a file."))
    require_allowed_name(path)
    if any(identity(source) == identity(path) for source in inputs):
        raise BadInput("FILE_UNWRITABLE", tr("{path} is also an input. Name another file.", path=path))
    if _is_taken(path):
        if os.path.isdir(path):
            raise BadInput("FILE_UNWRITABLE", tr("{path} is a folder. Name a file.", path=path))
        if not force:
            raise _exists(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise BadInput(
                "FILE_UNWRITABLE", tr("{path} is not an ordinary file, and is not replaced.", path=path)
            )
        if windows.is_held(path):
            raise _held(path)
    if not os.access(os.path.dirname(path) or ".", os.W_OK | os.X_OK):
        raise BadInput(
            "FILE_UNWRITABLE", tr("The folder of {path} does not exist or cannot be written.", path=path)
        )


def require_room(path: Path, size: int) -> None:
    """Fail now, before a time-stamp is paid for, if `path` could not take a signature and `size` more bytes.

    It tries, as some network drives report their free space wrongly.
    """
    with Drafts(force=False) as drafts:
        drafts.add(path, b"", room=_SMALLEST_SIGNATURE + size)


def _is_taken(path: Path) -> bool:
    """This also finds a name that is too long."""
    try:
        os.lstat(path)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return False
    except OSError as error:
        raise _unwritable(path, error) from None
    return True


def require_allowed_name(path: Path) -> None:
    if name := windows.forbidden_part(path):
        raise BadInput(
            "FILE_UNWRITABLE",
            tr("{path} cannot be written, as Windows forbids the name {name!r}.", path=path, name=name),
        )


def write(
    path: Path, data: bytes | Iterable[bytes], *, force: bool = False, mode: int = 0o666, room: int = 0
) -> None:
    """Write a file that appears whole or not at all, and replaces another only with `force`.

    `room` is how many bytes to make sure of on the disk before any of `data` is asked for.
    """
    with Drafts(force=force) as drafts:
        drafts.add(path, data, mode, room)
        if error := drafts.publish()[0]:
            raise error


class Drafts:
    """Files that are written under other names, to appear whole. Syncing many together is far faster."""

    def __init__(self, *, force: bool) -> None:
        self._force = force
        self._waiting: list[tuple[Path, str, BinaryIO]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._waiting:
            self._discard_last()

    def add(self, path: Path, data: bytes | Iterable[bytes], mode: int = 0o666, room: int = 0) -> None:
        draft = os.path.join(os.path.dirname(path), f".jitsuin-{os.urandom(6).hex()}.tmp")
        # A file that its owner closed to others stays closed when it is replaced.
        if self._force:
            with suppress(OSError):
                mode &= os.stat(path).st_mode | 0o600
        with naming_failures(path):
            file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
            self._waiting.append((path, draft, file))
            try:
                fill(file, [data] if isinstance(data, bytes) else data, room)
            except BaseException:
                self._discard_last()
                raise

    def publish(self) -> list[Error | None]:
        """Give each file its name, and say for each, in the order of adding, why that failed."""
        # On Linux this starts every write without waiting for it, so that the disk takes them together.
        with suppress(OSError, AttributeError):
            for _, _, file in self._waiting:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        failures: list[Error | None] = [None] * len(self._waiting)
        for step in (self._sync, self._name):
            for position, (path, draft, file) in enumerate(self._waiting):
                if not failures[position]:
                    try:
                        step(path, draft, file)
                    except OSError as error:
                        failures[position] = _unwritable(path, error)
                    except Error as error:
                        failures[position] = error
        folders = {os.path.dirname(path) or "." for path, _, _ in self._waiting}
        self.__exit__()
        for folder in folders:
            sync_folder(folder)
        return failures

    def _sync(self, path: Path, draft: str, file: BinaryIO) -> None:
        os.fsync(file.fileno())
        file.close()

    def _name(self, path: Path, draft: str, file: BinaryIO) -> None:
        give_name(draft, path, force=self._force)

    def _discard_last(self) -> None:
        _, draft, file = self._waiting.pop()
        with suppress(OSError):
            file.close()
        with suppress(OSError):
            os.unlink(draft)


def fill(file: BinaryIO, chunks: Iterable[bytes], room: int) -> None:
    """Take `room` bytes of the disk first, so that a full one is met before a time-stamp is paid for."""
    if room and hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), 0, room)
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
    elif room:
        file.truncate(room)
    file.writelines(chunks)
    if room:
        file.truncate()
    file.flush()


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from None


def sync_folder(folder: str) -> None:
    """Put the new name on the medium too, as a stick is often pulled out at once. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def give_name(draft: str, path: Path, *, force: bool) -> None:
    rename = os.replace if force else _link_or_rename
    # On Windows a virus scanner opens each new file for a moment, and it cannot be renamed meanwhile.
    for pause in _SCANNER_PAUSES if windows.IS_WINDOWS else ():
        with suppress(PermissionError):
            return rename(draft, path)
        time.sleep(pause)
    if windows.is_held(path):
        raise _held(path)
    return rename(draft, path)


def _link_or_rename(draft: str, path: Path) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        # A USB stick's FAT has no hard links.
        if error.errno not in _NO_HARD_LINKS:
            raise
        require_free(path)
        os.rename(draft, path)


def _unwritable(path: Path, error: OSError) -> BadInput:
    return BadInput(
        "FILE_UNWRITABLE", tr("{path} cannot be written: {cause}.", path=path, cause=system_cause(error))
    )


def _exists(path: Path) -> AlreadyExists:
    option = spelled("--force", python="force=True")
    return AlreadyExists(
        "FILE_EXISTS", tr("{path} exists. Use {option} to replace it.", path=path, option=option)
    )


def _held(path: Path) -> BadInput:
    return BadInput(
        "FILE_UNWRITABLE",
        tr(
            "{path} is open in another program, such as a viewer, or is read-only. Close it, or name another file.",
            path=path,
        ),
    )
