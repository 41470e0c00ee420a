import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from difflib import get_close_matches
from itertools import groupby

import click

from jitsuin import _codes
from jitsuin._language import localise, reader_language, tr
from jitsuin.cli.help_pages import wrap
from jitsuin.cli.options import half_width, json_option
from jitsuin.cli.output import print_json, say
from jitsuin.errors import NotFound

KINDS = {
    "error": tr("error"),
    "warning": tr("warning"),
    "invalid": tr("verdict: invalid"),
    "indeterminate": tr("verdict: indeterminate"),
    "departure": tr("departure from the notice"),
    "status": tr("status"),
}


@click.command()
@click.argument("code", required=False)
@json_option
def command(code: str | None, as_json: bool) -> None:
    """Say what a reason code means, and what to do.

    CODE is the word in capitals that comes with an error, a warning or a verdict, such as KEY_NOT_FOUND. Without it,
    all the codes are listed. No agent is needed.
    """
    entries = {entry.code: entry for entry in _codes.entries(reader_language())}
    if code is None and as_json:
        print_json({"codes": [asdict(entry) for entry in entries.values()]})
    elif code is None:
        for subject, members in groupby(entries.values(), lambda entry: entry.subject):
            say(subject, *(f"  {entry.code}" for entry in members))
    elif as_json:
        print_json(asdict(_find(code, entries)))
    else:
        say(*_lines(_find(code, entries)))


def _find(typed: str, entries: dict[str, _codes.Entry]) -> _codes.Entry:
    """A code is often pasted with its brackets, or typed in lower case or full width."""
    code = "_".join(re.findall(r"[A-Z0-9]+", half_width(typed).upper()))
    if code in entries:
        return entries[code]
    close = [known for known in entries if f"_{code}" in f"_{known}" and code] or get_close_matches(
        code, entries
    )
    message = tr("There is no reason code {code!r}.", code=typed[:64]) + " "
    if close:
        message += tr("Similar codes: {codes}.", codes=", ".join(close[:8]))
    else:
        message += tr(
            "`jitsuin explain` lists them all. A newer agent may have codes that this client lacks."
        )
    raise NotFound("CODE_UNKNOWN", message, field="code")


def _lines(entry: _codes.Entry) -> Iterator[str]:
    yield f"{entry.code} ({', '.join(localise(KINDS[kind]) for kind in entry.kinds)})"
    for paragraph in (entry.meaning, tr("What to do: {advice}", advice=entry.advice)):
        yield ""
        if sys.stdout.isatty():
            yield from wrap(paragraph, min(shutil.get_terminal_size().columns, 100) - 2)
        else:
            yield paragraph
