"""Stopping a blocking method from another thread. The asyncio flavour is built on this."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import grpc

T = TypeVar("T")


class Scope:
    """The gRPC calls that one use of a method makes. Once it is cancelled, they end and no more start."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cancelled = threading.Event()
        self._calls: set[grpc.RpcContext] = set()

    def run(self, work: Callable[[], T]) -> T:
        token = _current.set(self)
        try:
            return work()
        finally:
            _current.reset(token)

    def cancel(self) -> None:
        with self._lock:
            self._cancelled.set()
            for call in self._calls:
                call.cancel()

    def sleep(self, seconds: float) -> None:
        if self._cancelled.wait(seconds):
            raise CancelledError

    @contextmanager
    def calling(self, start: Callable[[], T]) -> Iterator[T]:
        """Start a call, which ends with the block."""
        with self._lock:
            self.sleep(0)
            call = start()
            assert isinstance(call, grpc.RpcContext)
            self._calls.add(call)
        try:
            yield call
        except (grpc.RpcError, grpc.FutureCancelledError):
            # A call that was cancelled must not look like a lost one, which would be repeated.
            self.sleep(0)
            raise
        finally:
            with self._lock:
                self._calls.discard(call)
            call.cancel()


_current: ContextVar[Scope | None] = ContextVar("scope", default=None)


def current() -> Scope | None:
    return _current.get()


def current_or_new() -> Scope:
    return current() or Scope()
