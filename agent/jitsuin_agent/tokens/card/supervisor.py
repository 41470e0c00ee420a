"""The card's worker process, and seeing to it that no login outlives a request.

A card keeps its login when a connection drops, and any program could then sign with it. So a worker that may hold
a logged-in card is not killed for being late: its exclusive connection is all that keeps the others out.
"""

import asyncio
import logging
import math
from contextlib import suppress
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.tokens.worker import Worker

log = logging.getLogger(__name__)

_DRIVER = "jitsuin_agent.tokens.card.driver:Driver"


class Supervisor:
    """The card's worker process. Callers must take turns, and must not be cancelled."""

    def __init__(self, timeout_seconds: float) -> None:
        self._seconds = timeout_seconds
        self._worker: Worker | None = None
        self._late: asyncio.Task[None] | None = None
        self._reader = ""
        """The reader whose card was sent a PIN, until that card is known to be logged out."""
        self.unconfirmed: Unavailable | None = None
        """Set from a failed logout until one succeeds or the card is taken out."""
        self.restarts = 0

    @property
    def has_worker(self) -> bool:
        return self._worker is not None and not self._worker.gone.done()

    def expect_login(self, reader: str) -> None:
        self._reader = reader

    async def call(self, method: str, *arguments: object) -> Any:
        if self._worker and not self.has_worker:
            await self._drop_worker().stop()
        if not self._worker:
            self._worker = await Worker.spawn(_DRIVER)
        answer = asyncio.create_task(self._worker.call(method, *arguments, seconds=math.inf))
        await asyncio.wait([answer], timeout=self._seconds)
        if answer.done():
            return answer.result()
        worker = self._drop_worker()
        # While an earlier worker is still late, it is that one which holds the card.
        if self._reader and not self._late:
            self._late = asyncio.create_task(self._close_late(worker, answer))
        else:
            answer.cancel()
            await worker.stop()
        raise Unavailable(
            "TOKEN_TIMEOUT", tr("The card gave no answer in {seconds:g} s.", seconds=self._seconds)
        )

    async def close(self) -> None:
        """End the connection: log the card out and cut its power."""
        with suppress(Unavailable):
            if self.has_worker and await self.call("close"):
                self._logged_out()
        with suppress(Unavailable):
            if self._reader and not self._late and await self.call("log_out", self._reader):
                self._logged_out()
        if self._reader:
            log.error("card may still be logged in", extra={"reader": self._reader})
            self.unconfirmed = Unavailable(
                "LOGOUT_UNCONFIRMED",
                tr(
                    "The card in {reader!r} may still be logged in, as its logout could not be confirmed. "
                    "Take the card out of the reader.",
                    reader=self._reader,
                ),
            )

    async def confirm_logout(self) -> None:
        """Try a failed logout again, and raise if it fails again."""
        if self.unconfirmed and await self.call("log_out", self._reader):
            self._logged_out()
            await self._end_late()
        if self.unconfirmed:
            raise self.unconfirmed.with_traceback(None)

    async def stop(self) -> None:
        """It waits for a late answer until it is cancelled."""
        if self._late:
            await asyncio.wait([self._late])
        if self._worker:
            await self._worker.stop()

    def log_unconfirmed_logout(self) -> None:
        if self._reader:
            log.error("card left without a confirmed logout", extra={"reader": self._reader})

    async def _close_late(self, worker: Worker, answer: asyncio.Task[Any]) -> None:
        try:
            with suppress(AgentError):
                await answer
            with suppress(Unavailable):
                if await worker.call("close", seconds=math.inf):
                    self._logged_out()
        finally:
            self._late = None
            await worker.stop()

    async def _end_late(self) -> None:
        if late := self._late:
            late.cancel()
            await asyncio.wait([late])

    def _logged_out(self) -> None:
        self._reader, self.unconfirmed = "", None

    def _drop_worker(self) -> Worker:
        assert self._worker
        worker, self._worker = self._worker, None
        self.restarts += 1
        return worker
