"""The report as a table for a spreadsheet."""

import codecs
import csv
import io
import unicodedata

from jitsuin._disk.text import printable
from jitsuin._folders.report.rows import Row, Run, show_time
from jitsuin._language import tr

_MAX_CELL = 16_000
"""Excel spills what is past 32,767 UTF-16 units into further cells, where it may start a formula."""


def start() -> bytes:
    """Without the byte-order mark, Japanese Excel reads Shift_JIS."""
    return codecs.BOM_UTF8 + _record(
        *(
            tr("File"),
            tr("Verdict"),
            tr("Cause"),
            tr("Signer"),
            tr("Company"),
            tr("Time"),
            tr("Source of the time"),
            tr("Renew by"),
        ),
        *(
            tr("Digest"),
            tr("Document"),
            tr("Document's digest"),
            tr("Trust anchor"),
            tr("Options"),
            tr("Verified at"),
        ),
    )


def row(run: Run, found: Row) -> bytes:
    """Each row repeats the options, so that the file stays one table that can be sorted."""
    columns = (
        *(found.causes, found.signers, found.companies, found.times, found.time_sources, found.renew_by),
        *(found.digest, found.documents, found.document_digests, found.anchors),
    )
    return _record(
        found.path,
        found.status.word,
        *map("\n".join, columns),
        " ".join(("verify", *run.options)),
        show_time(run.started),
    )


def _record(*cells: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerow(map(_as_text, cells))
    return text.getvalue().encode()


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts as a formula, even in quotes or in full-width characters."""
    shown = "\n".join(map(printable, cell.split("\n")))
    shown = shown if len(shown) <= _MAX_CELL else f"{shown[:_MAX_CELL]}…"
    is_formula = unicodedata.normalize("NFKC", shown).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{shown}" if is_formula else shown
