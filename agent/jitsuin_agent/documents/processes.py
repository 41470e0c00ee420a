"""The daemon's handles on the template, and on the workers that are forked from it."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from jitsuin._language import system_cause, tr
from jitsuin.v1 import agent_pb2
from jitsuin_agent.documents.frames import Channel
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.errors import Unavailable

# What Python and OpenSSL need in order to be the same as the daemon's. Any other variable could be a secret.
_INHERITED = (
    *("LD_LIBRARY_PATH", "OPENSSL_CONF", "OPENSSL_MODULES"),
    *("PYTHONDONTWRITEBYTECODE", "PYTHONHOME", "PYTHONPYCACHEPREFIX"),
)


class Template:
    """A process that has loaded the libraries and has seen no document. It dies with the event loop's thread."""

    def __init__(self, process: asyncio.subprocess.Process, channel: Channel) -> None:
        self.confinement = agent_pb2.Confinement()
        self._process = process
        self._channel = channel
        self._one_at_a_time = asyncio.Lock()
        self._lost = False

    @classmethod
    async def start(cls) -> "Template":
        """Start a template, and return once its confinement is known.

        The first fork waits for its libraries to load.
        """
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, filter(None, sys.path)))
        try:
            with ExitStack() as undo:
                ours, theirs = socket.socketpair()
                undo.enter_context(ours)
                with theirs:
                    process = await asyncio.create_subprocess_exec(
                        *(sys.executable, "-P", "-m", "jitsuin_agent.documents.worker.template"),
                        *(str(theirs.fileno()), str(os.getpid())),
                        stdin=asyncio.subprocess.DEVNULL,
                        stdout=asyncio.subprocess.DEVNULL,
                        pass_fds=(theirs.fileno(),),
                        env=environment,
                        cwd="/",
                    )
                template = cls(process, Channel(ours))
                template.confinement = (await template._channel.receive(pb.FromTemplate)).confinement
                undo.pop_all()
        except (OSError, EOFError) as error:
            raise _cannot_start(error) from None
        return template

    @property
    def is_alive(self) -> bool:
        return not self._lost and self._process.returncode is None

    async def fork(self, limits: pb.Limits) -> "Worker":
        """Do not cancel this or `reap`, as the next answer would be taken for theirs."""
        try:
            with ExitStack() as undo:
                ours, theirs = socket.socketpair()
                undo.enter_context(ours)
                with theirs:
                    answer = await self._ask(pb.ToTemplate(fork=limits), [theirs.fileno()])
                if not answer.forked:
                    raise OSError(0, answer.fork_failed)
                undo.pop_all()
        except (OSError, EOFError) as error:
            raise _cannot_start(error) from None
        return Worker(self, answer.forked, Channel(ours))

    async def reap(self, pid: int) -> pb.Exit:
        try:
            return (await self._ask(pb.ToTemplate(reap=pid))).reaped
        except (OSError, EOFError):
            return pb.Exit(status=-signal.SIGKILL)

    async def stop(self) -> None:
        if self._process.returncode is None:
            # Not Process.kill, which may reap the child behind the back of asyncio's watcher.
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)
        await self._process.wait()
        async with self._one_at_a_time:
            self._channel.close()

    async def _ask(self, message: pb.ToTemplate, descriptors: Sequence[int] = ()) -> pb.FromTemplate:
        async with self._one_at_a_time:
            try:
                await self._channel.send(message, descriptors)
                return await self._channel.receive(pb.FromTemplate)
            except (OSError, EOFError):
                self._lost = True
                raise


class Worker:
    def __init__(self, template: Template, pid: int, channel: Channel) -> None:
        self.channel = channel
        self.settings: pb.Settings | None = None
        """The settings that the worker was last sent."""
        self.seconds_used = 0.0
        self._template = template
        self._pid = pid
        self._exit: asyncio.Task[pb.Exit] | None = None

    @property
    def is_ready(self) -> bool:
        """Whether it can take a job. One that is dying with its template may not have hung up yet."""
        return self._template.is_alive and self.channel.is_quiet

    def set_paused(self, paused: bool) -> None:
        self._signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def kill(self) -> asyncio.Task[pb.Exit]:
        """End it at once. The task tells how it ended, which may have been earlier."""
        if self._exit is None:
            self._signal(signal.SIGKILL)
            self._exit = asyncio.create_task(self._reap())
        return self._exit

    async def _reap(self) -> pb.Exit:
        # A read that was cancelled has left the event loop by now.
        self.channel.close()
        return await self._template.reap(self._pid)

    def _signal(self, number: int) -> None:
        # The process ID is this worker's until its template reaps it or dies.
        if self._exit is None and self._template.is_alive:
            with suppress(ProcessLookupError):
                os.kill(self._pid, number)


def _cannot_start(error: Exception) -> Unavailable:
    cause = (
        system_cause(error)
        if isinstance(error, OSError) and error.strerror
        else tr("the process that they are forked from has ended")
    )
    return Unavailable(
        "WORKER_UNAVAILABLE",
        tr("No document worker can be started: {cause}. See the agent's log.", cause=cause),
    )
