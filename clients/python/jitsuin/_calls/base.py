"""What the groups of methods share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

from jitsuin._disk import reading
from jitsuin._transport.connection import Connection
from jitsuin.errors import BadInput
from jitsuin.v1 import common_pb2, report_pb2

HashName = Literal["sha256", "sha384", "sha512"]
SchemeName = Literal["rsa-pkcs1", "rsa-pss", "ecdsa"]
LevelName = Literal["plain", "bes", "epes", "t", "c", "x1", "x2", "xl", "a", "lt", "lta"]


@dataclass(frozen=True)
class Pin:
    """A PIN with its options. Wherever one is taken, a plain string will do."""

    value: str = field(repr=False)
    allow_last_try: bool = False
    """Send it even if a wrong one would block the token."""


class Calls:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection


def pin_message(pin: str | Pin | None) -> common_pb2.Pin | None:
    if pin is None:
        return None
    pin = Pin(pin) if isinstance(pin, str) else pin
    return common_pb2.Pin(value=pin.value, allow_last_try=pin.allow_last_try)


def enum_value(enum: Any, prefix: str, name: str | None, argument: str) -> Any:
    """The number for a name such as "rsa-pss", or 0 for None."""
    if name is None:
        return 0
    known = _numbers_by_name(enum, prefix)
    if name not in known:
        raise BadInput("FIELD_INVALID", f"{argument} must be one of: {', '.join(known)}.", field=argument)
    return known[name]


@cache
def _numbers_by_name(enum: Any, prefix: str) -> dict[str, int]:
    return {
        full.removeprefix(prefix).lower().replace("_", "-"): number for full, number in enum.items() if number
    }


def hash_value(name: HashName | None) -> Any:
    return enum_value(common_pb2.HashAlgorithm, "HASH_ALGORITHM_", name, "hash")


def scheme_value(name: SchemeName | None) -> Any:
    return enum_value(common_pb2.SignatureScheme, "SIGNATURE_SCHEME_", name, "scheme")


def level_value(name: LevelName | None) -> Any:
    return enum_value(report_pb2.SignatureLevel, "SIGNATURE_LEVEL_", name, "level")


def small_file(source: bytes | Path, limit: int = 1 << 20) -> bytes:
    """An input that travels inside its request."""
    if isinstance(source, str):
        raise TypeError("Pass a Path for a file, or bytes for its contents.")
    return reading.read_bytes(source, limit) if isinstance(source, Path) else bytes(source)


def require_known(options: Mapping[str, object], known: type) -> None:
    """Refuse a keyword that `known` lacks, so that a misspelt option is never silently dropped."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}")
