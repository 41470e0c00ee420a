"""Saving a signature that has its time-stamp and could not be raised further, with the command that finishes it."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from jitsuin._disk import windows, writing
from jitsuin._disk.output_names import unfinished_names
from jitsuin._language import tr
from jitsuin.errors import Error


@contextmanager
def saving_unfinished(output: Path) -> Iterator[None]:
    try:
        yield
    except Error as error:
        if error.unfinished:
            error.message += f" {save_unfinished(error, output)[1]}"
        raise


def save_unfinished(error: Error, output: Path) -> tuple[Path | None, str]:
    """Save the signature in `error`, and return its path and what to tell the user.

    No file is replaced, and the name ends in .unfinished so that nobody takes it for the result.
    """
    assert error.unfinished
    names = unfinished_names("signature" if str(output) == "-" else output)
    path = Path(next(name for name in names if not os.path.lexists(name)))
    try:
        writing.write(path, error.unfinished)
    except Error as failure:
        return None, tr(
            "The signature has its time-stamp, and could not be saved. {failure}", failure=failure
        )
    from subprocess import list2cmdline  # It is slow to import, and seldom needed.

    words = list(_finishing(error, path, output))
    command = list2cmdline(words) if windows.IS_WINDOWS else shlex.join(words)
    return path, tr(
        "The signature has its time-stamp, and was saved as {path}. Finish it later with: {command}",
        path=path,
        command=command,
    )


def _finishing(error: Error, path: Path, output: Path) -> Iterator[str]:
    context = click.get_current_context()
    given, connection = context.params, context.meta.get("connection", {})
    name = f".{os.sep}{path}" if str(path).startswith("-") else str(path)
    yield from ("jitsuin", "extend", name, "--level", given["level"], "-o", str(output))
    if os.path.lexists(output):
        yield "--force"
    options = {
        "--content": error.unfinished_contents,
        # In `sign`, that option names the signature that is counter-signed.
        "--signature-id": [given.get("signature_id")] if context.command.name == "extend" else (),
        "--trust": given.get("trust", ()),
        "--evidence": given.get("evidence", ()),
        "--password-file": [getattr(given.get("pdf_password"), "file", None)],
        "--agent": [connection.get("address")],
        "--credentials": [connection.get("credentials")],
    }
    for option, values in options.items():
        for value in filter(None, values):
            yield from (option, str(value))
