"""Keeping a process's PINs out of core dumps, and a worker from outliving its agent."""

import ctypes
import os
import resource
import signal
import sys

_PR_SET_PDEATHSIG = 1
_PR_SET_DUMPABLE = 4


def forbid_core_dumps() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # The limit does not bind a dump that is piped to a program, such as systemd-coredump.
    _prctl(_PR_SET_DUMPABLE, 0)


def become_worker(parent_pid: int) -> None:
    """From now on the process ends when its parent does, even while it hangs inside a module, and no sooner."""
    forbid_core_dumps()
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent_pid:
        sys.exit()
    # A service manager signals the whole group, but calls in flight must finish first.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
