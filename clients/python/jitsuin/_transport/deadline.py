"""A hard deadline. The time-out of a call grows with its work and starts again at each retry, and this does not."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jitsuin._language import tr
from jitsuin.errors import Unavailable

_end: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def until(end: float) -> Iterator[None]:
    """`end` is by `time.monotonic`. An earlier one that is in force stays so."""
    token = _end.set(min(end, _end.get()))
    try:
        yield
    finally:
        _end.reset(token)


def seconds_left() -> float:
    return _end.get() - time.monotonic()


def limit(seconds: float = math.inf) -> float:
    """`seconds`, or what is left if that is less. With nothing left, nothing more may start."""
    if (left := seconds_left()) <= 0:
        raise Unavailable("AGENT_TIMEOUT", tr("The deadline passed before the work was done."))
    return min(seconds, left)
