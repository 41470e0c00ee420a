import re

import click

from jitsuin.cli.framework import ExitStatus, Group
from jitsuin.cli.options import json_option
from jitsuin.cli.output import print_json, say, warn
from jitsuin_agent.audit.verify import verify as verify_log
from jitsuin_agent.errors import NotFound
from jitsuin_agent.settings.home import Home


def _hash(context: click.Context, parameter: click.Parameter, value: str) -> str:
    if value and not re.fullmatch("[0-9a-fA-F]{64}", value):
        raise click.BadParameter("a hash is 64 hexadecimal digits.")
    return value.lower()


@click.group(cls=Group)
def command() -> None:
    """Check the audit log."""


@command.command()
@click.option(
    "--head", default="", metavar="HASH", callback=_hash, help="A head hash that you noted earlier."
)
@click.option(
    "--after", default="", metavar="HASH", callback=_hash, help="The last hash of files that you archived."
)
@json_option
def verify(head: str, after: str, as_json: bool) -> None:
    """Check the log's hash chain, and print its head hash.

    Keep that hash somewhere else: only --head shows that the whole chain was not written anew.

    The exit status is 1 if the log is not intact.
    """
    home = Home.find()
    if not home.path.is_dir():
        raise NotFound("HOME_MISSING", f"{home.path} does not exist. Check JITSUIN_HOME.")
    verdict = verify_log(home.audit_log, after=after, containing=head)
    if as_json:
        facts = {"records": verdict.records, "head": verdict.head.hash, "problem": verdict.problem}
        print_json({"intact": not verdict.problem, **facts})
    elif verdict.problem:
        say(f"The audit log is NOT intact. {verdict.problem}")
    else:
        noun = "record" if verdict.records == 1 else "records"
        say(f"The audit log is intact: {verdict.records:,} {noun}.", f"Head: {verdict.head.hash}")
    if verdict.problem:
        raise SystemExit(ExitStatus.INVALID)
    if verdict.unfinished_line:
        warn("The last line is unfinished. It is being written, or the agent will drop it when it starts.")
