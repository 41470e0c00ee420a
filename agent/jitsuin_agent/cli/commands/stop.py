import os
import signal
import time
from contextlib import suppress

import click

from jitsuin.cli.output import say
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.settings.home import Home

_STOP_SECONDS = 660


@click.command()
def command() -> None:
    """Stop the agent, once its calls in flight have finished."""
    home = Home.find()
    pid = home.owner()
    if pid is None:
        say(f"No agent is running on {home.path}.")
        return
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGTERM)
    deadline = time.monotonic() + _STOP_SECONDS
    while home.owner() == pid:
        if time.monotonic() > deadline:
            raise Unavailable("AGENT_STOPPING", f"The agent (process {pid}) has not stopped. See {home.log}.")
        time.sleep(0.02)
    say("The agent has stopped.")
