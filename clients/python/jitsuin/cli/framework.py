"""What `jitsuin` and `jitsuin-agent` share: subcommands loaded on demand, and one line for every failure."""

import importlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import click

from jitsuin import errors
from jitsuin.cli.output import complain


class ExitStatus(IntEnum):
    DONE = 0
    INVALID = 1
    BAD_INPUT = 2
    INDETERMINATE = 3
    UNAVAILABLE = 4
    REFUSED = 5


_STATUSES = {
    errors.InvalidSignature: ExitStatus.INVALID,
    errors.BadInput: ExitStatus.BAD_INPUT,
    errors.Indeterminate: ExitStatus.INDETERMINATE,
    errors.Refused: ExitStatus.REFUSED,
    errors.Error: ExitStatus.UNAVAILABLE,
}


class Failure(Exception):
    """A failure whose exit status is already decided."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class ModuleGroup(click.Group):
    """A group whose subcommands are the modules of `package`. Each of them also takes the `shared` options."""

    def __init__(self, *args: Any, package: str, shared: Sequence[click.Option] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._package = package
        self._shared = shared
        self.params += shared
        self.context_settings["help_option_names"] = ["-h", "--help"]

    def list_commands(self, ctx: click.Context) -> list[str]:
        import pkgutil

        modules = pkgutil.iter_modules(importlib.import_module(self._package).__path__)
        return sorted(module.name.replace("_", "-") for module in modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = f"{self._package}.{cmd_name.replace('-', '_')}"
        if cmd_name not in self.commands and cmd_name.replace("-", "").isalpha():
            try:
                command = importlib.import_module(module).command
            except ModuleNotFoundError as error:
                if error.name != module:
                    raise
                return None
            command.name = cmd_name
            self._share(command)
            self.add_command(command)
        return self.commands.get(cmd_name)

    def _share(self, command: click.Command) -> None:
        if isinstance(command, click.Group):
            for below in command.commands.values():
                self._share(below)
        else:
            command.params += self._shared


def describe_failure(error: Exception) -> tuple[int, str]:
    """The one place where a failure gets its exit status."""
    if isinstance(error, Failure):
        return error.status, str(error)
    if isinstance(error, errors.Error):
        status = next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)
        message = error.message
        if error.pin_tries_left is not None and not any(word in message for word in (" tries", " try")):
            message += f" Tries left: {error.pin_tries_left}."
        return status, message
    if isinstance(error, click.ClickException):
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        return ExitStatus.BAD_INPUT, " ".join(error.format_message().split()) + hint
    if isinstance(error, UnicodeError):
        return ExitStatus.BAD_INPUT, "An argument is not valid text. Check the terminal's encoding."
    if isinstance(error, OSError):
        return ExitStatus.BAD_INPUT, f"{error.filename or 'A file'} cannot be used: {error.strerror}."
    return (
        ExitStatus.UNAVAILABLE,
        f"Internal error: {type(error).__name__}. Set JITSUIN_DEBUG=1 to see where.",
    )


def run(
    group: click.Group, name: str, translate: Callable[[Exception], Exception] = lambda error: error
) -> None:
    # gRPC's own log lines would add to the one line that a failure gets.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        sys.exit(group.main(prog_name=name, standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(ExitStatus.BAD_INPUT)
    except click.Abort:
        complain("Interrupted.")
        sys.exit(130)
    except Exception as raised:
        if os.environ.get("JITSUIN_DEBUG"):
            raise
        failure = translate(raised)
        status, message = describe_failure(failure)
        complain(message)
        for fault in failure.faults if isinstance(failure, errors.Error) else ():
            named = not fault.field or fault.message.startswith(fault.field)
            complain(fault.message if named else f"{fault.field}: {fault.message}", prefix="  ")
        sys.exit(status)
