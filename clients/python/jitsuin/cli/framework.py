"""What `jitsuin` and `jitsuin-agent` share: subcommands loaded on demand, and one line for every failure."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import click

from jitsuin import errors
from jitsuin._language import COMMAND, ENGLISH, reader_language, set_own_interface, system_cause, tr
from jitsuin.cli import language, usage
from jitsuin.cli.options import half_width, join_expanded_paths
from jitsuin.cli.output import complain, flush_or_discard


class ExitStatus(IntEnum):
    DONE = 0
    INVALID = 1
    BAD_INPUT = 2
    INDETERMINATE = 3
    UNAVAILABLE = 4
    REFUSED = 5


_SIGNALLED = 128
"""A shell adds a signal's number to this."""
_CLOSED_PIPE = 141
_STATUSES = {
    errors.InvalidSignature: ExitStatus.INVALID,
    errors.BadInput: ExitStatus.BAD_INPUT,
    errors.Indeterminate: ExitStatus.INDETERMINATE,
    errors.Refused: ExitStatus.REFUSED,
    errors.Error: ExitStatus.UNAVAILABLE,
}


class Failure(Exception):
    """A failure whose exit status is already decided."""

    def __init__(self, status: int, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.status = status
        self.reason = reason


@contextmanager
def _leaving_on_closed_pipe() -> Iterator[None]:
    """click would exit with 1, which here calls a valid signature invalid."""
    try:
        yield
    except BrokenPipeError:
        flush_or_discard(sys.stdout)
        flush_or_discard(sys.stderr)
        sys.exit(_CLOSED_PIPE)


class Group(click.Group):
    """A group that answers an unknown command with the one that was probably meant."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = half_width(args[0])
        if not ctx.resilient_parsing and not name.startswith("-") and not self.get_command(ctx, name):
            raise usage.unknown_command(name, self, ctx)
        return super().resolve_command(ctx, args)


class ModuleGroup(Group):
    """A group whose subcommands are the modules of `package`. Each of them also takes the `shared` options."""

    def __init__(self, *args: Any, package: str, shared: Sequence[click.Option] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._package = package
        self._shared = shared
        self.params += shared
        self.context_settings["help_option_names"] = ["-h", "--help"]
        # This reaches the names of commands and options, and choices such as sha256. Files and keys stay as typed.
        self.context_settings["token_normalize_func"] = half_width

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _leaving_on_closed_pipe():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _leaving_on_closed_pipe():
            return super().invoke(ctx)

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
            _translate_help(command)
            self.add_command(command)
        return self.commands.get(cmd_name)

    def _share(self, command: click.Command) -> None:
        if isinstance(command, click.Group):
            for below in command.commands.values():
                self._share(below)
        else:
            command.params += self._shared
            join_expanded_paths(command)


def _translate_help(command: click.Command) -> None:
    if reader_language() != ENGLISH:
        from jitsuin.cli.help_pages import translate_help

        translate_help(command)


def describe_failure(error: Exception) -> tuple[int, str]:
    """The one place where a failure gets its exit status."""
    if isinstance(error, Failure):
        return error.status, str(error)
    if isinstance(error, errors.Error):
        status = next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)
        message = error.message
        if error.pin_tries_left is not None and f" {error.pin_tries_left} " not in message:
            message += tr(" Tries left: {pin_tries_left}.", pin_tries_left=error.pin_tries_left)
        return status, message
    if isinstance(error, click.ClickException):
        return ExitStatus.BAD_INPUT, usage.describe(error)
    if isinstance(error, UnicodeError):
        return ExitStatus.BAD_INPUT, tr("An argument is not valid text. Check the terminal's encoding.")
    if isinstance(error, OSError):
        return (
            ExitStatus.BAD_INPUT,
            tr(
                "{filename} cannot be used: {cause}.",
                filename=error.filename or tr("The input or output"),
                cause=system_cause(error),
            ),
        )
    return (
        ExitStatus.UNAVAILABLE,
        tr("Internal error: {kind}. Set JITSUIN_DEBUG=1 to see where.", kind=type(error).__name__),
    )


def reason_of(error: Exception) -> str:
    return error.reason if isinstance(error, errors.Error | Failure) else ""


def reason_for_people(error: Exception) -> str:
    """The code to look up in the manual, for the end of a message. Scripts that compare messages get none."""
    reason = reason_of(error)
    return f" [{reason}]" if reason and sys.stderr and sys.stderr.isatty() else ""


def run(
    group: click.Group, name: str, convert: Callable[[Exception], Exception] = lambda error: error
) -> None:
    # gRPC's own log lines would add to the one line that a failure gets.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    language.speak(language.chosen())
    set_own_interface(COMMAND)
    _translate_help(group)
    received = _interrupt_on("SIGTERM", "SIGHUP")
    try:
        sys.exit(group.main(prog_name=name, standalone_mode=False, windows_expand_args=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(ExitStatus.BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        complain(tr("Interrupted."))
        sys.exit(_SIGNALLED + (received[0] if received else signal.SIGINT))
    except Exception as raised:
        if os.environ.get("JITSUIN_DEBUG"):
            raise
        flush_or_discard(sys.stdout)
        sys.exit(_report(convert(raised)))


def _interrupt_on(*names: str) -> list[int]:
    """Have these signals unwind as Ctrl-C does, which removes half-written files. The result collects them."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for number in signal.Signals:
        if number.name in names and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, interrupt)
    return received


def _report(failure: Exception) -> int:
    status, message = describe_failure(failure)
    complain(message + reason_for_people(failure))
    if isinstance(failure, errors.Error):
        for fault in failure.faults:
            if len(failure.faults) > 1 or fault.message not in message:
                named = not fault.field or fault.message.startswith(fault.field)
                complain(
                    fault.message
                    if named
                    else tr("{field}: {cause}", field=fault.field, cause=fault.message),
                    prefix="  ",
                )
        if failure.faults_omitted:
            complain(tr("And {faults_omitted:,} more.", faults_omitted=failure.faults_omitted), prefix="  ")
    return status
