"""Printing. Text from certificates, tokens and files is escaped, so it cannot steer a terminal."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from typing import TYPE_CHECKING, Any, TextIO

import click

from jitsuin._disk import windows, writing
from jitsuin._disk.text import printable
from jitsuin._language import localise, tr

if TYPE_CHECKING:
    from pathlib import Path

    from google.protobuf.message import Message
    from google.protobuf.timestamp_pb2 import Timestamp
    from rich.progress import Progress

    from jitsuin.v1 import agent_pb2, common_pb2, keys_pb2


def say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(localise(line)))


def complain(message: str, prefix: str = tr("Error: ")) -> None:
    """A message that cannot be delivered changes neither the work nor the exit status."""
    try:
        click.echo(localise(prefix) + printable(localise(message)), err=True)
    except OSError:
        flush_or_discard(sys.stderr)


def flush_or_discard(stream: TextIO | None) -> None:
    """Python flushes once more as it exits, and a failure then would replace the exit status."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def warn(message: str) -> None:
    complain(message, tr("Warning: "))


def warn_of(findings: "Iterable[common_pb2.Finding]") -> None:
    for finding in findings:
        warn(finding.message)


def as_dict(message: "Message") -> dict[str, Any]:
    from google.protobuf.json_format import MessageToDict

    return MessageToDict(message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True)


def print_json(value: "Message | dict[str, Any]", *, one_line: bool = False) -> None:
    """A reply with snake_case names and defaults included, in UTF-8 whatever the locale."""
    import json

    # PowerShell reads a pipe in the code page. As CP932, a kanji's last byte can swallow the quotation mark.
    as_ascii = windows.IS_WINDOWS and not sys.stdout.isatty()
    fields = value if isinstance(value, dict) else as_dict(value)
    text = json.dumps(fields, ensure_ascii=as_ascii, indent=None if one_line else 2)
    if not text.isprintable():
        text = "".join(json.dumps(c)[1:-1] if c > "~" and printable(c) != c else c for c in text)
    click.echo(text.encode())


def put_pem(text: str, output: "Path | None", reply: dict[str, Any] | None, *, force: bool) -> None:
    """PEM goes to `output` if there is one. What is printed is `reply` as JSON, or else the PEM that has no file."""
    if output:
        writing.write(output, text.encode(), force=force)
    if reply is not None:
        print_json(reply)
    elif output:
        say(tr("Wrote {output}", output=output))
    else:
        click.echo(text, nl=False)


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """Aligned columns that are never wrapped or cut, so that values can be copied."""
    from rich.cells import cell_len

    table = [[printable(localise(cell)) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        click.echo("  ".join(cells).rstrip(" "))


def show_time(moment: "Timestamp") -> str:
    """In the local time zone."""
    utc = moment.ToDatetime(UTC)
    try:
        return f"{utc.astimezone():%Y-%m-%d %H:%M:%S %Z}"
    except (OverflowError, ValueError, OSError):
        return f"{utc:%Y-%m-%d %H:%M:%S} UTC"


def enum_word(enum: Any, value: int, prefix: str) -> str:
    """An enum's value as lower-case words."""
    names: dict[int, str] = {number: name for name, number in enum.items() if number}
    return names.get(value, "unknown").removeprefix(prefix).lower().replace("_", " ")


def show_enum(enum: Any, value: int, prefix: str) -> str:
    """The same words in the reader's language. `make messages` finds them by `prefix`, which is a literal."""
    return tr(enum_word(enum, value, prefix))


def holder(certificate: "keys_pb2.CertificateSummary") -> str:
    """A registry certificate's subject is only a number, so its company and representative are shown."""
    company = certificate.registry
    if not company.corporate_name:
        return certificate.subject
    return f"{company.corporate_name} {company.representative_title} {company.representative_name}"


def known_status(certificate: "keys_pb2.CertificateSummary") -> str:
    """With the day on which it was learnt, as it may have changed since."""
    if not certificate.HasField("status"):
        return "-"
    status = certificate.status
    return f"{show_enum(status.State, status.state, 'STATE_')} ({show_time(status.checked_at)[:10]})"


def with_aliases(key: str, aliases: Sequence[str]) -> str:
    return f"{key} ({', '.join(aliases)})" if aliases else key


def token_state(token: "agent_pb2.Token") -> str:
    from jitsuin.v1.agent_pb2 import TokenState

    state = show_enum(TokenState, token.state, "TOKEN_STATE_").replace("pin", "PIN")
    return (
        tr("{state} until {time}", state=state, time=show_time(token.unlocked_until))
        if token.HasField("unlocked_until")
        else state
    )


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on standard error, for several steps at a terminal. It yields the function that advances it."""
    if total < 2 or not sys.stderr.isatty():
        yield lambda: None
        return
    with progress_bar() as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def progress_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
