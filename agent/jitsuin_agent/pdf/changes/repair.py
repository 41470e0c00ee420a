"""What poppler makes of a file when it repairs it, as it does on meeting a reference to a missing object.

It drops the cross-references, and looks for "4 0 obj", "trailer" and "endstream" where lines begin. So it takes
objects from an attached PDF, and loses those that are inside an object stream or further along a line.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jitsuin_agent.pdf.file.objects import WHITESPACE, Stream
from jitsuin_agent.pdf.file.parser import read_object
from jitsuin_agent.pdf.file.revision import DEFINITION, Revision
from jitsuin_agent.pdf.file.xref import PACKED, PLAIN

_LINE = re.compile(rb"[^\r\n]{255}|[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++")
"""A longer line is read as several."""
_CANDIDATE = re.compile(rb"(?:^|endobj)[\0\t\f ]*+(?=[0-9]++(?:[\0\s]|endobj|\Z))")
_UNFINISHED = re.compile(rb"[0-9]++(?:\s++[0-9]++)?(?:(?P<cut>endobj)|[\0\r\n]|\Z)")
"""It takes the next line for the rest of this one."""
_HEADER = re.compile(rb"([0-9]++)\s++([0-9]++)\s++obj")
_STREAM_END = re.compile(rb"[\0\s]*+(?<=[\r\n])endstream\s")


class _Found(NamedTuple):
    place: int
    number: int
    generation: int
    is_certain: bool


def finds_other_objects(revision: Revision, start: int) -> bool:
    """Whether it may take something after `start` for an object that we do not."""
    return not all(DEFINITION.match(revision.data, found.place) for found in _scan(revision, start))


def keeps_update(revision: Revision, start: int) -> bool:
    """Whether all that was written after `start` is found again, and read as it is without a repair."""
    winners = _winners(revision, start)
    added = [section for section in revision.sections if section.start >= start]
    return _keeps_trailer(revision) and all(
        _keeps_object(revision, number, start, winners.get(number))
        for number in {number for section in added for number in section.entries}
    )


def keeps_all(revision: Revision) -> bool:
    """Whether the whole file is read as it is without a repair. Other viewers look along the lines too."""
    return (
        all(is_listed(revision, number, start) for number, start in revision.definitions.items())
        and not finds_other_objects(revision, 0)
        and keeps_update(revision, 0)
    )


def finds_alike(revision: Revision, numbers: Iterable[int]) -> bool:
    """Whether it finds these objects as we do. One that is not where it is listed, we find as a repair does."""
    winners = _winners(revision, 0)
    for number in numbers:
        kind, place, _ = revision.entry(number)
        if kind == PLAIN and revision.object(number) is not None and number not in revision.misplaced:
            listed = revision.data[place : revision.ends[number]].lstrip(WHITESPACE)
            if number not in winners or not revision.data.startswith(listed, winners[number].place):
                return False
    return True


def is_listed(revision: Revision, number: int, start: int) -> bool:
    entry = revision.entry(number)
    return entry.kind == PLAIN and is_at(revision, entry.place, start)


def is_at(revision: Revision, listed: int, start: int) -> bool:
    return 0 <= start - listed < 16 and not revision.data[listed:start].strip(WHITESPACE)


def _keeps_object(revision: Revision, number: int, start: int, found: _Found | None) -> bool:
    kind, place, _ = revision.entry(number)
    if kind != PLAIN or place < start:
        return kind != PACKED
    if not (found and found.is_certain and is_at(revision, place, found.place)):
        return False
    # A stream then lasts until the next endstream that is found, unless its filter ends it.
    stream = revision.object(number)
    is_bare = isinstance(stream, Stream) and not revision.get(stream, "/Filter")
    return not is_bare or _STREAM_END.match(revision.data, revision.ends[number]) is not None


def _keeps_trailer(revision: Revision) -> bool:
    """Whether a repair finds the newest trailer. If it does not, an earlier one names the catalogue."""
    data = revision.data
    place = data.rfind(b"trailer", 0, revision.end)
    above = data[max(place - 255, 0) : max(place, 0)].splitlines(keepends=True)
    is_found = (
        bool(above) and above[-1].endswith((b"\r", b"\n")) and not _UNFINISHED.match(above[-1].lstrip())
    )
    if (
        not is_found
        and len({repr(s.trailer["/Root"]) for s in revision.sections if "/Root" in s.trailer}) > 1
    ):
        return False
    stated = revision.get(read_object(data, place + len(b"trailer"))[0], "/Root")
    return place >= 0 and stated is revision.root


def _winners(revision: Revision, start: int) -> dict[int, _Found]:
    """Of several definitions, it takes the last of the highest generation."""
    winners: dict[int, _Found] = {}
    for found in _scan(revision, start):
        if found.generation >= winners.get(found.number, found).generation:
            winners[found.number] = found
    return winners


def _scan(revision: Revision, start: int) -> Iterator[_Found]:
    """Everything that it may take for the start of an object."""
    data, is_swallowed = revision.data, False
    start = max(data.rfind(b"\n", 0, start), data.rfind(b"\r", 0, start)) + 1
    for line in _LINE.finditer(data, start, revision.end):
        is_certain, is_swallowed = not is_swallowed, False
        for candidate in _CANDIDATE.finditer(line[0]):
            place, text = line.start() + candidate.end(), line[0][candidate.end() :]
            if unfinished := _UNFINISHED.match(text):
                is_swallowed = True
                if unfinished["cut"]:
                    # It then goes on from the middle of the next line, where anything may be.
                    yield _Found(place, 0, 0, is_certain=False)
                following = _LINE.findall(data, line.end(), min(line.end() + 512, revision.end))[:2]
                text = b" ".join(part.partition(b"\0")[0] for part in (text, *following))
            if header := _HEADER.match(text):
                is_plain = is_certain and not is_swallowed and b"\0" not in line[0][: candidate.end()]
                yield _Found(place, int(header[1]), int(header[2]), is_plain)
