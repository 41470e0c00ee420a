"""The filters (ISO 32000-1, 7.4) of the streams that signing and verifying read. No picture is among them."""

import base64
import zlib
from collections.abc import Callable
from typing import Any

from PIL import Image

from jitsuin._language import tr
from jitsuin_agent.pdf.file.objects import WHITESPACE, Malformed, Stream
from jitsuin_agent.pdf.file.parser import read_hexadecimal

MAX_STREAM = 64 << 20

Resolve = Callable[[Any], Any]


def stages(stream: dict[str, Any], resolve: Resolve) -> list[tuple[Any, dict[str, Any]]]:
    """The name and parameters of each filter, in the order of decoding."""

    def listed(key: str) -> list[Any]:
        value = resolve(stream.get(key))
        return list(map(resolve, value)) if isinstance(value, list) else [] if value is None else [value]

    names = listed("/Filter")
    return [
        (name, {key: resolve(value) for key, value in given.items()} if isinstance(given, dict) else {})
        for name, given in zip(names, [*listed("/DecodeParms"), *[None] * len(names)], strict=False)
    ]


def decode(stream: Stream, resolve: Resolve = lambda value: value) -> bytes:
    data = stream.encoded
    try:
        for name, parameters in stages(stream, resolve):
            if name in ("/FlateDecode", "/Fl"):
                data = _unpredicted(_inflated(data), parameters)
            elif name in ("/ASCIIHexDecode", "/AHx"):
                data = read_hexadecimal(data.partition(b">")[0])
            elif name in ("/ASCII85Decode", "/A85"):
                data = base64.a85decode(data.partition(b"~>")[0], ignorechars=WHITESPACE + b"\v")
            elif name != "/Crypt":
                raise Malformed(tr("A stream has a filter that is not supported."))
    except (zlib.error, ValueError, TypeError):
        raise Malformed(tr("A stream cannot be decoded.")) from None
    return data


def _inflated(data: bytes) -> bytes:
    inflated = zlib.decompressobj().decompress(data, MAX_STREAM + 1)
    if len(inflated) > MAX_STREAM:
        raise Malformed(tr("A stream unpacks to more than {limit} MiB.", limit=MAX_STREAM >> 20))
    return inflated


def _unpredicted(data: bytes, parameters: dict[str, Any]) -> bytes:
    """7.4.4.4. The rows are those of a PNG picture with one byte a pixel, so Pillow decodes them."""
    predictor, columns = parameters.get("/Predictor", 1), parameters.get("/Columns", 1)
    if predictor == 1 or not data:
        return data
    if predictor < 10 or (parameters.get("/Colors", 1), parameters.get("/BitsPerComponent", 8)) != (1, 8):
        raise Malformed(tr("A stream has a predictor that is not supported."))
    if not 0 < columns < len(data) or max(data[:: columns + 1]) > 4:
        raise Malformed(tr("A stream's rows are not as stated."))
    size = columns, len(data) // (columns + 1)
    return Image.frombytes("L", size, zlib.compress(data, 0), "zip", "L").tobytes()
