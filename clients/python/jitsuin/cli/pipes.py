"""Signing what comes through a pipe, which has no name and can be read only once."""

import os
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from jitsuin._disk import reading
from jitsuin._language import tr
from jitsuin.cli.framework import ExitStatus, Failure
from jitsuin.cli.secrets import WANTS_PIN, PinSource
from jitsuin.errors import BadInput, PinError

if TYPE_CHECKING:
    from jitsuin._options.pin import Pin

T = TypeVar("T")


def require_one_reader(values: Iterable[object]) -> None:
    """Refuse two uses of standard input. The second would find it empty, and an empty document would be signed."""
    given = (each for value in values for each in (value if isinstance(value, tuple) else (value,)))
    named = [str(each) for each in given if isinstance(each, Path)]
    if named.count("-") + named.count("/dev/stdin") > 1:
        raise click.UsageError(tr("Standard input can be read only once. Name a file for the other use."))
    if "-" in named and reading.INPUT.is_file() and _is_input_given():
        raise click.UsageError(
            tr("There is both standard input and a file named -. Write /dev/stdin, or the file's whole path.")
        )


def _is_input_given() -> bool:
    with suppress(OSError):
        mode = os.fstat(0).st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISREG(mode)
    return False


def require_output(paths: Iterable[Path], out: str | None) -> None:
    """Without it, the key would be used and the result could not be written."""
    is_folder = bool(out and (out.endswith("/") or os.path.isdir(out)))
    for path in paths if is_folder or not out else ():
        if str(path) == "-" or (not out and str(path).startswith("/dev/") and reading.is_pipe(path)):
            advice = tr("Give -o a file's name, not a folder.") if out else tr("Name the result with -o.")
            raise click.UsageError(
                tr("{path} has no name to go by. {advice}", path=reading.show(path), advice=advice)
            )


def require_names(outside: Iterable[Path]) -> None:
    if any(map(reading.is_input, outside)):
        raise BadInput(
            "CONTENT_NAME_INVALID",
            tr(
                "An XML signature refers to an outside file by name, and standard input has none. "
                "Name a file, or use --attached."
            ),
        )


def with_pin(pin: PinSource, key: str, paths: Iterable[Path], action: "Callable[[Pin | None], T]") -> T:
    """Asking for a PIN means reading the files again, and a pipe would then be signed as empty."""

    def attempt(typed: "Pin | None") -> T:
        try:
            return action(typed)
        except PinError as error:
            if typed is None and error.reason in WANTS_PIN and any(map(reading.is_pipe, paths)):
                message = tr(
                    "{key} needs its PIN. A pipe can be read only once, so the PIN is not asked for. "
                    "Give --pin-file, or run `jitsuin unlock` first.",
                    key=key,
                )
                raise Failure(ExitStatus.REFUSED, message, error.reason) from None
            raise

    return pin.use(attempt, key)
