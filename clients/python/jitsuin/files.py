"""Reading files as people save them, and writing files that appear whole or not at all."""

import codecs
import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from jitsuin.errors import AlreadyExists, BadInput, Error

MAX_SECRET_FILE = 4096

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise BadInput("FILE_UNREADABLE", f"{path} cannot be read: {error.strerror}.") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """A file of up to `limit` bytes. The path "-" is standard input."""
    with reading(path):
        if str(path) == "-":
            if sys.stdin is None:
                raise BadInput("FILE_UNREADABLE", "Standard input is closed. Name a file.")
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    if len(data) > limit:
        raise BadInput("TOO_LARGE", f"{path} has more than {limit:,} bytes. Is it the right file?")
    return data


def decode(data: bytes, name: object) -> str:
    """Text in UTF-8, UTF-16 or CP932, without its byte-order mark. `name` is for the error."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        # With no mark, the zero bytes of ASCII characters show the order.
        encodings = ["utf-16-le" if data[1::2].count(0) >= data[::2].count(0) else "utf-16-be"]
    line = 1
    for encoding in encodings or ("utf-8", "cp932"):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = max(line, error.object[: error.start].decode(encoding, "replace").count("\n") + 1)
    raise BadInput(
        "FILE_ENCODING", f"{name} is not text in UTF-8, UTF-16 or CP932, at line {line}. Save it as UTF-8."
    )


def read_text(path: Path, limit: int) -> str:
    """A text file, with every kind of line end as "\\n"."""
    text = decode(read_bytes(path, limit), path).removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_secret(path: Path) -> str:
    """A secret exactly as it is in its file, but for a byte-order mark and one final line end."""
    text = decode(read_bytes(path, MAX_SECRET_FILE), path)
    return text.removesuffix("\n").removesuffix("\r")


def read_pin(path: Path) -> str:
    """A PIN's file. What is surely a slip is refused here, where it costs no try."""
    pin = read_secret(path).rstrip("\r\n")
    if not pin.strip():
        raise BadInput("PIN_MALFORMED", f"{path} is empty. Put the PIN in it.", field="pin")
    if pin != pin.strip() or any(character < " " or character == "\x7f" for character in pin):
        raise BadInput(
            "PIN_MALFORMED",
            f"{path} has several lines, a control character or a space at one end. Leave only the PIN.",
            field="pin",
        )
    return pin


def identity(path: Path) -> object:
    """Equal for two paths to one file."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.abspath(path)
    return status.st_dev, status.st_ino


def require_free(path: Path, *, force: bool = False, inputs: Iterable[Path] = ()) -> None:
    """Fail now, before any work is done, if `write` would refuse `path` or it is one of the `inputs`."""
    if str(path) == "-":
        raise BadInput("FILE_UNWRITABLE", "This cannot be written to standard output. Name a file.")
    if any(identity(source) == identity(path) for source in inputs):
        raise BadInput("FILE_UNWRITABLE", f"{path} is also an input. Name another file.")
    if os.path.isdir(path):
        raise BadInput("FILE_UNWRITABLE", f"{path} is a folder. Name a file.")
    if os.path.lexists(path):
        if not force:
            raise _exists(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise BadInput("FILE_UNWRITABLE", f"{path} is not an ordinary file, and is not replaced.")
    if not os.access(os.path.dirname(path) or ".", os.W_OK | os.X_OK):
        raise BadInput("FILE_UNWRITABLE", f"The folder of {path} does not exist or cannot be written.")


def write(path: Path, data: bytes | Iterable[bytes], *, force: bool = False, mode: int = 0o666) -> None:
    """Write a file that appears whole or not at all, and replaces another only with `force`."""
    with Drafts(force=force) as drafts:
        drafts.add(path, data, mode)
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

    def add(self, path: Path, data: bytes | Iterable[bytes], mode: int = 0o666) -> None:
        draft = os.path.join(os.path.dirname(path), f".jitsuin-{os.urandom(6).hex()}.tmp")
        # A file that its owner closed to others stays closed when it is replaced.
        with suppress(OSError):
            mode &= os.stat(path).st_mode | 0o600
        with _writing(path):
            file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
            self._waiting.append((path, draft, file))
            try:
                file.writelines([data] if isinstance(data, bytes) else data)
                file.flush()
            except BaseException:
                self._discard_last()
                raise
        # On Linux this starts the write without waiting for it.
        with suppress(OSError, AttributeError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def publish(self) -> list[Error | None]:
        """Give each file its name, and say for each, in the order of adding, why that failed."""
        failures: list[Error | None] = [None] * len(self._waiting)
        for step in (self._sync, self._name):
            for position, (path, draft, file) in enumerate(self._waiting):
                if not failures[position]:
                    try:
                        with _writing(path):
                            step(path, draft, file)
                    except Error as error:
                        failures[position] = error
        folders = {os.path.dirname(path) or "." for path, _, _ in self._waiting}
        self.__exit__()
        for folder in folders:
            _sync_folder(folder)
        return failures

    def _sync(self, path: Path, draft: str, file: BinaryIO) -> None:
        os.fsync(file.fileno())
        file.close()

    def _name(self, path: Path, draft: str, file: BinaryIO) -> None:
        (os.replace if self._force else _link_or_rename)(draft, path)

    def _discard_last(self) -> None:
        _, draft, file = self._waiting.pop()
        with suppress(OSError):
            file.close()
        with suppress(OSError):
            os.unlink(draft)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput("FILE_UNWRITABLE", f"{path} cannot be written: {error.strerror}.") from None


def _sync_folder(folder: str) -> None:
    """Put the new name on the medium too, as a stick is often pulled out at once. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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


def _exists(path: Path) -> AlreadyExists:
    return AlreadyExists("FILE_EXISTS", f"{path} exists. Use --force to replace it.")
