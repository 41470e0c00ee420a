"""Cross-reference sections (ISO 32000-1, 7.5.4 and 7.5.8), which say where each object is."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from jitsuin._language import tr
from jitsuin_agent.pdf.file import filters
from jitsuin_agent.pdf.file.objects import Malformed, Repeated, Stream
from jitsuin_agent.pdf.file.parser import GAP, HEADER, REGULAR, read_object
from jitsuin_agent.pdf.options import too_large

MAX_OBJECTS = 8_388_607
"""Annex C."""

FREE, PLAIN, PACKED = range(3)

_TABLE = re.compile(GAP + rb"xref((?:[\0\t\n\f\r 0-9fn]++|%[^\r\n]*+)*+)trailer")
_ROW = re.compile(rb"%[^\r\n]*+|([0-9]{1,20}+)[\0\s]++([0-9]{1,20}+)[\0\s]*+([fn]?)")
_NEAR = re.compile(rb"(?<!start)xref|(?<![0-9])[0-9]++ [0-9]++ obj")
_BEGINNING = re.compile(rb"\s*+(?:%b)" % _NEAR.pattern)
_STREAM = re.compile(GAP + rb"stream(?!%b)[^\r\n]*+(?>\r\n|\r|\n)" % REGULAR)
"""Viewers pass over the rest of the keyword's line."""
_STREAM_END = re.compile(rb"[\0\t\n\f\r ]*+endstream")


class Entry(NamedTuple):
    kind: int
    place: int = 0
    """An offset in the file, or for a packed object the number of its object stream."""
    generation: int = 0
    """For a packed object, its index in that stream."""


@dataclass(frozen=True, eq=False)
class Section:
    start: int
    end: int
    trailer: dict[str, Any]
    """A `Stream` if the section is one."""
    entries: dict[int, Entry]
    is_plain: bool
    """It lists each object once, as many as it says, and nothing in it had to be guessed."""
    contradicts_itself: bool
    """It lists an object in two ways. We take the last, and poppler takes the first."""


def begins_at(data: bytes, offset: int) -> bool:
    return offset < len(data) and _BEGINNING.match(data, offset) is not None


def find_section(data: bytes, offset: int, base: int) -> Section:
    """The section at `offset`, or a few bytes from it. `base` is added to the offsets that it lists."""
    near = _NEAR.finditer(data, max(offset - 12, 0), offset + 32)
    for start in (offset, *(found.start() for found in near)) if 0 <= offset < len(data) else ():
        if table := _TABLE.match(data, start):
            return _read_table(data, start, table, base)
        if header := HEADER.match(data, start):
            entries, place = read_object(data, header.end())
            if isinstance(entries, dict) and entries.get("/Type") == "/XRef":
                return _read_stream(data, start, entries, place, base)
    raise Malformed(tr("Its cross-references are not where it says."))


def stream_span(data: bytes, place: int, length: Any) -> tuple[int, int]:
    """The start and end of the bytes of a stream whose dictionary ends at `place` (7.3.8)."""
    if (keyword := _STREAM.match(data, place)) is None:
        raise Malformed(tr("A stream is missing."))
    start = keyword.end()
    if isinstance(length, int) and 0 <= length <= len(data) and _STREAM_END.match(data, start + length):
        return start, start + length
    end = data.find(b"endstream", start)
    return start, end if end >= 0 else len(data)


def is_stream(data: bytes, place: int) -> bool:
    return _STREAM.match(data, place) is not None


def _has_one_reading(trailer: dict[str, Any]) -> bool:
    return not isinstance(trailer, Repeated) or trailer.first.keys() == {"/Info"}


def _section(
    start: int, end: int, trailer: dict[str, Any], rows: list[tuple[int, Entry]], *, is_plain: bool
) -> Section:
    entries = dict(rows)
    is_repeated = len(entries) < len(rows)
    contradicts_itself = is_repeated and any(number and entries[number] != entry for number, entry in rows)
    entries.pop(0, None)
    return Section(start, end, trailer, entries, is_plain and not is_repeated, contradicts_itself)


def _read_table(data: bytes, start: int, table: re.Match[bytes], base: int) -> Section:
    listed: list[tuple[int, Entry]] = []
    number, stated, rows, is_plain = 0, 0, 0, True
    for first, second, kind in _ROW.findall(table[1]):
        if kind:
            if rows == 0 and number == 1 and (int(second), kind) == (0xFFFF, b"f"):
                # Some writers number the table from 1, and viewers put that right.
                number, is_plain = 0, False
            place = int(first) if kind == b"n" else 0
            listed.append((number, Entry(PLAIN, base + place, int(second)) if place else Entry(FREE)))
            number, rows = number + 1, rows + 1
        elif first:
            is_plain = is_plain and rows == stated
            number, stated, rows = int(first), int(second), 0
    trailer, end = read_object(data, table.end())
    if not isinstance(trailer, dict):
        raise Malformed(tr("Its trailer cannot be read."))
    is_plain = is_plain and rows == stated and _has_one_reading(trailer)
    return _section(start, end, trailer, listed, is_plain=is_plain)


def _read_stream(data: bytes, start: int, trailer: dict[str, Any], place: int, base: int) -> Section:
    begin, end = stream_span(data, place, trailer.get("/Length"))
    stream = Stream.of(trailer, data[begin:end])
    widths, index = trailer.get("/W"), trailer.get("/Index", [0, trailer.get("/Size")])
    if not (isinstance(widths, list) and isinstance(index, list) and len(widths) == 3) or len(index) % 2:
        raise Malformed(tr("A cross-reference stream cannot be read."))
    if not all(type(number) is int and number >= 0 for number in widths + index):
        raise Malformed(tr("A cross-reference stream cannot be read."))
    if (stated := sum(index[1::2])) > MAX_OBJECTS:
        raise too_large(tr("{limit:,} objects", limit=MAX_OBJECTS))
    rows, size = filters.decode(stream), sum(widths)
    numbers = (
        n for first, count in zip(index[::2], index[1::2], strict=True) for n in range(first, first + count)
    )
    second, third, listed = widths[0], widths[0] + widths[1], []
    for number, at in zip(numbers, range(0, len(rows) - size + 1, size) if size else (), strict=False):
        kind = int.from_bytes(rows[at : at + second]) if second else PLAIN
        place = int.from_bytes(rows[at + second : at + third])
        # An entry of an unknown type stands for the null object.
        is_used = kind in (PLAIN, PACKED) and place
        place += base if kind == PLAIN else 0
        entry = Entry(kind, place, int.from_bytes(rows[at + third : at + size])) if is_used else Entry(FREE)
        listed.append((number, entry))
    is_plain = len(listed) == stated and _has_one_reading(trailer) and widths[0] <= 4 and max(widths) <= 8
    return _section(start, end, stream, listed, is_plain=is_plain)
