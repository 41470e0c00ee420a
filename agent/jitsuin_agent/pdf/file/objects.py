"""The objects of a PDF (ISO 32000-1, 7.3), and how they are written.

They are plain Python values. A name is a `str` such as "/Type", with one character for each of its bytes.
A string is `bytes`, a real number is a `Decimal`, and the null object is None.
"""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from jitsuin._language import tr

WHITESPACE = b"\0\t\n\f\r "
# not for translation
REPEATED = "first values"
"""Under this key, which no name can equal, a stream keeps what `Repeated.first` holds for a dictionary."""

_MARKS = {b"\xfe\xff": "utf-16", b"\xff\xfe": "utf-16", b"\xef\xbb\xbf": "utf-8-sig"}
# PDFDocEncoding (annex D) is Latin-1 but for these.
_PDF_DOC = str.maketrans(
    bytes((*range(0x18, 0x20), *range(0x7F, 0xA1), 0xAD)).decode("latin-1"),
    "˘ˇˆ˙˝˛˚˜\ufffd•†‡…—–ƒ⁄‹›−‰„“”‘’‚™ﬁﬂŁŒŠŸŽıłœšž\ufffd€\ufffd",
)
_PLAIN_TEXT = re.compile(rb"[ -'*-\[\]-~]*+")
_ESCAPED_IN_NAME = re.compile(r"[^!-~]|[#%()/<>\[\]{}]")


class Malformed(Exception):
    """Part of the file cannot be read. The message says which, and quotes nothing from the file."""


class Reference(NamedTuple):
    number: int
    generation: int = 0


class Stream(dict[str, Any]):
    """A stream's dictionary. Its bytes are fetched, and decrypted, when they are first asked for."""

    def __init__(self, entries: dict[str, Any], fetch: Callable[[], bytes]) -> None:
        super().__init__(entries)
        if isinstance(entries, Repeated):
            self[REPEATED] = entries.first
        self._fetch = fetch

    @classmethod
    def of(cls, entries: dict[str, Any], encoded: bytes) -> "Stream":
        return cls(entries, lambda: encoded)

    @cached_property
    def encoded(self) -> bytes:
        return self._fetch()


class Repeated(dict[str, Any]):
    """A dictionary that gives a key several values. It holds the last, which most viewers take."""

    first: dict[str, Any]
    """The other value of each such key, or a `Damaged` for several. In a long dictionary, poppler may take any."""

    @cached_property
    def other_reading(self) -> dict[str, Any]:
        return {**self, **self.first}


class Damaged(list[Reference]):
    """An object whose syntax is broken. All that is known of it is what it refers to."""


def references(value: Any) -> Iterator[Reference]:
    """The references inside one object."""
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, Reference):
            yield value
        elif isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value
            pending += value.first.values() if isinstance(value, Repeated) else ()


def real(value: float) -> Decimal:
    return Decimal(f"{value:.4f}")


def is_unicode(string: bytes) -> bool:
    return string.startswith(tuple(_MARKS))


def read_text(value: Any) -> str:
    """A text string (7.9.2.2), with U+FFFD for what its encoding cannot hold."""
    if not isinstance(value, bytes):
        return ""
    if is_unicode(value):
        return value.decode(_MARKS.get(value[:2], "utf-8-sig"), "replace")
    return value.decode("latin-1").translate(_PDF_DOC)


def write_text(text: str) -> bytes:
    return text.encode() if text.isascii() and text.isprintable() else f"\ufeff{text}".encode("utf-16-be")


class Verbatim(bytes):
    """Bytes that are written as they are, and never encrypted."""


def write(value: Any, encrypt: Callable[[bytes], bytes] = bytes) -> bytes:
    """Any object but a stream, whose dictionary alone is written. `encrypt` is applied to each string."""
    match value:
        case Reference():
            return b"%d %d R" % value
        case str():
            return b"/" + _ESCAPED_IN_NAME.sub(lambda found: f"#{ord(found[0]):02X}", value[1:]).encode()
        case Verbatim():
            return value
        case bytes():
            string = encrypt(value)
            return b"(%b)" % string if _PLAIN_TEXT.fullmatch(string) else b"<%b>" % string.hex().encode()
        case dict():
            others = value.first.items() if isinstance(value, Repeated) else ()
            entries = [*(entry for entry in others if not isinstance(entry[1], Damaged)), *value.items()]
            return b"<<\n%b>>" % b"".join(b"%b %b\n" % (write(k), write(v, encrypt)) for k, v in entries)
        case Damaged():
            raise Malformed(tr("An object that must be written again is damaged."))
        case list():
            return b"[%b]" % b" ".join(write(member, encrypt) for member in value)
        case Decimal():
            # It stays a real, which viewers ignore where an integer is due.
            digits = f"{value:f}"
            return (digits if "." in digits else digits + ".0").encode()
        case None:
            return b"null"
    return str(value).lower().encode()
