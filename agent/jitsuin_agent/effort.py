"""A bound on the work that one call causes. The limits on each part of a file multiply; this one adds up.

with effort.limited():
    ...  # Whatever this calls reports its work with `effort.spend`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jitsuin_agent.errors import BadInput

MAX_STEPS = 4_000_000
"""A step is one ASN.1 value read, or work that takes about as long."""

_left: ContextVar[list[int]] = ContextVar("effort")


class _Spent(BaseException):
    """Unreadable evidence is passed over, so an ordinary error here could hide a revocation."""


def spend(steps: int) -> None:
    if left := _left.get(None):
        left[0] -= steps
        if left[0] < 0:
            raise _Spent


@contextmanager
def limited() -> Iterator[None]:
    token = _left.set([MAX_STEPS])
    try:
        yield
    except _Spent:
        raise BadInput(
            "TOO_LARGE",
            "The signatures, certificates and revocation data need more work than one call may cause. "
            "Send fewer at a time.",
        ) from None
    finally:
        _left.reset(token)
