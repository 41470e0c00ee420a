import os
import select
import subprocess
import sys

import click

from jitsuin.cli.framework import Failure
from jitsuin.cli.output import say
from jitsuin_agent.cli.commands.init import initialise
from jitsuin_agent.cli.commands.serve import READY
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.settings.home import Home

_START_SECONDS = 90


@click.command()
def command() -> None:
    """Start the agent in the background.

    It runs `init` first if needed, and returns once the agent answers.
    The agent logs to agent.log in its home.
    """
    home = Home.find()
    initialise(home)
    home.require_settings()
    listening, reporting = os.pipe()
    with open(home.log, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as log:
        agent = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "jitsuin_agent.cli.main",
                "serve",
                f"--report-to={reporting}",
            ],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=home.path,
            env={**os.environ, "JITSUIN_HOME": str(home.path)},
            pass_fds=(reporting,),
            start_new_session=True,
        )
    os.close(reporting)
    with os.fdopen(listening, "rb") as pipe:
        outcome = pipe.read() if select.select([pipe], [], [], _START_SECONDS)[0] else b""
    if not outcome:
        agent.kill()
        raise Unavailable("AGENT_UNREACHABLE", f"The agent did not start. See {home.log}.")
    if outcome != READY:
        agent.wait()
        status, reason, message = outcome.decode().split(" ", 2)
        raise Failure(int(status), message, reason)
    say(f"The agent is running on {home.path} (process {agent.pid}).")
