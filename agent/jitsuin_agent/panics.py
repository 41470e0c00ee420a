"""A panic in a Rust extension, such as the cryptography package, is no `Exception`, so no handler catches it."""

from collections.abc import Iterator
from contextlib import contextmanager


class Panic(Exception):
    """A panic as an ordinary failure. Its text is left behind, as it could quote a secret."""


@contextmanager
def as_exceptions() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Each extension makes a class of its own, and none can be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise Panic().with_traceback(error.__traceback__) from None
