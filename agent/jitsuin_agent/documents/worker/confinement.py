"""Taking from a process all that work on a document does not need. None of it needs root or a namespace.

Each layer stands alone. seccomp leaves only the calls that compute and that use the descriptors at hand. Landlock
denies every file, TCP, tracing and, from Linux 6.12, signals to other processes, but not Unix sockets.
"""

import errno
import fcntl
import os
import resource
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jitsuin.v1 import agent_pb2
from jitsuin_agent.documents.messages import worker_pb2 as pb

_ALLOWED_CALLS = (
    *("read", "pread64", "lseek", "write", "recvfrom", "recvmsg", "sendto", "recv", "send", "close", "fstat"),
    *("brk", "madvise", "mmap", "mmap2", "mprotect", "mremap", "munmap", "futex", "sched_yield"),
    *("rt_sigaction", "rt_sigprocmask", "rt_sigreturn", "sigaltstack", "restart_syscall"),
    *("clock_gettime", "clock_gettime64", "gettimeofday", "time", "getrandom", "getpid", "gettid"),
    *("exit", "exit_group"),
)


def probe() -> agent_pb2.Confinement:
    """Which layers work here. Each is tried in a child, as a filter may kill the process that tries."""
    causes = {"Landlock": _why_not(_landlock), "seccomp": _why_not(_seccomp)}
    # not for translation
    return agent_pb2.Confinement(
        landlock=not causes["Landlock"],
        seccomp=not causes["seccomp"],
        detail=" ".join(f"{layer} cannot be used: {cause}." for layer, cause in causes.items() if cause),
    )


def prepare(layers: agent_pb2.Confinement) -> None:
    """Load the libraries in the template, and not in each worker."""
    if layers.landlock:
        from py_landlock import get_abi_version

        get_abi_version()
    if layers.seccomp:
        _filter()


def confine(layers: agent_pb2.Confinement, limits: pb.Limits) -> None:
    """Confine this process.

    A layer that worked in `probe` must work now, so that no worker is less confined than reported.
    """
    _lower(resource.RLIMIT_AS, _address_space() + limits.address_space)
    # SIGXCPU ends the process, and tells why. SIGKILL follows for one that ignores it.
    _lower(resource.RLIMIT_CPU, limits.processor_seconds, grace=1)
    _lower(resource.RLIMIT_FSIZE, 0)
    _lower(resource.RLIMIT_NPROC, 0)
    if layers.landlock:
        _landlock()
    if layers.seccomp:
        _seccomp()


def _landlock() -> None:
    from py_landlock import Landlock

    Landlock(strict=False).apply()


def _seccomp() -> None:
    _filter().load()


@cache
def _filter() -> Any:
    import pyseccomp

    calls = pyseccomp.SyscallFilter(pyseccomp.ERRNO(errno.EPERM))
    for name in _ALLOWED_CALLS:
        calls.add_rule(pyseccomp.ALLOW, name)
    # mmap copies its descriptor. Other commands could send a signal, by way of F_SETOWN.
    for name in ("fcntl", "fcntl64"):
        calls.add_rule(pyseccomp.ALLOW, name, pyseccomp.Arg(1, pyseccomp.EQ, fcntl.F_DUPFD_CLOEXEC))
    return calls


def _why_not(layer: Callable[[], None]) -> str:
    listening, reporting = os.pipe()
    if not (child := os.fork()):
        try:
            layer()
        except Exception as error:
            os.write(reporting, (str(error).rstrip(".") or type(error).__name__).encode()[:200])
        finally:
            os._exit(0)
    os.close(reporting)
    with open(listening, errors="replace") as pipe:
        cause = pipe.read()
    # not for translation
    return "a filter on system calls forbids it" if os.waitpid(child, 0)[1] else cause


def _address_space() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_bytes().split()[0]) * resource.getpagesize()
    return 0


def _lower(kind: int, wanted: int, grace: int = 0) -> None:
    allowed = resource.getrlimit(kind)[1]
    highest = wanted + grace if allowed == resource.RLIM_INFINITY else min(wanted + grace, allowed)
    resource.setrlimit(kind, (min(wanted, highest), highest))
