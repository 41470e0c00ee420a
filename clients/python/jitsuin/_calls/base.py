"""What the groups of methods share."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import wraps
from types import FunctionType, GeneratorType
from typing import Any

from jitsuin._transport import deadline
from jitsuin._transport.connection import Connection

_END = object()


class Calls:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __init_subclass__(cls) -> None:
        """Each use of a public method has one deadline, however many calls it makes."""
        for name, method in list(vars(cls).items()):
            if isinstance(method, FunctionType) and not name.startswith("_"):
                setattr(cls, name, _within_deadline(method))


def _within_deadline(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def bounded(self: Calls, /, *args: Any, **kwargs: Any) -> Any:
        if self._connection.deadline is None:
            return method(self, *args, **kwargs)
        end = time.monotonic() + self._connection.deadline
        with deadline.until(end):
            result = method(self, *args, **kwargs)
        return _steps_until(end, result) if isinstance(result, GeneratorType) else result

    return bounded


def _steps_until(end: float, items: Generator[Any, None, None]) -> Generator[Any, None, None]:
    with closing(items):
        while True:
            with deadline.until(end):
                item = next(items, _END)
            if item is _END:
                return
            yield item
