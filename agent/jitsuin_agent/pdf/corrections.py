"""Parts of pyHanko's parser that we replace, for the whole process, as it has no other hook.

Its own read some bytes otherwise than viewers do, or cannot be stopped when the time is up.
"""

import base64
import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from pyhanko.pdf_utils import filters, generic, misc

checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)
"""Called between steps of decoding. It raises to stop it."""

_STEP = 1 << 16
_SPACE = b"\0\t\n\v\f\r "
_pyhanko_name = generic._decode_name
_pyhanko_decoder = filters.get_generic_decoder


class _ExactName(generic.NameObject):
    def write_to_stream(self, stream: Any, handler: Any = None, container_ref: Any = None) -> None:
        raw = self[1:].encode(errors="surrogateescape")
        stream.write(b"/" + re.sub(rb"[^0-9A-Za-z]", lambda found: b"#%02X" % found[0][0], raw))


def _name(name_bytes: bytes) -> generic.NameObject:
    """A name that keeps its bytes (ISO 32000-1, 7.3.5).

    pyHanko reads one that is not UTF-8 as Latin-1, and writes it as UTF-8. Two names would compare equal, and
    signing would rename a font that has a Shift_JIS name, so that the page no longer finds it.
    """
    name = _pyhanko_name(name_bytes)
    if name.isascii() and name.isprintable():
        return name
    raw = re.sub(rb"#(..)", lambda found: bytes([int(found[1], 16)]), name_bytes)
    return _ExactName("/" + raw.decode(errors="surrogateescape"))


def _unpredicted(data: memoryview, columns: int) -> bytes:
    """PNG prediction (7.4.4.4) of one byte a pixel. pyHanko gets None and Sub wrong, and lacks two more."""
    if columns < 1 or len(data) % (columns + 1):
        raise misc.PdfStreamError("a stream's rows are not of the stated length")
    check, result, above = checkpoint.get(), bytearray(), bytearray(min(columns, len(data)))
    for start in range(0, len(data), columns + 1):
        kind, row = data[start], bytearray(data[start + 1 : start + 1 + columns])
        if kind >= len(_PREDICTORS):
            raise misc.PdfStreamError("a stream's row has an unknown predictor")
        predict, left, corner = _PREDICTORS[kind], 0, 0
        for place, up in enumerate(above):
            if not (len(result) + place) % _STEP:
                check()
            row[place] = left = (row[place] + predict(left, up, corner)) & 0xFF
            corner = up
        result += row
        above = row
    return bytes(result)


_PREDICTORS: tuple[Callable[[int, int, int], int], ...] = (
    lambda left, up, corner: 0,
    lambda left, up, corner: left,
    lambda left, up, corner: up,
    lambda left, up, corner: (left + up) // 2,
    lambda left, up, corner: min((left, up, corner), key=lambda near: abs(left + up - corner - near)),
)


class _Hexadecimal(filters.Decoder):
    def decode(self, data: bytes, decode_params: Any) -> bytes:
        digits = data.partition(b">")[0].translate(None, _SPACE)
        return bytes.fromhex(digits.decode() + "0" * (len(digits) % 2))


class _Base85(filters.Decoder):
    def decode(self, data: bytes, decode_params: Any) -> bytes:
        digits, result, rest = data.partition(b"~>")[0].translate(None, _SPACE), bytearray(), b""
        for start in range(0, len(digits), _STEP):
            checkpoint.get()()
            piece = rest + digits[start : start + _STEP].replace(b"z", b"!!!!!")
            whole = len(piece) - len(piece) % 5
            result += base64.a85decode(piece[:whole])
            rest = piece[whole:]
        return bytes(result) + base64.a85decode(rest)


def _decoder(name: str) -> filters.Decoder:
    checkpoint.get()()
    if name in ("/ASCIIHexDecode", "/AHx"):
        return _Hexadecimal()
    return _Base85() if name in ("/ASCII85Decode", "/A85") else _pyhanko_decoder(name)


def install() -> None:
    generic._decode_name = _name
    filters._png_decode = _unpredicted
    filters.get_generic_decoder = _decoder
