"""The filters (ISO 32000-1, 7.4) of the streams that signing and verifying read. No picture is among them."""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from PIL import Image

from jitsuin._language import tr
from jitsuin_agent.pdf.file.objects import WHITESPACE, Malformed, Stream
from jitsuin_agent.pdf.file.parser import read_hexadecimal

MAX_STREAM = 64 << 20
_LZW_CLEAR, _LZW_END = 256, 257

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
    for name, parameters in stages(stream, resolve):
        data = decode_stage(data, name, parameters)
    return data


def decode_stage(data: bytes, name: Any, parameters: dict[str, Any]) -> bytes:
    try:
        if name in ("/FlateDecode", "/Fl"):
            return _unpredicted(_joined([zlib.decompressobj().decompress(data, MAX_STREAM + 1)]), parameters)
        if name in ("/LZWDecode", "/LZW"):
            return _unpredicted(_joined(_lzw_words(data, parameters.get("/EarlyChange", 1))), parameters)
        if name in ("/RunLengthDecode", "/RL"):
            return _joined(_runs(data))
        if name in ("/ASCIIHexDecode", "/AHx"):
            return read_hexadecimal(data.partition(b">")[0])
        if name in ("/ASCII85Decode", "/A85"):
            return base64.a85decode(data.partition(b"~>")[0], ignorechars=WHITESPACE + b"\v")
    except (zlib.error, ValueError, TypeError, IndexError):
        raise Malformed(tr("A stream cannot be decoded.")) from None
    if name != "/Crypt":
        raise Malformed(tr("A stream has a filter that is not supported."))
    return data


def _joined(pieces: Iterable[bytes]) -> bytes:
    whole = bytearray()
    for piece in pieces:
        whole += piece
        if len(whole) > MAX_STREAM:
            raise Malformed(tr("A stream unpacks to more than {limit} MiB.", limit=MAX_STREAM >> 20))
    return bytes(whole)


def _lzw_words(data: bytes, early: int) -> Iterator[bytes]:
    """7.4.4.2."""
    words, last = [bytes([byte]) for byte in range(256)] + [b"", b""], b""
    bits = held = 0
    for byte in data:
        bits, held = bits << 8 | byte, held + 8
        if held >= (width := min((len(words) + early).bit_length(), 12)):
            held -= width
            code, bits = divmod(bits, 1 << held)
            if code == _LZW_END:
                return
            if code == _LZW_CLEAR:
                words, last = words[: _LZW_END + 1], b""
                continue
            if len(words) > 1 << 12:
                raise ValueError
            if last:
                words.append(last + (words[code] if code < len(words) else last)[:1])
            yield (last := words[code])


def _runs(data: bytes) -> Iterator[bytes]:
    """7.4.5."""
    place = 0
    while place < len(data) and (length := data[place]) != 128:
        taken, times = (length + 1, 1) if length < 128 else (1, 257 - length)
        if (place := place + 1 + taken) > len(data):
            raise ValueError
        yield data[place - taken : place] * times


def _unpredicted(data: bytes, parameters: dict[str, Any]) -> bytes:
    """7.4.4.4. The rows are those of a PNG picture, so Pillow decodes them."""
    predictor, columns = parameters.get("/Predictor", 1), parameters.get("/Columns", 1)
    if predictor == 1 or not data:
        return data
    depth = parameters.get("/BitsPerComponent", 8)
    bits = parameters.get("/Colors", 1) * depth
    if predictor < 10 and (predictor, depth) != (2, 8):
        raise Malformed(tr("A stream has a predictor that is not supported."))
    width, step = -(-columns * bits // 8), -(-bits // 8)
    if predictor == 2 and width > 0:
        # TIFF's predictor is PNG's first.
        data = b"".join(b"\1" + data[at : at + width] for at in range(0, len(data), width))
    if not 0 < step <= width < len(data) or width % step or max(data[:: width + 1]) > 4:
        raise Malformed(tr("A stream's rows are not as stated."))
    # Viewers keep a last row that is short.
    height, missing = -(-len(data) // (width + 1)), -len(data) % (width + 1)
    data, plain = data + bytes(missing), bytearray(width * height)
    for lane in range(step):
        # Each byte of a pixel is predicted by itself, as if it were a grey picture's.
        starts = range(0, len(data), width + 1)
        rows = (
            data
            if step == 1
            else b"".join(data[at : at + 1] + data[at + 1 + lane : at + 1 + width : step] for at in starts)
        )
        plain[lane::step] = Image.frombytes(
            "L", (width // step, height), zlib.compress(rows, 0), "zip", "L"
        ).tobytes()
    return bytes(plain[: len(plain) - missing])
