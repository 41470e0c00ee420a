"""Whether the bytes added to a signed PDF can be read in one way only.

Viewers repair and guess. An update that we read as harmless must not be one that they read otherwise.
"""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from jitsuin_agent.pdf.changes import repair, syntax
from jitsuin_agent.pdf.changes.syntax import require
from jitsuin_agent.pdf.file.objects import WHITESPACE, Malformed, Reference, Repeated, Stream
from jitsuin_agent.pdf.file.parser import HEADER, read_object
from jitsuin_agent.pdf.file.revision import DEFINITION, Revision
from jitsuin_agent.pdf.file.xref import PACKED, PLAIN, Section

END_WITHIN = 1024
"""Viewers look for startxref in the last so many bytes, and otherwise repair the file."""

_MAX_NEW_OBJECTS = 500_000
_TRAILER = re.compile(rb"trailer[\0\t\n\f\r ]*+[<%]")
_END = re.compile(rb"(?<=[\r\n])startxref\s++[0-9]{1,20}\s++%%EOF[\0\s]*+\Z")
_OBJ = re.compile(rb"obj(?<!endobj)")


def has_plain_structure(old: Revision, new: Revision) -> bool:
    """Whether all viewers find the same objects."""
    return _holds(_check_structure, old, new)


def has_plain_objects(old: Revision, new: Revision) -> bool:
    """Whether all viewers read the added objects alike."""
    return _holds(_check_objects, old, new)


def is_padded(revision: Revision) -> bool:
    return b"startxref" not in revision.data[max(revision.end - END_WITHIN, 0) : revision.end]


def is_read_from_elsewhere(signed: Revision, length: int) -> bool:
    """Whether growing to `length` moves the start of reading, whatever was added.

    poppler takes a file for linearized while its length is the stated one, and then starts at its first
    cross-reference section (ISO 32000-1, F.3.3 and F.3.4). In a sound file, startxref names that one too.
    """
    head = signed.data[:2048]
    if length == signed.end or (first := DEFINITION.search(head)) is None:
        return False
    found = read_object(head, first.end())[0]
    if not signed.get(found, "/Linearized"):
        return False
    stated = signed.get(found, "/L")
    starts_later = signed.sections[0].start > len(head)
    return bool(stated == length - signed.base or (stated == signed.end - signed.base and starts_later))


def _holds(check: Callable[[Revision, Revision, list[Section]], None], old: Revision, new: Revision) -> bool:
    try:
        check(old, new, [section for section in new.offsets if section not in old.offsets])
    except (syntax.Unclear, Malformed):
        return False
    return True


def _check_structure(old: Revision, new: Revision, added: list[Section]) -> None:
    data = new.data
    require(_END.match(data, data.rfind(b"startxref", 0, new.end), new.end))
    require(new.sections[0].start >= old.end - 2 or not data[old.end : new.end].strip(WHITESPACE))
    require(all(offset in (s.start, old.offsets.get(s)) for s, offset in new.offsets.items()))
    require(
        len(_TRAILER.findall(data, old.end, new.end)) <= sum(not isinstance(s.trailer, Stream) for s in added)
    )
    _check_definitions(old, new, added)
    require(
        not new.encryption
        or _ambiguities(new, new.trailer["/Encrypt"]) == _ambiguities(old, old.trailer.get("/Encrypt"))
    )
    require("/Encrypt" in old.trailer or "/Encrypt" not in new.trailer)
    roots, old_size = (old.trailer["/Root"], new.trailer["/Root"]), old.size
    streams = {s: table for table, s in pairwise(new.sections) if new.is_hybrid(table) and table in added}
    for stream, table in streams.items():
        _check_hybrid(new, table, stream, added)
    # We end the chain at a /Prev that is 0 or leads back, where viewers repair the file.
    oldest = next(section for section in reversed(new.sections) if section not in streams)
    require(oldest not in added or "/Prev" not in oldest.trailer)
    for section in added:
        trailer = section.trailer
        require(section.is_plain and isinstance(trailer.get("/Size"), int))
        if section not in streams:
            require(trailer.get("/Root") in roots)
            require(trailer["/Size"] >= min(old_size, old.trailer.get("/Size", 0)))
        # Viewers give up on a table that is too long for them.
        require(max([trailer["/Size"], *section.entries]) <= old_size + _MAX_NEW_OBJECTS)
        if isinstance(trailer, Stream):
            require("/XRefStm" not in trailer)
            syntax.check_object(data, section.start, trailer, trailer.get("/Length"))
            syntax.check_filters(trailer)
        else:
            require(isinstance(trailer.get("/XRefStm", 0), int))
            syntax.check_table(data, section.start)


def _ambiguities(revision: Revision, value: Any) -> set[str]:
    """What viewers may read otherwise in an encryption dictionary, which we have found to be the same."""
    entries = revision.get(value)
    found = {repr(value)} if revision.is_stale(value) else set()
    found |= {repr(entries.first)} if isinstance(entries, Repeated) else set()
    return (
        found.union(*(_ambiguities(revision, v) for v in entries.values()))
        if isinstance(entries, dict)
        else found
    )


def _check_hybrid(new: Revision, table: Section, stream: Section, added: list[Section]) -> None:
    """ISO 32000-1, 7.5.8.4. Viewers differ in when they read the stream, so it may contradict no update."""
    require(isinstance(stream.trailer, Stream))
    for section in new.sections[new.sections.index(table) :]:
        if section in added:
            for number in section.entries.keys() & stream.entries.keys():
                require(table.entries.get(number, section.entries[number]) == stream.entries[number])


def _check_definitions(old: Revision, new: Revision, added: list[Section]) -> None:
    """A viewer that repairs a file takes the last definition of each object, listed or not."""
    last = {}
    for keyword in _OBJ.finditer(new.data, old.end, new.end):
        # Searching from the keyword is far quicker than trying every digit of a signature.
        before = new.data[max(old.end, keyword.start() - 200) : keyword.end()]
        if len(before.lstrip(WHITESPACE + b"0123456789")) == 3:
            before = new.data[old.end : keyword.end()]
        if (found := [*DEFINITION.finditer(before)]) and found[-1].end() == len(before):
            require(max(len(found[-1][1]), len(found[-1][2])) <= 20)
            last[int(found[-1][1])] = keyword.end() - len(found[-1][0])
    for number, start in last.items():
        if new.entry(number).kind == PLAIN:
            require(repair.is_listed(new, number, start))
        elif not any(number in section.entries for section in added):
            # Some writers leave a cross-reference stream out of its own list. Its number is then a fresh one.
            require(number >= old.size and any(0 <= start - section.start < 16 for section in added))
        else:
            # It was listed, and has since been freed or packed.
            require(
                any(repair.is_at(new, s.entries[number].place, start) for s in added if number in s.entries)
            )


def _check_objects(old: Revision, new: Revision, added: list[Section]) -> None:
    require(not repair.finds_other_objects(new, old.end))
    places = [entry.place for section in added for entry in section.entries.values() if entry.kind == PLAIN]
    syntax.check_parts(new.data, range(old.end, new.end), [*places, *(s.start for s in added)], new.get)
    holders = set()
    for number, entry in (listed for section in added for listed in section.entries.items()):
        if entry == new.entry(number) != old.entry(number):
            value = new.object(number)
            require(number not in new.misplaced)
            if entry.kind == PLAIN:
                require(
                    (header := HEADER.match(new.data, entry.place)) and int(header[2]) == entry.generation
                )
                syntax.check_object(new.data, entry.place, value, new.get(value, "/Length"))
            elif entry.kind == PACKED:
                holders.add(entry.place)
                require(new.packed_at(number) == entry.generation)
    for holder in holders:
        # Viewers ask for an object stream under generation 0.
        syntax.check_packing(stream := new.object(holder))
        require(new.exists(Reference(holder)) and not new.is_stale(stream.get("/Length")))
