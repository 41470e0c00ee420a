"""What to say about a command line that cannot be parsed."""

import gettext
import sys

import click

from jitsuin._disk import windows
from jitsuin._language import tr

_OF_THE_AGENT = (
    "alias",
    "audit",
    "check",
    "credentials",
    "init",
    "reload",
    "sandbox",
    "serve",
    "start",
    "stop",
    "virtual-card",
)
_OF_THE_CLIENT = (
    "approval",
    "archive",
    "card",
    "cert",
    "challenge",
    "egov",
    "explain",
    "extend",
    "extract",
    "key",
    "lock",
    "pop",
    "registry",
    "shinsei",
    "sign",
    "status",
    "timestamp",
    "unlock",
    "verify",
    "verify-challenge",
)
_RESTART = tr("Run `jitsuin-agent stop`, and then `jitsuin-agent start`.")


def _guesses() -> dict[str, str]:
    return {
        **{
            f"jitsuin {name}": tr("Did you mean `jitsuin-agent {name}`?", name=name) for name in _OF_THE_AGENT
        },
        **{
            f"jitsuin-agent {name}": tr("Did you mean `jitsuin {name}`?", name=name)
            for name in _OF_THE_CLIENT
        },
        "jitsuin restart": _RESTART,
        "jitsuin-agent restart": _RESTART,
        **{
            f"{program} {name}": tr("Did you mean `{program} --{name}`?", program=program, name=name)
            for program in ("jitsuin", "jitsuin-agent")
            for name in ("help", "version")
        },
        "jitsuin certificate": tr("Did you mean `jitsuin cert`?"),
        "jitsuin fetch": tr("Did you mean `jitsuin registry fetch`?"),
        "jitsuin key alias": tr("Did you mean `jitsuin-agent alias`?"),
        "jitsuin renew": tr("Renewing starts with `jitsuin shinsei create --renew KEY`."),
        "jitsuin list": tr("Did you mean `jitsuin key list`?"),
        "jitsuin cert list": tr("`jitsuin key list` shows each key with its certificate."),
        "jitsuin key export": tr(
            "A private key never leaves its token. `jitsuin key public` prints the public half."
        ),
    }


def describe(error: click.ClickException) -> str:
    """One line, which ends with where to read more."""
    context: click.Context | None = getattr(error, "ctx", None)
    message = " ".join(error.format_message().split()).replace("。 ", "。")
    if context is None:
        return message
    if isinstance(error, click.NoSuchOption):
        message = _misplaced(error.option_name, context) or message
    if isinstance(error, click.MissingParameter):
        # click ends the option's name with a full stop of its own.
        message = message.replace("'.", "'" + tr("."), 1)
    if message.startswith(_extra_arguments()):
        message += tr(". The form is: {form}.", form=_form(context))
    if any("\u3000" in argument for argument in sys.argv[1:]):
        message += " " + tr("A full-width space does not separate arguments.")
    return tr("{message} See `{command_path} --help`.", message=message, command_path=context.command_path)


def _extra_arguments() -> str:
    """How click's complaint begins. It has no class for this error."""
    # not for translation
    one = gettext.ngettext(
        "Got unexpected extra argument ({args})", "Got unexpected extra arguments ({args})", 1
    )
    return one.partition(" (")[0]


def _misplaced(option: str, context: click.Context) -> str | None:
    """For options that other commands have. By spelling alone, click would offer --yes for --key."""
    if isinstance(context.command, click.Group):
        return tr("Put --json after the command's name.") if option == "--json" else None
    return (
        tr("This command has no --key. The form is: {form}.", form=_form(context))
        if option == "--key"
        else None
    )


def _form(context: click.Context) -> str:
    """The command with its required options and its arguments."""
    words = [context.command_path]
    for parameter in context.command.params:
        if isinstance(parameter, click.Option) and parameter.required:
            words += [parameter.opts[0], parameter.make_metavar(context)]
    return " ".join(words + context.command.collect_usage_pieces(context))


def unknown_command(name: str, group: click.Group, context: click.Context) -> click.UsageError:
    from difflib import get_close_matches

    advice = _guesses().get(f"{context.command_path} {name}")
    if windows.IS_WINDOWS and advice and "`jitsuin-agent" in advice:
        advice = tr("That is done on the agent's machine. Ask its administrator.")
    if not advice and (close := get_close_matches(name, group.list_commands(context), 1, 0.65)):
        advice = tr(
            "Did you mean `{command_path} {close}`?", command_path=context.command_path, close=close[0]
        )
    return click.UsageError(tr("No such command {name!r}. {advice}", name=name, advice=advice or ""), context)
