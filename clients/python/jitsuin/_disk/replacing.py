"""Replacing a file in place, by one that has been checked first and that keeps its owner and permissions."""

import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from jitsuin._disk import windows, writing
from jitsuin._language import tr
from jitsuin.errors import BadInput

_PREFIX = ".jitsuin-successor-"


@contextmanager
def holding(folder: Path, pause: Callable[[], None]) -> Iterator[None]:
    """`pause` until no other program on this machine is replacing a file in `folder`. A killed one holds nothing."""
    with ExitStack() as stack:
        # Without the lock two runs may both buy a stamp, but `replace` lets only the first one write.
        if sys.platform != "win32":
            with suppress(ImportError, OSError):
                import fcntl

                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                while True:
                    with suppress(BlockingIOError):
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    pause()
        yield


def remove_leftovers(drafts: Iterable[Path], pause: Callable[[], None]) -> None:
    """Remove the successors that killed runs left. A live run holds the folder's lock, so its own is never removed."""
    for draft in drafts:
        if draft.name.startswith(_PREFIX):
            with holding(draft.parent, pause), suppress(OSError):
                draft.unlink()


class Successor:
    """The next version of a file, under another name until `replace`. Use it while `holding` its folder."""

    def __init__(self, original: Path) -> None:
        self._original = original
        self.path = original.with_name(f"{_PREFIX}{os.urandom(6).hex()}.tmp")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError):
            self.path.unlink()

    def write(self, chunks: Iterable[bytes], room: int) -> None:
        """Write the successor.

        Anything that would keep it from replacing the original fails before `chunks` is read.
        """
        if windows.is_held(self._original):
            raise BadInput(
                "FILE_UNWRITABLE",
                tr("{original} is read-only, or open in another program.", original=self._original),
            )
        with writing.naming_failures(self._original):
            self.path.unlink(missing_ok=True)
            with open(self.path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                self._take_owner()
                writing.fill(file, chunks, room)
                os.fsync(file.fileno())

    def replace(self, sha256: str, attributes: Mapping[str, bytes]) -> None:
        """`sha256` is of the original as it was when this was made from it.

        It gains those extended `attributes` where the disk keeps any.
        """
        with writing.naming_failures(self._original):
            try:
                with open(self._original, "rb") as file:
                    before = os.fstat(file.fileno())
                    is_same = hashlib.file_digest(file, "sha256").hexdigest() == sha256
                # On Linux this takes the access control list too.
                shutil.copystat(self._original, self.path)
                self._set_attributes(attributes)
                os.utime(self.path)
                now = os.stat(self._original)
                is_same &= (now.st_ino, now.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
            except FileNotFoundError:
                is_same = False
            if not is_same:
                raise BadInput(
                    "FILE_CHANGED",
                    tr("{original} changed meanwhile, and was left as it is now.", original=self._original),
                )
            writing.give_name(str(self.path), self._original, force=True)
        writing.sync_folder(str(self._original.parent))

    def _set_attributes(self, attributes: Mapping[str, bytes]) -> None:
        """That takes the right to write, which the owner of a record has often given up."""
        for name, value in attributes.items():
            mode = os.stat(self.path).st_mode
            os.chmod(self.path, mode | stat.S_IWUSR)
            with suppress(OSError, AttributeError):
                os.setxattr(self.path, name, value)
            os.chmod(self.path, mode)

    def _take_owner(self) -> None:
        wanted, own = os.stat(self._original), os.stat(self.path)
        if sys.platform != "win32" and (wanted.st_uid, wanted.st_gid) != (own.st_uid, own.st_gid):
            try:
                os.chown(self.path, wanted.st_uid, wanted.st_gid, follow_symlinks=False)
            except PermissionError:
                raise BadInput(
                    "FILE_UNWRITABLE",
                    tr(
                        "{original} would lose its owner or group if it were replaced. Run this as its owner.",
                        original=self._original,
                    ),
                ) from None
