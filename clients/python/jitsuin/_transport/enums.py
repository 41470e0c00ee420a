"""The API's enums, by the names that users write."""

from functools import cache
from typing import Any, Literal

from jitsuin._language import tr
from jitsuin.errors import BadInput
from jitsuin.v1 import common_pb2, report_pb2

HashName = Literal["sha256", "sha384", "sha512"]
SchemeName = Literal["rsa-pkcs1", "rsa-pss", "ecdsa"]
LevelName = Literal["plain", "bes", "epes", "t", "c", "x1", "x2", "xl", "a", "lt", "lta"]


def enum_value(enum: Any, prefix: str, name: str | None, argument: str) -> Any:
    """The number for a name such as "rsa-pss", or 0 for None."""
    if name is None:
        return 0
    known = _numbers_by_name(enum, prefix)
    if name not in known:
        raise BadInput(
            "FIELD_INVALID",
            tr("{argument} must be one of: {known}.", argument=argument, known=", ".join(known)),
            field=argument,
        )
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
