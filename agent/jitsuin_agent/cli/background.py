"""Starting and stopping an agent in the background."""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

from jitsuin._language import tr
from jitsuin.cli.framework import Failure
from jitsuin_agent.cli.commands.serve import READY
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.settings.home import Home

_START_SECONDS = 90
_STOP_SECONDS = 660


def start(home: Home) -> int:
    """The new agent's process id, once it answers."""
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
        raise Unavailable("AGENT_UNREACHABLE", tr("The agent did not start. See {log}.", log=home.log))
    if outcome != READY:
        agent.wait()
        status, reason, message = outcome.decode().split(" ", 2)
        raise Failure(int(status), message, reason)
    return agent.pid


def stop(home: Home, pid: int) -> None:
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGTERM)
    deadline = time.monotonic() + _STOP_SECONDS
    while home.owner() == pid:
        if time.monotonic() > deadline:
            raise Unavailable(
                "AGENT_STOPPING",
                tr("The agent (process {pid}) has not stopped. See {log}.", pid=pid, log=home.log),
            )
        time.sleep(0.02)
