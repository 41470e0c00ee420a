"""What to say about a command line that cannot be parsed."""

import click

from jitsuin._disk import windows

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
_RESTART = "Run `jitsuin-agent stop`, and then `jitsuin-agent start`."
_GUESSES = {
    **{f"jitsuin {name}": f"Did you mean `jitsuin-agent {name}`?" for name in _OF_THE_AGENT},
    **{f"jitsuin-agent {name}": f"Did you mean `jitsuin {name}`?" for name in _OF_THE_CLIENT},
    "jitsuin restart": _RESTART,
    "jitsuin-agent restart": _RESTART,
    **{
        f"{program} {name}": f"Did you mean `{program} --{name}`?"
        for program in ("jitsuin", "jitsuin-agent")
        for name in ("help", "version")
    },
    "jitsuin certificate": "Did you mean `jitsuin cert`?",
    "jitsuin fetch": "Did you mean `jitsuin registry fetch`?",
    "jitsuin key alias": "Did you mean `jitsuin-agent alias`?",
    "jitsuin renew": "Renewing starts with `jitsuin shinsei create --renew KEY`.",
    "jitsuin list": "Did you mean `jitsuin key list`?",
    "jitsuin cert list": "`jitsuin key list` shows each key with its certificate.",
    "jitsuin key export": "A private key never leaves its token. `jitsuin key public` prints the public half.",
}


def describe(error: click.ClickException) -> str:
    """One line, which ends with where to read more."""
    context: click.Context | None = getattr(error, "ctx", None)
    message = " ".join(error.format_message().split())
    if context is None:
        return message
    if isinstance(error, click.NoSuchOption):
        message = _misplaced(error.option_name, context) or message
    if message.startswith("Got unexpected extra"):
        message += f". The form is: {_form(context)}."
    return f"{message} See `{context.command_path} --help`."


def _misplaced(option: str, context: click.Context) -> str | None:
    """For options that other commands have. By spelling alone, click would offer --yes for --key."""
    if isinstance(context.command, click.Group):
        return "Put --json after the command's name." if option == "--json" else None
    return f"This command has no --key. The form is: {_form(context)}." if option == "--key" else None


def _form(context: click.Context) -> str:
    """The command with its required options and its arguments."""
    words = [context.command_path]
    for parameter in context.command.params:
        if isinstance(parameter, click.Option) and parameter.required:
            words += [parameter.opts[0], parameter.make_metavar(context)]
    return " ".join(words + context.command.collect_usage_pieces(context))


def unknown_command(name: str, group: click.Group, context: click.Context) -> click.UsageError:
    from difflib import get_close_matches

    advice = _GUESSES.get(f"{context.command_path} {name}")
    if windows.IS_WINDOWS and advice and "`jitsuin-agent" in advice:
        advice = "That is done on the agent's machine. Ask its administrator."
    if not advice and (close := get_close_matches(name, group.list_commands(context), 1, 0.65)):
        advice = f"Did you mean `{context.command_path} {close[0]}`?"
    return click.UsageError(f"No such command {name!r}. {advice or ''}", context)
