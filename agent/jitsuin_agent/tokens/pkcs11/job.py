"""One call to the driver, as it waits in a pool's queue."""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from jitsuin_agent.errors import AgentError
from jitsuin_agent.tokens.base import Pin

ATTEMPTS = 6
"""At a job whose worker is lost. A timeout uses up half of them."""


@dataclass(eq=False)
class Job:
    method: str
    arguments: tuple[object, ...]
    seconds: float
    pin: Pin | None = None
    """For a key that wants its PIN at each use."""
    changes_token: bool = False
    """Such a job runs alone, and is never repeated. Its first argument is the label that it changes."""
    urgent: bool = False
    """Such a job goes to the front of the queue."""
    sent: bool = False
    """Whether the current attempt was handed to the driver."""
    attempts_left: int = ATTEMPTS
    answer: asyncio.Future[Any] = field(default_factory=lambda: asyncio.get_running_loop().create_future())

    def fail(self, error: AgentError) -> None:
        if not self.answer.done():
            self.answer.set_exception(error)
