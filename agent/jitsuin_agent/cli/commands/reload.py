import os
import signal

import click

from jitsuin._language import tr
from jitsuin.cli.output import say
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.settings.home import Home


@click.command()
def command() -> None:
    """Have the running agent read its settings again.

    They are checked first. The agent also looks afresh at PIN files and keys. Changes to
    tokens and listening addresses need a restart: `stop`, and then `start`.
    """
    from jitsuin_agent import settings

    home = Home.find()
    settings.load(home)
    pid = home.owner()
    if pid is None:
        raise Unavailable(
            "AGENT_UNREACHABLE",
            tr("No agent is running on {home}. Run `jitsuin-agent start`.", home=home.path),
        )
    os.kill(pid, signal.SIGHUP)
    say(
        tr("The settings are sound, and the agent was told to reload them."),
        tr("If you changed a token or a listening address, restart it too."),
    )
