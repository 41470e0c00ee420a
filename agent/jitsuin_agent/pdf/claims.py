"""What a signature dictionary says besides the signature (ISO 32000-1, table 252)."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

from jitsuin_agent.pdf.file.objects import read_text
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pdf.options import MAX_TEXT
from jitsuin_agent.pki.properties import PdfClaims

# 7.9.4. A date without its time zone names no moment.
_DATE = re.compile(
    r"(?:D:)?(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(?:Z[0']*|([+-])(\d\d)'?(\d\d)?'?)", re.ASCII
)


def read_claims(revision: Revision, signature: Any) -> PdfClaims:
    """`revision` must be the one that is signed, as an update can replace the dictionary."""
    values = [revision.get(signature, key) for key in ("/Name", "/Reason", "/Location", "/ContactInfo")]
    # The one string of that revision that is not signed is the signature itself.
    contents = revision.get(signature, "/Contents")
    texts = ["" if isinstance(value, bytes) and contents in value else read_text(value) for value in values]
    return PdfClaims(*(text if len(text) <= MAX_TEXT else text[:MAX_TEXT] + "…" for text in texts))


def read_time(revision: Revision, signature: Any) -> datetime | None:
    if (date := _DATE.fullmatch(read_text(revision.get(signature, "/M")))) is None:
        return None
    *parts, sign, hours, minutes = date.groups("0")
    ahead = timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1)
    year, month, day, hour, minute, second = map(int, parts)
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC) - ahead
    except (ValueError, OverflowError):
        return None


def write_time(moment: datetime) -> bytes:
    return f"D:{moment.astimezone(UTC):%Y%m%d%H%M%S}Z".encode()
