"""Options that several commands take, and the connection that they describe."""

import time
import unicodedata
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from jitsuin._disk import windows
from jitsuin._language import ENGLISH, reader_language, tr
from jitsuin.cli import language

if TYPE_CHECKING:
    from jitsuin._calls.agent import Agent

F = TypeVar("F", bound=Callable[..., Any])


def half_width(text: str) -> str:
    """What was meant by text typed with a Japanese input method on, whose minus key gives − or ー."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("ー", "-").strip()


class _EitherWidth:
    """Python reads full-width digits by itself, and so does `click.IntRange`, but not such a sign or point."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(half_width(str(value)).replace("。", "."), param, ctx)  # type: ignore[misc]


class _Integer(_EitherWidth, click.types.IntParamType):
    pass


class _Number(_EitherWidth, click.types.FloatParamType):
    pass


class _Millimetres(_Number):
    # not for translation
    name = "length in millimetres"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = half_width(str(value)).lower().replace("㎜", "mm").strip()
        if text.endswith("cm"):
            return 10 * super().convert(text.removesuffix("cm"), param, ctx)
        return super().convert(text.removesuffix("mm"), param, ctx)


class NumberRange(_EitherWidth, click.FloatRange):
    pass


INTEGER = _Integer()
MILLIMETRES = _Millimetres()


class _NamedPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        # An unset shell variable would otherwise stand for the current folder.
        if value == "":
            self.fail(tr("The path is empty."), param, ctx)
        if windows.IS_WINDOWS and isinstance(value, str):
            from jitsuin.cli.windows_paths import expand

            paths = expand(value)
            if param and (param.multiple or param.nargs < 0):
                return [self._convert_one(path, param, ctx) for path in paths]
            if len(paths) > 1:
                self.fail(tr("{value} matches several files. Name one.", value=value), param, ctx)
            value = paths[0]
        return self._convert_one(value, param, ctx)

    def _convert_one(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(value, param, ctx)


class _OutputFile(_NamedPath):
    def _convert_one(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        # `Path` drops the slash, and a file would then take the folder's name.
        if str(value).endswith("/"):
            self.fail(tr("{value} names a folder. Name a file.", value=value), param, ctx)
        return super()._convert_one(value, param, ctx)


def join_expanded_paths(command: click.Command) -> None:
    """On Windows, each value of a parameter that takes several paths becomes a list. Make one tuple of them."""
    for parameter in command.params if windows.IS_WINDOWS else ():
        if isinstance(parameter.type, _NamedPath) and (parameter.multiple or parameter.nargs < 0):
            parameter.callback = lambda context, parameter, lists: tuple(chain.from_iterable(lists))


PATH = _NamedPath(path_type=Path, readable=False)
"""A path that is not checked here, so that a missing file gets the library's error."""
PATH_AS_TYPED = _NamedPath(readable=False)
OUTPUT_FILE = _OutputFile(path_type=Path, readable=False)


def _remember(context: click.Context, parameter: click.Parameter, value: object) -> None:
    if value is not None:
        context.meta.setdefault("started", time.monotonic())
        context.meta.setdefault("connection", {})[parameter.name] = value


CONNECTION_OPTIONS = tuple(
    click.Option(names, expose_value=False, callback=_remember, **details)
    for names, details in (
        (
            ["--agent", "address"],
            {"metavar": "ADDRESS", "help": tr("A socket or HOST:PORT [JITSUIN_AGENT].")},
        ),
        (
            ["--credentials"],
            {
                "metavar": "DIR",
                "type": PATH if windows.IS_WINDOWS else str,
                "help": tr("TLS files for TCP [JITSUIN_CREDENTIALS]."),
            },
        ),
        (
            ["--timeout"],
            {
                "metavar": "SECONDS",
                "type": NumberRange(0.001, 86_400),
                "help": tr(
                    "How long a call may take; 60 by default. Time is added for outside services and large files."
                ),
            },
        ),
        (
            ["--deadline"],
            {
                "metavar": "SECONDS",
                "type": NumberRange(0.001, 86_400),
                "help": tr("Give up after this long in all, whatever is being waited for."),
            },
        ),
    )
)


def hexadecimal(text: str) -> bytes:
    try:
        return bytes.fromhex(half_width(text))
    except ValueError:
        raise click.BadParameter(tr("it must be hexadecimal, with two digits for each byte.")) from None


def connect() -> "Agent":
    """A connection that is closed when the command ends."""
    from jitsuin._calls import agent
    from jitsuin._transport import deadline

    context = click.get_current_context()
    options = context.meta.get("connection", {})
    if "deadline" in options:
        context.with_resource(deadline.until(context.meta["started"] + options["deadline"]))
    return context.with_resource(agent.connect(**options, language=reader_language()))


def _speak_to_a_script(context: click.Context, parameter: click.Parameter, as_json: bool) -> bool:
    """JSON is the same in every language."""
    if as_json:
        language.speak(ENGLISH)
    return as_json


json_option = click.option(
    "--json", "as_json", is_flag=True, callback=_speak_to_a_script, help="Print the reply as JSON."
)
force_option = click.option("--force", is_flag=True, help="Replace an existing file.")
pem_output_option = click.option(
    "-o",
    "--output",
    type=OUTPUT_FILE,
    metavar="FILE",
    callback=lambda context, parameter, path: None if str(path) == "-" else path,
    help="Write the PEM here instead of printing it.",
)
key_option = click.option("--key", required=True, metavar="KEY", help="TOKEN/LABEL, or LABEL.")
subject_option = click.option("--subject", required=True, help='Such as "CN=Taro,O=Sample,C=JP".')


def algorithm_options(command: F) -> F:
    """Adds the arguments `hash_name` and `scheme`."""
    command = click.option(
        "--scheme",
        type=click.Choice(["rsa-pkcs1", "rsa-pss", "ecdsa"], case_sensitive=False),
        help="By default rsa-pkcs1 or ecdsa, as the key is.",
    )(command)
    return click.option(
        "--hash",
        "hash_name",
        type=click.Choice(["sha256", "sha384", "sha512"], case_sensitive=False),
        help="sha256 by default.",
    )(command)
