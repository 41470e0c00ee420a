"""Reading files as people save them."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jitsuin.errors import BadInput

MAX_SECRET_FILE = 4096
INPUT = Path("-")
"""Stands for standard input."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_input(path: Path) -> bool:
    """Whether it is "-", and no file has that name."""
    return str(path) == "-" and not os.path.isfile(path)


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once."""
    return is_input(path) or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def show(path: Path) -> str:
    """For the start of a message."""
    return "Standard input" if path == INPUT else str(path)


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise BadInput("FILE_UNREADABLE", f"{path} cannot be read: {error.strerror}.") from None


def read_bytes(path: Path, limit: int, advice: str = "Is it the right file?") -> bytes:
    """A file of up to `limit` bytes. The path "-" is standard input."""
    with naming_failures(path):
        if str(path) == "-":
            if sys.stdin is None:
                raise BadInput("FILE_UNREADABLE", "Standard input is closed. Name a file.")
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    if len(data) > limit:
        raise BadInput("TOO_LARGE", f"{show(path)} has more than {limit:,} bytes. {advice}")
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
