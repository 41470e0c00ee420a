"""Getting secrets and consent from the person at the terminal. No option takes a secret as its value."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from jitsuin._disk import reading
from jitsuin._disk.text import printable, read_pin, read_secret
from jitsuin._language import tr
from jitsuin.cli.framework import ExitStatus, Failure
from jitsuin.cli.options import PATH, half_width
from jitsuin.errors import BadInput, PinError

if TYPE_CHECKING:
    from jitsuin._options.pin import Pin

T = TypeVar("T")

WANTS_PIN = ("TOKEN_LOCKED", "PIN_REQUIRED")

yes_option = click.option("--yes", is_flag=True, help="Do not ask first.")
p12_password_option = click.option(
    "--password-file", type=PATH, metavar="FILE", help="The .p12 file's password; asked for if left out."
)


def at_terminal() -> bool:
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # Windows calls NUL a terminal too, and a scheduled task would wait for its PIN for ever.
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return True


def ask_secret(what: str, option: str, *, twice: bool = False, allow_empty: bool = False) -> str:
    """Prompt without echo. With no terminal, say that `option` names a file instead."""
    if not at_terminal():
        raise BadInput(
            "SECRET_MISSING",
            tr("{what}: there is no terminal to ask at. Give it with {option}.", what=what, option=option),
        )
    secret: str = click.prompt(
        printable(what),
        hide_input=True,
        confirmation_prompt=twice,
        default="" if allow_empty else None,
        show_default=False,
        err=True,
    )
    return secret


def with_password(action: Callable[[str], T], pkcs12: Path, password_file: Path | None) -> T:
    """Run `action` with a .p12 file's password: from its file, or else asked for if it turns out to have one."""
    password = read_secret(password_file) if password_file else ""
    try:
        return action(password)
    except BadInput as error:
        if error.reason == "PKCS12_PASSWORD" and password != password.rstrip():
            message = tr(
                "The password does not open the file. {password_file} ends with a space or an empty line.",
                password_file=password_file,
            )
            raise BadInput(error.reason, message, field=error.field) from None
        if password_file or error.reason != "PKCS12_PASSWORD":
            raise
    return action(ask_secret(tr("Password of {pkcs12}", pkcs12=pkcs12), "--password-file"))


def confirm(question: str, *, yes: bool) -> None:
    """Go on only with --yes, or a yes at the terminal."""
    if yes:
        return
    if not at_terminal():
        raise BadInput("CONFIRMATION_MISSING", tr("There is no terminal to ask at. Use --yes to go ahead."))
    if not click.prompt(
        f"{printable(question)} [y/N]", "n", value_proc=_is_yes, show_default=False, err=True
    ):
        raise Failure(ExitStatus.BAD_INPUT, tr("Not confirmed. Nothing was changed."))


def _is_yes(typed: str) -> bool:
    """The input method is often still on, after a company's name."""
    answer = half_width(typed).lower()
    if answer not in ("y", "yes", "はい", "n", "no", "いいえ"):
        raise click.BadParameter(tr("Answer y or n."))
    return answer in ("y", "yes", "はい")


@dataclass
class PinSource:
    """The PIN of one command: from its file, or else asked for once if the agent turns out to need one."""

    file: Path | None
    allow_last_try: bool
    _pin: "Pin | None" = None

    def get(self, what: str = "PIN") -> "Pin":
        from jitsuin._options.pin import Pin

        if self._pin is None:
            value = read_pin(self.file) if self.file else ask_secret(what, "--pin-file")
            self._pin = Pin(value, self.allow_last_try)
        return self._pin

    def use(self, action: "Callable[[Pin | None], T]", key: str) -> T:
        if not self.file and not self._pin:
            try:
                return action(None)
            except PinError as error:
                if error.reason not in WANTS_PIN or not at_terminal():
                    raise
                tries = (
                    ""
                    if error.pin_tries_left is None
                    else tr(" (tries left: {pin_tries_left})", pin_tries_left=error.pin_tries_left)
                )
                self.get(tr("PIN for {key}{tries}", key=key, tries=tries))
        return action(self.get())


def pin_options(command: Callable[..., T]) -> Callable[..., T]:
    """Adds the argument `pin`, a `PinSource`."""

    @click.option(
        "--pin-file", type=PATH, metavar="FILE", help="The PIN, if one is needed; - reads it from input."
    )
    @click.option("--allow-last-try", is_flag=True, help="Send the PIN even if a wrong one would block it.")
    @functools.wraps(command)
    def with_pin(*args: Any, pin_file: Path | None, allow_last_try: bool, **kwargs: Any) -> T:
        return command(*args, pin=PinSource(pin_file, allow_last_try), **kwargs)

    return with_pin


@dataclass
class PdfPassword:
    """The password of encrypted PDFs: from its file, or else asked for once if one of them needs it."""

    file: Path | None
    _value: str | None = None

    def get(self) -> str:
        if self._value is None and self.file:
            self._value = read_secret(self.file)
        return self._value or ""

    def is_wanted(self, error: object, path: Path) -> bool:
        """Whether `error` calls for a password that can be asked for. A pipe cannot be read again."""
        is_locked = isinstance(error, BadInput) and (error.reason, error.field) == (
            "PDF_ENCRYPTED",
            "password",
        )
        return is_locked and self._value is None and at_terminal() and not reading.is_pipe(path)

    def ask(self, path: Path) -> str:
        self._value = ask_secret(tr("Password of {path}", path=path), "--password-file")
        return self._value

    def use(self, action: Callable[[str], T], path: Path) -> T:
        try:
            return action(self.get())
        except BadInput as error:
            if not self.is_wanted(error, path):
                raise
        return action(self.ask(path))


password_option = click.option(
    "--password-file",
    "pdf_password",
    type=PATH,
    metavar="FILE",
    callback=lambda context, parameter, file: PdfPassword(file),
    help="The password of an encrypted PDF; asked for if it is needed and left out.",
)
