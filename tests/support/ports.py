"""Ports for servers that cannot be handed a socket, and so bind a while after the port was chosen."""

import os
import random
import socket
from contextlib import suppress

_PROCESS = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PROCESSES = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))

# The kernel gives out ports from 32,768 up, and each of pytest's processes has a share of its own below that.
_unused = list(range(10_000 + _PROCESS, 32_000, _PROCESSES))
random.SystemRandom().shuffle(_unused)


def free_port():
    """A port that no other test gets, so that it stays free."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port := _unused.pop()))
            return port
