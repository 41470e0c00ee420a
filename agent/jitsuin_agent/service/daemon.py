"""The agent's life: start, reload on SIGHUP, and stop on SIGTERM once calls in flight have finished."""

import asyncio
import gc
import logging
import os
import resource
import signal
import socket
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any, NoReturn

from jitsuin import __version__
from jitsuin_agent import hardening, settings
from jitsuin_agent.audit.records import Event, Outcome
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.service import logs
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.serving import server
from jitsuin_agent.service.serving.standard_services import Health
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.sections.agent import AgentSettings
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.settings.sections.metrics import MetricsSettings
from jitsuin_agent.settings.sections.tcp import TcpSettings

log = logging.getLogger(__name__)

_TOKEN_START_SECONDS = 10
TOKEN_STOP_SECONDS = 5
_AUDIT_RETRY_SECONDS = 1
_OPEN_FILES = 1 << 16


def serve(home: Home, on_ready: Callable[[], None]) -> NoReturn:
    """Run until SIGTERM or SIGINT, and then end the process."""
    os.umask(0o077)
    # Each document worker and each spool takes a descriptor or two.
    with suppress(ValueError, OSError):
        highest = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(highest, _OPEN_FILES), highest))
    hardening.forbid_core_dumps()
    # Until the loop takes over, a reload must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    loaded = settings.load(home)
    logs.configure(loaded.get(AgentSettings).log_level)
    # With Python's own settings, collecting takes nearly a tenth of the daemon's time in a batch.
    gc.freeze()
    gc.set_threshold(20_000)
    with home.locked():
        try:
            asyncio.run(_Daemon(Agent(home, loaded)).run(on_ready))
        finally:
            home.socket.unlink(missing_ok=True)
        # Exit while still holding the home's lock, as `stop` takes its release to mean that the agent is gone.
        # `os._exit` also does not wait for a thread that an outside service has left hanging.
        logging.shutdown()
        os._exit(0)


class _Daemon:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._at_start = agent.settings
        self._reloading = asyncio.Lock()
        self._background: set[asyncio.Task[None]] = set()
        self._notify_socket = os.environ.pop("NOTIFY_SOCKET", "")

    async def run(self, on_ready: Callable[[], None]) -> None:
        agent, loop, stopping = self._agent, asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)
        loop.add_signal_handler(signal.SIGHUP, lambda: self._spawn(self._reload()))
        health = Health(agent)
        grpc_server = server.build(agent, health)
        try:
            await asyncio.gather(self._start_workers(), self._start_tokens())
            self._start_metrics()
            self._spawn(health.follow_tokens())
            self._spawn(self._retry_audit_log())
            await self._record("agent.start")
            with suppress(Unavailable):
                await self._record_aliases("alias.start", {}, agent.settings)
            await grpc_server.start()
            log.info("ready", extra={"version": __version__, "pid": os.getpid()})
            self._notify("READY=1")
            on_ready()
            await stopping.wait()
            self._notify("STOPPING=1")
            await health.enter_graceful_shutdown()
            await grpc_server.stop(agent.settings.get(AgentSettings).stop_seconds)
            await self._record("agent.stop")
        finally:
            for task in self._background:
                task.cancel()
            await agent.documents.stop()
            with suppress(TimeoutError):
                async with asyncio.timeout(TOKEN_STOP_SECONDS):
                    await asyncio.gather(*(token.stop() for token in agent.tokens.values()))
            agent.threads.shutdown(wait=False, cancel_futures=True)
            await agent.audit.close()
        log.info("stopped")

    async def _start_workers(self) -> None:
        try:
            await self._agent.documents.start()
        except Unavailable as error:
            # Plain CAdES needs no worker, and each job tries again.
            log.error("document workers not started", extra={"cause": error.message})

    async def _retry_audit_log(self) -> None:
        """Keep trying an unwritable log. While health says NOT_SERVING, a balancer sends no call that would try it."""
        while True:
            await asyncio.sleep(_AUDIT_RETRY_SECONDS)
            if not self._agent.audit.writable:
                await self._record("audit.resume")

    async def _start_tokens(self) -> None:
        # A token that hangs goes on starting in the background, and holds up no other.
        if starts := [self._spawn(token.start()) for token in self._agent.tokens.values()]:
            for started in (await asyncio.wait(starts, timeout=_TOKEN_START_SECONDS))[0]:
                started.result()

    def _start_metrics(self) -> None:
        if listen := self._agent.settings.get(MetricsSettings).listen:
            from jitsuin_agent.service.metrics import Metrics

            self._spawn(Metrics(self._agent, *listen).follow_certificates())

    async def _reload(self) -> None:
        agent = self._agent
        try:
            # One reload runs at a time. A moved alias is recorded before the new settings take effect.
            async with self._reloading:
                loaded = settings.load(agent.home)
                await self._record_aliases("alias.move", agent.settings.get(AliasSettings).keys, loaded)
                agent.adopt(loaded)
        except AgentError as error:
            log.error("settings not reloaded", extra={"cause": error.message})
            await self._record("agent.reload", Outcome.FAILED, error.reason)
            return
        logs.configure(loaded.get(AgentSettings).log_level)
        if _fixed_at_start(loaded) != _fixed_at_start(self._at_start):
            log.warning("changes to tokens and listening addresses wait for a restart")
        await self._record("agent.reload")
        reloads = (token.reload() for token in agent.tokens.values())
        for failure in filter(None, await asyncio.gather(*reloads, return_exceptions=True)):
            log.error(
                "token not reloaded", extra={"reason": getattr(failure, "reason", type(failure).__name__)}
            )
        log.info("settings reloaded")

    async def _record_aliases(
        self, operation: str, before: Mapping[str, str], loaded: settings.Settings
    ) -> None:
        after = loaded.get(AliasSettings).keys
        changes = [
            Event(
                "agent",
                operation,
                Outcome.DONE,
                after.get(alias, ""),
                target=alias,
                previous_key=before.get(alias, ""),
            )
            for alias in {**before, **after}
            if before.get(alias) != after.get(alias)
        ]
        if changes:
            await self._agent.audit.record(*changes)

    async def _record(self, operation: str, outcome: Outcome = Outcome.DONE, reason: str = "") -> None:
        with suppress(Unavailable):
            await self._agent.audit.record(Event("agent", operation, outcome, reason=reason))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        return task

    def _notify(self, state: str) -> None:
        """Tell systemd, as sd_notify(3) does."""
        if address := self._notify_socket:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def _fixed_at_start(loaded: settings.Settings) -> object:
    return loaded.tokens, loaded.get(TcpSettings).listen, loaded.get(MetricsSettings).listen
