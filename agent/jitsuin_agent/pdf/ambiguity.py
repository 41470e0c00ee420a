"""Whether the bytes added to a signed PDF can be read in one way only.

Viewers repair and guess. An update that we read as harmless must not be one that they read otherwise.
"""

import re
from io import BytesIO
from typing import Any

from pyhanko.pdf_utils import generic, misc, xref

from jitsuin_agent.pdf import syntax
from jitsuin_agent.pdf.revision import (
    MAX_OBJECTS,
    WHITESPACE,
    Revision,
    entry,
    members,
    number_of,
    raise_if_out_of_memory,
)
from jitsuin_agent.pdf.syntax import require

# pyHanko leaves many of its functions without types.
# mypy: allow-untyped-calls

_OBJECT = re.compile(rb"(?<![0-9])([0-9]++)[\0\t\n\f\r ]++([0-9]++)[\0\t\n\f\r ]*+obj")
_TRAILER = re.compile(rb"trailer[\0\t\n\f\r ]*+[<%]")
_END = re.compile(rb"[\r\n]startxref\s++([0-9]{1,20})\s++%%EOF[\0\s]*+\Z")


def is_unambiguous(old: Revision, new: Revision) -> bool:
    """Call it after comparing the two, as it checks the references that were followed."""
    # pyHanko passes over a last line that does not begin with %%EOF, where viewers find a startxref.
    end = _END.search(new.data, max(len(old.data), len(new.data) - 2048))
    if end is None or not len(old.data) - 2 <= int(end[1]) == new.last_startxref:
        return False
    known = {section.start_location for section in _sections(old)}
    added = [found for found in enumerate(_sections(new)) if found[1].start_location not in known]
    tables = sum(section.xref_section_type is not xref.XRefSectionType.STREAM for _, section in added)
    if len(_TRAILER.findall(new.data, len(old.data))) > tables or not _last_definitions_are_listed(old, new):
        return False
    newest: dict[int, xref.XRefEntry] = {}
    # Strict reading refuses a key that is given twice, of which viewers take the first or the last.
    new.strict = True
    try:
        starts = {section.declared_startxref for section in _sections(old)}
        for number, section in added:
            newest |= _read_plainly(old, new, number, section, starts)
            starts.add(section.declared_startxref)
        # Entries that were signed point into the old object streams by position.
        require(not newest.keys() & old.packed.keys())
        places = [found.location for found in newest.values()]
        for holder in {place.obj_stream_id for place in places if isinstance(place, xref.ObjStreamRef)}:
            syntax.check_packing(new.get_object(generic.Reference(holder, 0, new)))
    except (misc.PdfError, syntax.Unclear) as error:
        raise_if_out_of_memory(error)
        return False
    finally:
        new.strict = False
    followed = [generic.Reference(number, generation) for generation, number in new.resolved_objects]
    return all(_resolves_alike(old, new, found, newest.get(found.idnum)) for found in followed)


def is_read_from_elsewhere(signed: Revision, length: int) -> bool:
    """Whether growing to `length` moves the start of reading, whatever was added.

    poppler takes a file for linearized while its length is the stated one, and then starts at its first
    cross-reference section (ISO 32000-1, F.3.3 and F.3.4). In a sound file, startxref names that one too.
    """
    head = signed.data[:2048]
    stated: Any = None
    if length != len(signed.data) and (first := _OBJECT.search(head)):
        stream = BytesIO(head)
        stream.seek(first.end())
        try:
            misc.read_non_whitespace(stream, seek_back=True)
            found = generic.read_object(stream, generic.TrailerReference(signed))
            stated = entry(found, "/L") if entry(found, "/Linearized") else None
        except (misc.PdfError, ValueError) as error:
            raise_if_out_of_memory(error)
    starts_later = (signed.last_startxref or 0) > len(head)
    return bool(stated == length or (stated == len(signed.data) and starts_later))


def _sections(revision: Revision) -> list[xref.XRefSectionMetaInfo]:
    return [revision.xrefs.get_xref_container_info(n) for n in range(revision.xrefs.total_revisions)]


def _last_definitions_are_listed(old: Revision, new: Revision) -> bool:
    """A viewer that repairs a file takes the last definition of each object, listed or not."""
    last = {}
    for found in _OBJECT.finditer(new.data, len(old.data)):
        if max(len(found[1]), len(found[2])) > 20:
            return False
        last[int(found[1])] = found
    for number, found in last.items():
        listed = new.xrefs[generic.Reference(number, int(found[2]))]
        if isinstance(listed, int) and 0 <= found.start() - listed < 16:
            if new.data[listed : found.start()].strip(WHITESPACE):
                return False
        # Some writers leave a cross-reference stream out of its own list. Its number is then a fresh one.
        elif number < old.trailer["/Size"] or b"/XRef" not in new.data[found.end() : found.end() + 1024]:
            return False
    return True


def _read_plainly(
    old: Revision, new: Revision, number: int, section: xref.XRefSectionMetaInfo, starts: set[int]
) -> dict[int, xref.XRefEntry]:
    """The entries of an added section, which must list each object once and hold nothing to guess at.

    `starts` are the places of the sections before it.
    """
    stream = new.stream
    stream.seek(section.start_location)
    is_stream = section.xref_section_type is xref.XRefSectionType.STREAM
    listed = [] if is_stream else list(xref.parse_xref_table(stream, strict=True))
    if is_stream:
        xref.read_object_header(stream, strict=False)
    trailer: Any = generic.DictionaryObject.read_from_stream(stream, generic.TrailerReference(new))
    count = len(listed)
    if is_stream:
        # pyHanko drops an entry of an unknown type, which ISO 32000-1, 7.5.8.3 makes the null object.
        listed = list(xref.parse_xref_stream(trailer, strict=False))
        count = sum(members(entry(trailer, "/Index"))[1::2] or [entry(trailer, "/Size")])
        syntax.check_object(new.data, section.declared_startxref, trailer)
        syntax.check_listing(trailer, count)
        require("/XRefStm" not in trailer)
    else:
        syntax.check_table(new.data, section.declared_startxref)
    entries = {found.idnum: found for found in listed if found.idnum}
    roots = {number_of(revision.trailer.raw_get("/Root")) for revision in (old, new)}
    hybrids = (old.xrefs.get_xref_data(n).hybrid for n in range(old.xrefs.total_revisions))
    size, previous, hybrid = (dict.get(trailer, key) for key in ("/Size", "/Prev", "/XRefStm"))
    require(isinstance(size, int) and isinstance(previous, int | None) and isinstance(hybrid, int | None))
    require(len(entries) + sum(not found.idnum for found in listed) == count)
    require(number_of(dict.get(trailer, "/Root")) in roots)
    require(hybrid in (None, *(found.meta_info.start_location for found in hybrids if found)))
    require(previous is None or previous in starts)
    # Viewers give up on a table that is too long for them, and renumber one that starts like object 0.
    require(max([trailer["/Size"], *entries]) <= old.trailer["/Size"] + MAX_OBJECTS)
    require(1 not in entries or entries[1].generation != 0xFFFF)
    for reference in new.xrefs.explicit_refs_in_revision(number):
        if (place := new.xrefs.get_historical_ref(reference, number)) is not None:
            value = new.get_object(reference, revision=number)
            if isinstance(place, int):
                syntax.check_object(new.data, place, value)
    return entries


def _resolves_alike(
    old: Revision, new: Revision, reference: generic.Reference, listed: xref.XRefEntry | None
) -> bool:
    """Viewers take an object's newest entry. pyHanko takes the newest of the generation that it wants."""
    exists = new.xrefs[reference] is not None
    if exists and new.trailer["/Size"] <= reference.idnum < old.trailer["/Size"]:
        return False
    if listed is None or listed.xref_type is xref.XRefType.FREE:
        return listed is None or not exists
    return exists and listed.generation == reference.generation
