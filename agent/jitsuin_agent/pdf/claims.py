"""What a signature dictionary says besides the signature (ISO 32000-1, table 252)."""

from datetime import UTC, datetime
from typing import Any

from pyhanko.pdf_utils import generic, misc

from jitsuin_agent.pdf.fields import Field
from jitsuin_agent.pdf.options import MAX_TEXT
from jitsuin_agent.pdf.revision import entry, octets, raise_if_out_of_memory
from jitsuin_agent.pki.properties import PdfClaims

_MARKS = {b"\xfe\xff": "utf-16", b"\xff\xfe": "utf-16", b"\xef\xbb\xbf": "utf-8-sig"}


def read_claims(field: Field) -> PdfClaims:
    """`field` must come from the revision that it signs, as an update can replace its dictionary."""
    values = [entry(field.value, key) for key in ("/Name", "/Reason", "/Location", "/ContactInfo")]
    # The one string of that revision that is not signed is the signature itself.
    texts = ["" if field.contents in octets(value) else _text(value) for value in values]
    return PdfClaims(*(text if len(text) <= MAX_TEXT else text[:MAX_TEXT] + "…" for text in texts))


def read_time(field: Field) -> datetime | None:
    try:
        moment = generic.parse_pdf_date(entry(field.value, "/M"), strict=False)
        return moment.astimezone(UTC) if moment.tzinfo else None
    except (misc.PdfError, ValueError, OverflowError) as error:
        raise_if_out_of_memory(error)
        return None


def _text(value: Any) -> str:
    """A text string (7.9.2.2), with U+FFFD for what its encoding cannot hold."""
    if isinstance(value, generic.TextStringObject):
        return str(value)
    raw = octets(value)
    return raw.decode(
        next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "ascii"), "replace"
    )
