"""Whether the bytes added to a signed PDF can be read in one way only.

Viewers repair and guess. An update that we read as harmless must not be one that they read otherwise.
"""

import re
from io import BytesIO

from pyhanko.pdf_utils import generic, misc, xref

from jitsuin_agent.pdf.revision import WHITESPACE, Revision

# pyHanko leaves many of its functions without types.
# mypy: allow-untyped-calls

_OBJECT = re.compile(rb"(?<![0-9])([0-9]{1,20}+)[\0\t\n\f\r ]++([0-9]{1,20}+)[\0\t\n\f\r ]*+obj")


def is_unambiguous(old: Revision, new: Revision) -> bool:
    if (new.last_startxref or 0) < len(old.data) - 2 or not new.data.rstrip(WHITESPACE).endswith(b"%%EOF"):
        return False
    if not _last_definitions_are_listed(old, new):
        return False
    # Strict reading refuses a key that is given twice, of which viewers take the first or the last.
    new.strict = True
    try:
        return all(_section_is_plain(old, new, number) for number in range(new.xrefs.total_revisions))
    except misc.PdfError:
        return False
    finally:
        new.strict = False


def _last_definitions_are_listed(old: Revision, new: Revision) -> bool:
    """A viewer that repairs a file takes the last definition of each object, listed or not."""
    last = {}
    for found in _OBJECT.finditer(new.data, len(old.data)):
        new.work.check()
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


def _section_is_plain(old: Revision, new: Revision, number: int) -> bool:
    """An added section lists each object once, and its trailer and objects can be read strictly."""
    section = new.xrefs.get_xref_container_info(number)
    if section.start_location < len(old.data):
        return True
    stream = BytesIO(new.data)
    stream.seek(section.start_location)
    if section.stream_ref is None or section.xref_section_type is xref.XRefSectionType.HYBRID_MAIN:
        listed = [found.idnum for found in xref.parse_xref_table(stream, strict=False) if found.idnum]
        if len(set(listed)) < len(listed):
            return False
    else:
        xref.read_object_header(stream, strict=False)
    trailer = generic.DictionaryObject.read_from_stream(stream, generic.TrailerReference(new))
    if dict.get(trailer, "/XRefStm", 0) >= len(old.data):
        return False
    for reference in new.xrefs.explicit_refs_in_revision(number):
        if new.xrefs.get_historical_ref(reference, number) is not None:
            new.get_object(reference, revision=number)
    return True
