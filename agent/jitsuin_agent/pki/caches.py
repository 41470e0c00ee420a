"""The daemon's caches that hold certificates, so that they can all be emptied.

A card's signing certificate gives its holder's name, address and birth date, and the card guards it with a PIN.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar, cast

F = TypeVar("F", bound=Callable[..., object])

_clearers: list[Callable[[], None]] = []


def certificate_cache(size: int) -> Callable[[F], F]:
    """An `lru_cache` that `clear_certificate_caches` empties."""

    def decorate(function: F) -> F:
        cached = lru_cache(size)(function)
        _clearers.append(cached.cache_clear)
        return cast(F, cached)

    return decorate


def clear_certificate_caches() -> None:
    for clear in _clearers:
        clear()
