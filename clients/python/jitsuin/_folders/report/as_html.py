"""The report as one page that loads nothing."""

import html
from collections.abc import Iterable, Mapping

from jitsuin._disk.text import printable
from jitsuin._folders.report.rows import Row, Run, Status, show_anchor, show_time
from jitsuin._language import reader_language, tr
from jitsuin._version import __version__

# not for translation
_STYLE = """
@page { size: A4 landscape; margin: 12mm; }
body { font: 10pt/1.4 sans-serif; color: #111; background: #fff; margin: 2em; }
h1 { font-size: 16pt; margin: 0 0 .5em; }
h2 { font-size: 12pt; margin: 1.5em 0 .4em; break-after: avoid; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2em 1.5em; margin: 0; }
dt { font-weight: bold; }
dd, p { margin: 0; }
dd p, td p { white-space: pre-wrap; overflow-wrap: anywhere; }
table { border-collapse: collapse; table-layout: fixed; width: 99.8%; font-size: 9pt; }
th, td { border: 1px solid #999; padding: .3em .5em; text-align: left; vertical-align: top; }
th { background: #eee; }
th:nth-child(1) { width: 29%; }
th:nth-child(2) { width: 25%; }
th:nth-child(4), th:nth-child(5) { width: 12%; }
tr { break-inside: avoid; }
.verdict { font-weight: bold; text-transform: uppercase; }
.invalid .verdict, .error .verdict { color: #b00020; }
.indeterminate .verdict { color: #8a5a00; }
.valid .verdict { color: #0a6b2d; }
.digest { font: 7pt/1.4 monospace; color: #444; word-break: break-all; }
.note { color: #444; }
.line-end::after { content: "\\21B5"; color: #b00020; }
@media print { body { margin: 0; } }
"""
END = b"</tbody></table>\n</body></html>\n"


def start(run: Run, counts: Mapping[Status, int], outside_period: int) -> bytes:
    totals = [
        tr("Invalid: {count:,}", count=counts[Status.INVALID]),
        tr("Could not be verified: {count:,}", count=counts[Status.ERROR]),
        tr("Indeterminate: {count:,}", count=counts[Status.INDETERMINATE]),
        tr("Neither signed nor stamped: {count:,}", count=counts[Status.UNSIGNED]),
        tr("Valid: {count:,}", count=counts[Status.VALID]),
    ]
    if outside_period:
        totals.append(
            tr("Outside the period, and not listed: {outside_period:,}", outside_period=outside_period)
        )
    facts = {
        tr("Result"): totals,
        tr("Verified at"): [show_time(run.started)],
        tr("Paths"): run.paths,
        tr("Options"): run.options or [tr("None were given.")],
        tr("Trust anchors"): list(map(show_anchor, run.anchors))
        or [tr("There are none, so nothing can be valid.")],
        tr("Program"): [f"jitsuin {__version__}"],
    }
    listed = "".join(f"<dt>{name}</dt><dd>{_lines(lines)}</dd>\n" for name, lines in facts.items())
    title, files = tr("Verification report"), tr("Files, with problems first")
    headings = (
        tr("File and digest"),
        tr("Verdict and cause"),
        tr("Signer and company"),
        tr("Time"),
        tr("Renew by"),
    )
    return f"""<!DOCTYPE html>
<html lang="{reader_language()}"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{_STYLE}</style></head>
<body><h1>{title}</h1>
<dl>{listed}</dl>
<h2>{files}</h2>
<table><thead><tr>{"".join(f"<th>{heading}</th>" for heading in headings)}</tr></thead><tbody>
""".encode()


def row(found: Row) -> bytes:
    file = _lines([found.path]) + _lines(found.digest, "digest")
    for path, digest in zip(found.documents, found.document_digests, strict=True):
        file += _lines([tr("Covers {path}", path=path)], "note") + _lines([digest], "digest")
    times = zip(found.times, found.time_sources, strict=True)
    cells = (
        file,
        _lines([found.status.word], "verdict") + _lines(found.causes),
        _lines(found.signers) + _lines(found.companies, "note"),
        "".join(_lines([time]) + _lines([source], "note") for time, source in times),
        _lines(found.renew_by),
    )
    return f'<tr class="{found.status.value}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>\n'.encode()


def _lines(lines: Iterable[str], style: str = "") -> str:
    opening = f'<p class="{style}">' if style else "<p>"
    return "".join(f"{opening}{_as_text(line)}</p>" for line in lines)


def _as_text(text: str) -> str:
    """A line end inside a name is marked, so that what follows it cannot pass for a line of the report's own."""
    return '<span class="line-end"></span>\n'.join(html.escape(printable(part)) for part in text.split("\n"))
