"""Parts of pyHanko's parser that we replace, for the whole process, as it has no other hook.

Its own read some bytes otherwise than viewers do, or refuse what viewers read.
"""

import base64
import re
from collections.abc import Callable
from typing import Any

from pyhanko.pdf_utils import filters, generic, misc

_SPACE = b"\0\t\n\v\f\r "
_pyhanko_name = generic._decode_name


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
    result, above = bytearray(), bytearray(min(columns, len(data)))
    for start in range(0, len(data), columns + 1):
        kind, row = data[start], bytearray(data[start + 1 : start + 1 + columns])
        if kind >= len(_PREDICTORS):
            raise misc.PdfStreamError("a stream's row has an unknown predictor")
        predict, left, corner = _PREDICTORS[kind], 0, 0
        for place, up in enumerate(above):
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
    """7.4.2. pyHanko refuses a stream that lacks its end marker."""

    def decode(self, data: bytes, decode_params: Any) -> bytes:
        digits = data.partition(b">")[0].translate(None, _SPACE)
        return bytes.fromhex(digits.decode() + "0" * (len(digits) % 2))


class _Base85(filters.Decoder):
    """7.4.3. pyHanko refuses a stream that lacks its end marker."""

    def decode(self, data: bytes, decode_params: Any) -> bytes:
        return base64.a85decode(data.partition(b"~>")[0], ignorechars=_SPACE)


def install() -> None:
    generic._decode_name = _name
    filters._png_decode = _unpredicted
    filters.DECODERS.update(dict.fromkeys(("/ASCIIHexDecode", "/AHx"), _Hexadecimal))
    filters.DECODERS.update(dict.fromkeys(("/ASCII85Decode", "/A85"), _Base85))
