"""The card's one worker and its one connection: who may use them next, and logging out when nobody does."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from jitsuin_agent.errors import AgentError, Overloaded, Unavailable
from jitsuin_agent.tokens.card.config import CardConfig
from jitsuin_agent.tokens.card.facts import Card, Role
from jitsuin_agent.tokens.worker import Worker

MAX_QUEUED = 256
_DRIVER = "jitsuin_agent.tokens.card.driver:Driver"
_BUSY_ATTEMPTS = 6
_BUSY_PAUSE = 0.2
_Result = TypeVar("_Result")


@dataclass(eq=False)
class Connection:
    card: Card
    logins: dict[Role, str] = field(default_factory=dict, repr=False)
    """The PINs that the card has accepted on this connection."""
    users: set[object] = field(default_factory=set)
    """The unfinished requests that rely on those logins."""
    sent_pin: bool = False
    lost: AgentError | None = None


class Scheduler:
    """The methods that touch the card are for work inside `run`."""

    def __init__(self, config: CardConfig) -> None:
        self._config = config
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._worker: Worker | None = None
        self._idle: asyncio.TimerHandle | None = None
        self._left_logged_in: set[str] = set()
        """Readers whose card could not be logged out yet."""
        self._stopped = False
        self.connection: Connection | None = None
        self.card_at_work: Card | None = None
        """The card that has a command this moment. That of an idle connection may be long gone."""
        self.trouble: AgentError | None = None
        """Why the card could not be used when it was last looked for."""
        self.queued = 0
        self.restarts = 0

    @property
    def has_worker(self) -> bool:
        return self._worker is not None and not self._worker.gone.done()

    async def run(self, work: Callable[[], Awaitable[_Result]]) -> _Result:
        """Do `work` alone. Cancelling drops work that still waits, but never cuts a command short."""
        if self.queued >= MAX_QUEUED:
            raise Overloaded("QUEUE_FULL", f"{MAX_QUEUED} calls are waiting for the card. Try again later.")
        self.queued += 1
        try:
            await self._turn.acquire()
        finally:
            self.queued -= 1
        task = self._background(work())
        task.add_done_callback(lambda _: self._turn.release())
        return await asyncio.shield(task)

    async def leave(self, user: object) -> None:
        """A request has ended. The card is released at once, unless another is in the middle of using it."""

        async def release_if_unused() -> None:
            async with self._turn:
                if self.connection:
                    self.connection.users.discard(user)
                    if not self.connection.users:
                        await self.release()

        await asyncio.shield(self._background(release_if_unused()))

    async def release_soon(self) -> None:
        """Release the card as soon as the work that is already waiting is done."""
        await asyncio.shield(self._background(self._release_in_turn()))

    async def stop(self) -> None:
        self._stopped = True
        await self.release_soon()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._worker:
            await self._worker.stop()

    async def look(self) -> None:
        """Notice cards and readers that come and go, without disturbing other programs.

        It waits for its turn, but is no caller's work and so does not count as `queued`.
        """
        await asyncio.shield(self._background(self._look_in_turn()))

    async def connect(self, known: Connection | None, *, retry_if_busy: bool = True) -> Connection:
        """The open connection, checked first unless the caller has `known` it, or else a new one."""
        if self._stopped:
            raise Unavailable("AGENT_STOPPING", "The agent is stopping.")
        if self.connection and self.connection is not known:
            with suppress(Unavailable):
                await self.call("confirm")
        attempts = _BUSY_ATTEMPTS if retry_if_busy else 1
        while not self.connection:
            attempts -= 1
            try:
                self.connection = Connection(await self._call("connect", self._config.reader))
            except AgentError as error:
                if error.reason != "CARD_BUSY" or not attempts:
                    raise
                await asyncio.sleep(_BUSY_PAUSE)
            else:
                self.trouble = None
                self.keep()
        return self.connection

    def keep(self) -> None:
        """Start the idle time anew."""
        if self._idle:
            self._idle.cancel()
        timer: asyncio.TimerHandle = asyncio.get_running_loop().call_later(
            self._config.idle_seconds, lambda: self._background(self._release_in_turn(timer))
        )
        self._idle = timer

    async def call(self, method: str, *arguments: object) -> Any:
        """Use the open connection. If it fails it is closed, and the requests that were using it end."""
        assert self.connection
        self.card_at_work = self.connection.card
        try:
            if not self.has_worker:
                raise _worker_gone()
            return await self._call(method, *arguments)
        except Unavailable as error:
            self.connection.lost, self.card_at_work = error, None
            await self.release()
            raise
        finally:
            self.card_at_work = None

    async def release(self) -> None:
        """Log out and unpower. When that fails it is tried again here and at every `look`."""
        connection, self.connection = self.connection, None
        if self._idle:
            self._idle.cancel()
            self._idle = None
        if connection:
            connection.logins.clear()
            closed = False
            if self.has_worker:
                with suppress(Unavailable):
                    closed = await self._call("close")
            else:
                connection.lost = connection.lost or _worker_gone()
            if connection.sent_pin and not closed:
                self._left_logged_in.add(connection.card.reader)
        for reader in list(self._left_logged_in):
            with suppress(Unavailable):
                await self._call("log_out", reader)
                self._left_logged_in.remove(reader)

    async def _look_in_turn(self) -> None:
        async with self._turn:
            if self._stopped or (self.connection and self.has_worker):
                return
            await self.release()
            try:
                await self._call("look", self._config.reader)
                self.trouble = None
            except AgentError as error:
                self.trouble = error

    async def _release_in_turn(self, timer: asyncio.TimerHandle | None = None) -> None:
        async with self._turn:
            if timer in (None, self._idle):
                await self.release()

    async def _call(self, method: str, *arguments: object) -> Any:
        if self._worker and not self.has_worker:
            worker, self._worker = self._worker, None
            self.restarts += 1
            await worker.stop()
        if not self._worker:
            self._worker = await Worker.spawn(_DRIVER)
        return await self._worker.call(method, *arguments, seconds=self._config.timeout_seconds)

    def _background(self, work: Awaitable[_Result]) -> asyncio.Task[_Result]:
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            # Whoever waited for it may have left, and asyncio would then log its error.
            task.exception()


def _worker_gone() -> Unavailable:
    return Unavailable("TOKEN_CRASHED", "The card's worker process ended during the request. Repeat it.")
