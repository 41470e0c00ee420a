"""Putting a reply into the one form that aiohttp's parser is sure to take.

That parser is as strict as a shared connection needs, and refuses some replies that RFC 9110 and RFC 9112 allow.
Our connections carry one reply each, so nothing can be smuggled in, and a refused reply may be a paid time-stamp.
"""

import asyncio
import re
from collections.abc import Generator
from typing import TypeVar

MAX_LINE = 64 << 10
_MAX_FIELDS = 120
# RFC 9110, 2.5: a later minor version is read as the latest that is known.
_STATUS_LINE = re.compile(rb"HTTP/(?:1\.\d+|0\.9)\s+(\d{3})(?!\S)")
_FIELD = re.compile(rb"([\w!#$%&'*+.^`|~-]+)[ \t]*:([^\0-\x08\n-\x1f\x7f]*)")
_FRAMING = (b"content-length", b"transfer-encoding")

T = TypeVar("T")
Reading = Generator[None, None, T]
"""It yields whenever it needs more bytes, and raises ValueError at what is not HTTP."""


class Reframer(asyncio.Protocol):
    """It takes the place of a transport's protocol, and passes on one reply with nothing after it."""

    def __init__(self, transport: asyncio.Transport, parser: asyncio.Protocol) -> None:
        self._transport, self._parser = transport, parser
        self._received, self._ready = bytearray(), bytearray()
        self._reading = self._reply()

    def data_received(self, data: bytes) -> None:
        self._received += data
        try:
            next(self._reading)
        except StopIteration:
            self._received.clear()
        except ValueError:
            self._transport.abort()
        if ready := bytes(self._ready):
            self._ready.clear()
            self._parser.data_received(ready)

    def eof_received(self) -> bool | None:
        return self._parser.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._parser.connection_lost(exc)

    def pause_writing(self) -> None:
        self._parser.pause_writing()

    def resume_writing(self) -> None:
        self._parser.resume_writing()

    def _reply(self) -> Reading[None]:
        status, fields = yield from self._head()
        while status < 200:
            status, fields = yield from self._head()
        lengths, codings = (_members(fields, name) for name in _FRAMING)
        kept = [field for field in fields if field[0] not in _FRAMING]
        kept += [(b"content-encoding", coding) for coding in codings if coding != b"chunked"]
        self._ready += b"HTTP/1.1 %d \r\n" % status + b"".join(b"%s: %s\r\n" % field for field in kept)
        if status in (204, 304):
            self._ready += b"\r\n"
        elif b"chunked" in codings:  # RFC 9112, 6.3: it overrides a length.
            self._ready += b"transfer-encoding: chunked\r\n\r\n"
            yield from self._chunks()
        elif lengths and all(map(bytes.isdigit, lengths)):
            # RFC 9110, 8.6: one length may be repeated. Two that differ are refused.
            (length,) = set(map(int, lengths))
            self._ready += b"content-length: %d\r\n\r\n" % length
            yield from self._pass_on(length)
        else:
            self._ready += b"\r\n"
            while True:
                yield from self._pass_on(MAX_LINE)

    def _head(self) -> Reading[tuple[int, list[tuple[bytes, bytes]]]]:
        """A line that is no field is left out."""
        first = (yield from self._line()) or (yield from self._line())
        if not (status := _STATUS_LINE.match(first.lstrip())):
            raise ValueError
        lines: list[bytes] = []
        while line := (yield from self._line()):
            lines.append(line)
            if len(lines) > _MAX_FIELDS:
                raise ValueError
        unfolded = re.sub(rb"\n[ \t]+", b" ", b"\n".join(lines)).split(b"\n")
        fields = filter(None, map(_FIELD.fullmatch, unfolded))
        return int(status[1]), [(field[1].lower(), field[2].strip()) for field in fields]

    def _chunks(self) -> Reading[None]:
        """The body is whole at its last chunk, whatever becomes of the trailer."""
        while (size := int((yield from self._line()).partition(b";")[0], 16)) > 0:
            self._ready += b"%x\r\n" % size
            yield from self._pass_on(size)
            if (yield from self._line()):
                raise ValueError
            self._ready += b"\r\n"
        if size:
            raise ValueError
        self._ready += b"0\r\n\r\n"

    def _line(self) -> Reading[bytes]:
        while (end := self._received.find(b"\n", 0, MAX_LINE)) < 0:
            if len(self._received) >= MAX_LINE:
                raise ValueError
            yield
        line = bytes(self._received[:end])
        del self._received[: end + 1]
        return line.rstrip(b"\r")

    def _pass_on(self, count: int) -> Reading[None]:
        while count:
            while not self._received:
                yield
            piece = self._received[:count]
            del self._received[:count]
            self._ready += piece
            count -= len(piece)


def _members(fields: list[tuple[bytes, bytes]], wanted: bytes) -> list[bytes]:
    values = b",".join(value for name, value in fields if name == wanted)
    return list(filter(None, map(bytes.strip, values.lower().split(b","))))
