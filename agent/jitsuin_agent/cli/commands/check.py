import click

from jitsuin.cli.framework import ExitStatus
from jitsuin.cli.options import json_option
from jitsuin.cli.output import as_dict, print_json, say, token_state
from jitsuin_agent.settings.home import Home


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Try the settings and tokens, and say what to fix.

    It loads each module and looks for each reader. A stored PIN is tried at most once, and never after the token
    has rejected it.

    The exit status is 2 for a fault in the settings, 4 for a token that is away, and 5 for a rejected PIN.
    """
    from jitsuin.v1 import agent_pb2
    from jitsuin_agent.cli import diagnosis

    report = diagnosis.run(Home.find())
    if as_json:
        tokens = [as_dict(token) for token in report.tokens]
        print_json(
            {"problems": report.problems, "tokens": tokens, "confinement": as_dict(report.confinement)}
        )
    else:
        say(*[f"Problem: {problem}" for problem in report.problems] or ["Settings: sound."])
        for token in report.tokens:
            say(f"Token {token.name}: {token_state(token)}. {token.detail}".rstrip())
        found = report.confinement
        layers = [name for name, used in (("Landlock", found.landlock), ("seccomp", found.seccomp)) if used]
        how = f"confined by {' and '.join(layers)}" if layers else "not confined"
        warning = "Warning: document" if found.detail else "Document"
        say(f"{warning} workers are {how}, with caps on memory and processor time. {found.detail}".rstrip())
    states = {token.state for token in report.tokens}
    if agent_pb2.TOKEN_STATE_UNAVAILABLE in states:
        raise SystemExit(ExitStatus.UNAVAILABLE)
    if agent_pb2.TOKEN_STATE_PIN_REJECTED in states:
        raise SystemExit(ExitStatus.REFUSED)
    if report.problems:
        raise SystemExit(ExitStatus.BAD_INPUT)
