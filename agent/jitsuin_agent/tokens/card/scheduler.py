"""The card's one connection: who may use it next, and releasing it when nobody does."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from jitsuin._language import join, tr
from jitsuin_agent.errors import AgentError, Overloaded, Unavailable
from jitsuin_agent.tokens.card.config import CardConfig
from jitsuin_agent.tokens.card.facts import Card, Role
from jitsuin_agent.tokens.card.supervisor import Supervisor

MAX_QUEUED = 256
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
        self.supervisor = Supervisor(config.timeout_seconds)
        self._idle: asyncio.TimerHandle | None = None
        self._stopped = False
        self.connection: Connection | None = None
        self.card_at_work: Card | None = None
        """The card that has a command this moment. That of an idle connection may be long gone."""
        self._failure: AgentError | None = None
        self.queued = 0

    @property
    def failure(self) -> AgentError | None:
        """Why the card could not be used when it was last looked for, and whether it may be logged in."""
        return self._with_warning(self._failure) if self._failure else self.supervisor.unconfirmed

    async def run(self, work: Callable[[], Awaitable[_Result]]) -> _Result:
        """Do `work` alone. Cancelling drops work that still waits, but never cuts a command short."""
        if self.queued >= MAX_QUEUED:
            raise Overloaded(
                "QUEUE_FULL", tr("{limit} calls are waiting for the card. Try again later.", limit=MAX_QUEUED)
            )
        self.queued += 1
        try:
            await self._turn.acquire()
        finally:
            self.queued -= 1
        task = self._background(work())
        task.add_done_callback(lambda _: self._turn.release())
        try:
            return await asyncio.shield(task)
        except AgentError as error:
            raise self._with_warning(error) from None

    async def leave(self, user: object) -> None:
        """A request has ended. The card is released at once, unless another is in the middle of using it."""

        async def release_if_unused() -> None:
            async with self._turn:
                if self.connection:
                    self.connection.users.discard(user)
                    if not self.connection.users:
                        await self.release()

        await asyncio.shield(self._background(release_if_unused()))

    async def log_out(self) -> None:
        """Release the card as soon as the work that is already waiting is done."""

        async def in_turn() -> None:
            async with self._turn:
                await self.release()
                with suppress(Unavailable):
                    await self.supervisor.confirm_logout()

        await asyncio.shield(self._background(in_turn()))

    async def stop(self) -> None:
        self._stopped = True
        try:
            await self.log_out()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            await self.supervisor.stop()
        finally:
            self.supervisor.log_unconfirmed_logout()

    async def look(self) -> None:
        """Notice cards and readers that come and go, without disturbing other programs.

        It waits for its turn, but is no caller's work and so does not count as `queued`.
        """
        await asyncio.shield(self._background(self._look_in_turn()))

    async def connect(self, known: Connection | None, *, retry_if_busy: bool = True) -> Connection:
        """The open connection, checked first unless the caller has `known` it, or else a new one."""
        if self._stopped:
            raise Unavailable("AGENT_STOPPING", tr("The agent is stopping."))
        if self.connection and self.connection is not known:
            with suppress(Unavailable):
                await self.call("confirm")
        attempts = _BUSY_ATTEMPTS if retry_if_busy else 1
        while not self.connection:
            attempts -= 1
            try:
                await self.supervisor.confirm_logout()
                self.connection = Connection(await self.supervisor.call("connect", self._config.reader))
            except AgentError as error:
                if error.reason != "CARD_BUSY" or not attempts:
                    raise
                await asyncio.sleep(_BUSY_PAUSE)
            else:
                self._failure = None
                self.keep()
        return self.connection

    def keep(self) -> None:
        """Start the idle time anew."""
        if self._idle:
            self._idle.cancel()
        timer: asyncio.TimerHandle = asyncio.get_running_loop().call_later(
            self._config.idle_seconds, lambda: self._background(self._release_if_idle(timer))
        )
        self._idle = timer

    async def call(self, method: str, *arguments: object) -> Any:
        """Use the open connection. If it fails it is closed, and the requests that were using it end."""
        assert self.connection
        self.card_at_work = self.connection.card
        try:
            if not self.supervisor.has_worker:
                raise _worker_gone()
            return await self.supervisor.call(method, *arguments)
        except Unavailable as error:
            self.connection.lost, self.card_at_work = error, None
            await self.release()
            raise
        finally:
            self.card_at_work = None

    async def verify(self, role: Role, value: str) -> int | None:
        """Send a PIN. None when it is right, and otherwise the tries left."""
        assert self.connection
        self.connection.sent_pin = True
        self.supervisor.expect_login(self.connection.card.reader)
        tries: int | None = await self.call("verify", role, value)
        return tries

    async def release(self) -> None:
        """Log out and unpower. When that fails it is tried again at every `look` and `connect`."""
        connection, self.connection = self.connection, None
        if self._idle:
            self._idle.cancel()
            self._idle = None
        if connection:
            connection.logins.clear()
            if not self.supervisor.has_worker:
                connection.lost = connection.lost or _worker_gone()
            await self.supervisor.close()

    async def _look_in_turn(self) -> None:
        async with self._turn:
            if self._stopped or (self.connection and self.supervisor.has_worker):
                return
            await self.release()
            try:
                await self.supervisor.confirm_logout()
                await self.supervisor.call("look", self._config.reader)
                self._failure = None
            except AgentError as error:
                # Without pcscd, the agent cannot see the card being taken out, so the user must know both.
                if not self.supervisor.unconfirmed or error.reason == "PCSCD_UNAVAILABLE":
                    self._failure = error

    async def _release_if_idle(self, timer: asyncio.TimerHandle) -> None:
        async with self._turn:
            if timer is self._idle:
                await self.release()

    def _with_warning(self, error: AgentError) -> AgentError:
        """`error`, which also says so if the card may still be logged in."""
        unconfirmed = self.supervisor.unconfirmed
        if not unconfirmed:
            return error
        # What holds the card is then most likely our own late command, and no other program.
        if error.reason in ("CARD_BUSY", unconfirmed.reason):
            return unconfirmed.with_traceback(None)
        message = join(" ", (str(error), str(unconfirmed)))
        return type(error)(error.reason, message, field=error.field, pin_tries_left=error.pin_tries_left)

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
    return Unavailable("TOKEN_CRASHED", tr("The card's worker process ended during the request. Repeat it."))
