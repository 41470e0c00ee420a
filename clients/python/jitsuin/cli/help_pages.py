"""Help pages in Japanese. click counts characters and breaks lines at spaces, and Japanese needs neither."""

import inspect
import re
from collections.abc import Iterable, Iterator

import click
from rich.cells import cell_len

from jitsuin._language import tr

# A line may break between these: a run of ASCII or one other character, with its brackets and punctuation.
_UNBROKEN = re.compile(r"[（「]*(?:[!-~]+|.)[、。）」：・ーァィゥェォッャュョっゃゅょ]*")
_VERBATIM = "\b\n"


def paragraphs(text: str) -> list[str]:
    """Each is one message of the catalogue. One that starts with click's \\b keeps its lines."""
    found = inspect.cleandoc(text).split("\n\n")
    return [one if one.startswith(_VERBATIM) else " ".join(one.split()) for one in found]


def translate_help(command: click.Command) -> None:
    """Docstrings cannot be marked as messages, so all help is looked up by its text."""
    if command.help:
        command.help = _translated(command.help)
        command.short_help = command.help.partition("\n")[0]
    if command.epilog:
        command.epilog = _translated(command.epilog)
    for parameter in command.params:
        if isinstance(parameter, click.Option) and parameter.help:
            parameter.help = _translated(parameter.help)
    command.context_class = _Context
    for below in command.commands.values() if isinstance(command, click.Group) else ():
        translate_help(below)


def _translated(text: str) -> str:
    return "\n\n".join(map(tr, paragraphs(text)))


def wrap(text: str, width: int) -> Iterator[str]:
    """Lines of at most `width` columns."""
    for given in text.replace(_VERBATIM, "").split("\n"):
        line = ""
        for piece in _UNBROKEN.findall(given):
            if line and cell_len(line + piece) > width:
                yield line.rstrip()
                line = piece.lstrip()
            else:
                line += piece
        yield line


class _Formatter(click.HelpFormatter):
    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        self._write_beside(tr("{what} {prog} ", what=tr("Usage:"), prog=prog), args)

    def write_text(self, text: str) -> None:
        self._write_beside(" " * self.current_indent, text)

    def write_dl(self, rows: Iterable[tuple[str, str]], col_max: int = 30, col_spacing: int = 2) -> None:
        rows, indent = list(rows), " " * self.current_indent
        column = min(max(cell_len(term) for term, _ in rows), col_max)
        for term, meaning in rows:
            if cell_len(term) > column:
                self.write(f"{indent}{term}\n")
                term = ""
            self._write_beside(indent + term + " " * (column - cell_len(term) + col_spacing), meaning)

    def _write_beside(self, start: str, text: str) -> None:
        for line in wrap(text, max(self.width - cell_len(start), 10)):
            self.write(f"{start}{line}".rstrip() + "\n")
            start = " " * cell_len(start)


class _Context(click.Context):
    formatter_class = _Formatter
