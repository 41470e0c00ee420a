"""The agent's handle on one worker process (design rule 1).

    worker = await Worker.spawn("jitsuin_agent.tokens.pkcs11.driver:Driver")
    await worker.call("open", address, seconds=30)

A driver is a class with no constructor arguments and a `close` method.
"""

import asyncio
import os
import pickle
import socket
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

from jitsuin._language import system_cause, tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.tokens.worker_main import frame

_SECONDS_TO_EXIT = 2


class WorkerLost(Unavailable):
    """The worker died or hung during a call, which may or may not have reached the token."""


class Worker(asyncio.Protocol):
    """One process, taking one call at a time. Spawn it from the event loop's thread, which it dies with."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process
        self._transport: asyncio.WriteTransport
        self._received = bytearray()
        self._answer: asyncio.Future[Any] | None = None
        self.gone: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Done once the worker can take no more calls."""

    @classmethod
    async def spawn(cls, driver: str, environment: Mapping[str, str] | None = None) -> "Worker":
        try:
            ours, theirs = socket.socketpair()
            with theirs, ExitStack() as undo:
                undo.enter_context(ours)
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "jitsuin_agent.tokens.worker_main"),
                    *(driver, str(theirs.fileno()), str(os.getpid())),
                    stdin=asyncio.subprocess.DEVNULL,
                    pass_fds=(theirs.fileno(),),
                    env={**os.environ, **(environment or {})},
                )
                undo.pop_all()
        except OSError as error:
            raise Unavailable(
                "TOKEN_FAULT", tr("A worker cannot be started: {cause}.", cause=system_cause(error))
            ) from None
        worker = cls(process)
        worker._transport, _ = await asyncio.get_running_loop().create_unix_connection(
            lambda: worker, sock=ours
        )
        return worker

    async def call(self, method: str, *arguments: object, seconds: float) -> Any:
        """Run a method of the driver. A call that is cancelled or takes over `seconds` ends the worker."""
        if self.gone.done():
            raise _crashed()
        assert self._answer is None, tr("A worker takes one call at a time.")
        loop = asyncio.get_running_loop()
        self._answer = answer = loop.create_future()
        timer = loop.call_later(seconds, self._time_out, answer, seconds)
        self._transport.write(frame((method, arguments)))
        try:
            return await answer
        except asyncio.CancelledError:
            self._kill()
            raise
        finally:
            timer.cancel()
            self._answer = None

    async def stop(self) -> None:
        """Let the driver close the token, and kill it if that takes long."""
        self._transport.close()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._process.wait(), _SECONDS_TO_EXIT)
        finally:
            self._kill()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) < 4 + int.from_bytes(self._received[:4]):
            return
        result, error = pickle.loads(self._received[4:])
        self._received.clear()
        if self._answer and not self._answer.done():
            if error:
                self._answer.set_exception(error)
            else:
                self._answer.set_result(result)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.gone.done():
            self.gone.set_result(None)
        if self._answer and not self._answer.done():
            self._answer.set_exception(_crashed())

    def _time_out(self, answer: asyncio.Future[Any], seconds: float) -> None:
        if not answer.done():
            answer.set_exception(
                WorkerLost("TOKEN_TIMEOUT", tr("The token gave no answer in {seconds:g} s.", seconds=seconds))
            )
            self._kill()

    def _kill(self) -> None:
        if not self.gone.done():
            self.gone.set_result(None)
        self._transport.abort()
        if self._process.returncode is None:
            # Not Process.kill, which may reap the child behind the back of asyncio's watcher.
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, 9)


def _crashed() -> WorkerLost:
    return WorkerLost("TOKEN_CRASHED", tr("The token's worker process ended during the call."))
