"""Who may do what with which key. Whatever is not granted is denied."""

from dataclasses import dataclass
from enum import Enum


class Right(Enum):
    INSPECT = "inspect"
    SIGN = "sign"
    SIGN_DIGEST = "sign_digest"
    ENROL = "enrol"
    MANAGE = "manage"
    TIMESTAMP = "timestamp"
    """Buying time-stamps that stand alone. Unlike the other rights, it makes no key or token visible to the caller."""


@dataclass(frozen=True)
class Grant:
    pattern: str
    """A key's full name, or the start of one followed by "*"."""
    rights: frozenset[Right]
    alias: str = ""
    """The alias that it was given on, if so. `pattern` is then the key that the alias stands for now."""

    @property
    def concerns_keys(self) -> bool:
        return bool(self.rights - {Right.TIMESTAMP})

    def covers(self, key: str) -> bool:
        return key.startswith(self.pattern[:-1]) if self.pattern.endswith("*") else key == self.pattern


@dataclass(frozen=True)
class Caller:
    name: str
    grants: tuple[Grant, ...]
    rate_limit: float = 0
    """Calls and signatures a second, or 0 for no limit."""
    daily_stamps: int | None = None

    def may(self, right: Right, key: str) -> bool:
        return any(right in grant.rights and grant.covers(key) for grant in self.grants)

    def may_by_alias(self, right: Right, alias: str) -> bool:
        return any(right in grant.rights and grant.alias == alias for grant in self.grants)

    def may_somewhere(self, right: Right) -> bool:
        return any(right in grant.rights for grant in self.grants)

    def sees_key(self, key: str) -> bool:
        return any(grant.concerns_keys and grant.covers(key) for grant in self.grants)

    def sees_token(self, token: str) -> bool:
        return any(
            grant.concerns_keys and grant.pattern.partition("/")[0] in ("*", token) for grant in self.grants
        )


LOCAL = Caller("local", (Grant("*", frozenset(Right)),))
"""Whoever reaches the Unix socket, and so could read the home's PIN files anyway."""
