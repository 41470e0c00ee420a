"""The page of commands, written whole from the help that both programs print."""

import re

import click

from jitsuin import cli
from jitsuin.cli.help_pages import paragraphs
from jitsuin.cli.options import CONNECTION_OPTIONS
from jitsuin_agent.cli import main as agent_cli

_OPENING = """\
<!-- `make reference` writes this page from the commands' own help. Edit that. -->

# Commands

There are two programs. [`jitsuin`](#jitsuin) is the client, which asks an agent to do the work.
[`jitsuin-agent`](#jitsuin-agent) sets up and runs the agent itself. Every command also takes `-h` or `--help`, which
prints its part of this page in English or Japanese.

The options `--agent`, `--credentials`, `--timeout` and `--deadline` are listed once, and may be given to any command of
`jitsuin`. [Dates and numbers](api.md#dates-and-numbers-on-the-command-line) may be written in the Japanese way.
"""


def page():
    programs = {"jitsuin": cli.group, "jitsuin-agent": agent_cli.group}
    blocks = (
        block for name, group in programs.items() for block in _blocks(click.Context(group, None, name))
    )
    return _OPENING + "".join(f"\n{block}\n" for block in blocks)


def _blocks(context):
    command, path = context.command, context.command_path
    yield f"{'###' if context.parent else '##'} {path}"
    yield f"```text\n{path} {' '.join(command.collect_usage_pieces(context))}\n```"
    for paragraph in paragraphs(command.help) + paragraphs(command.epilog or ""):
        if paragraph:
            yield f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else _escaped(paragraph)
    # These stand once, under the program, though each of its commands takes them.
    shared = CONNECTION_OPTIONS if context.parent else ()
    own = (one for one in command.params if isinstance(one, click.Option) and one not in shared)
    if options := list(filter(None, (one.get_help_record(context) for one in own))):
        yield _table("Option", ((f"`{names}`", _escaped(meaning)) for names, meaning in options))
    if isinstance(command, click.Group):
        found = ((name, command.get_command(context, name)) for name in command.list_commands(context))
        below = [click.Context(one, context, name) for name, one in found if not one.hidden]
        yield _table("Command", map(_summary, below))
        for one in below:
            yield from _blocks(one)


def _summary(context):
    link = f"[`{context.info_name}`](#{context.command_path.replace(' ', '-')})"
    return link, _escaped(paragraphs(context.command.help)[0])


def _table(subject, rows):
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
    return f"| {subject} | What it does |\n|---|---|\n" + "\n".join(f"| {line} |" for line in lines)


def _escaped(text):
    """Help is plain text, apart from what it puts in backquotes."""
    text = re.sub(r"([\d.]+)<=x<=(\d+)", r"\1 to \2", " ".join(text.split()))
    return re.sub(r"`[^`]*`|([*<\\])", lambda found: "\\" * bool(found[1]) + found[0], text)
