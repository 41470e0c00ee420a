import click

from jitsuin.cli.framework import ExitStatus
from jitsuin.cli.output import say, token_state
from jitsuin_agent.service.home import Home


@click.command()
def command() -> None:
    """Try the settings, modules, tokens and readers, and say what to fix.

    A stored PIN is tried at most once, and never after the token has rejected it.
    """
    from jitsuin.v1 import agent_pb2
    from jitsuin_agent.service import checkup

    report = checkup.run(Home.find())
    say("Settings: sound.")
    for problem in report.problems:
        say(f"Problem: {problem}")
    for token in report.tokens:
        say(f"Token {token.name}: {token_state(token)}. {token.detail}".rstrip())
    states = {token.state for token in report.tokens}
    if agent_pb2.TOKEN_STATE_UNAVAILABLE in states:
        raise SystemExit(ExitStatus.UNAVAILABLE)
    if agent_pb2.TOKEN_STATE_PIN_REJECTED in states:
        raise SystemExit(ExitStatus.REFUSED)
    if report.problems:
        raise SystemExit(ExitStatus.BAD_INPUT)
