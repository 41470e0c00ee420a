"""How far the work on one item of a request has got, for when its caller leaves or comes back."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Attempt:
    committed: bool = False
    """A signature is being recorded or a time-stamp asked for, so the work is finished even if its caller leaves."""
    paid: bool = False
    """A time-stamp may have been issued, so the work is not done again even if it fails."""


current_attempt: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


def commit(*, paid: bool = False) -> None:
    """Outside a request with an ID, this does nothing."""
    if attempt := current_attempt.get():
        attempt.committed = True
        attempt.paid |= paid
