"""The values that many messages share: algorithms, digests, times, levels and findings."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from google.protobuf.timestamp_pb2 import Timestamp

from jitsuin._language import localise, tr
from jitsuin.v1 import common_pb2, report_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash, Scheme
from jitsuin_agent.errors import BadInput, Finding, blame
from jitsuin_agent.pki.levels import Level

_EPOCH = datetime.fromtimestamp(0, UTC)
_SECOND = timedelta(seconds=1)
_HASHES = {common_pb2.HashAlgorithm.Value(f"HASH_ALGORITHM_{hash_.name}"): hash_ for hash_ in SIGNING_HASHES}
_SCHEMES = {
    common_pb2.SIGNATURE_SCHEME_RSA_PKCS1: Scheme.RSA_PKCS1,
    common_pb2.SIGNATURE_SCHEME_RSA_PSS: Scheme.RSA_PSS,
    common_pb2.SIGNATURE_SCHEME_ECDSA: Scheme.ECDSA,
}
_LEVELS = {report_pb2.SignatureLevel.Value(f"SIGNATURE_LEVEL_{level.name}"): level for level in Level}
_LEVEL_VALUES = {level: value for value, level in _LEVELS.items()}


def unknown_value(field: str, value: int) -> BadInput:
    return BadInput(
        "FIELD_INVALID",
        tr("This agent knows no {field} with the number {value}.", field=field, value=value),
        field=field,
    )


def read_hash(value: common_pb2.HashAlgorithm.ValueType) -> Hash | None:
    if value and value not in _HASHES:
        raise unknown_value("hash", value)
    return _HASHES.get(value)


def hash_value(hash_: Hash) -> common_pb2.HashAlgorithm.ValueType:
    return common_pb2.HashAlgorithm.Value(f"HASH_ALGORITHM_{hash_.name}")


def read_scheme(value: common_pb2.SignatureScheme.ValueType) -> Scheme | None:
    if value and value not in _SCHEMES:
        raise unknown_value("scheme", value)
    return _SCHEMES.get(value)


def read_digest(message: common_pb2.Digest) -> Digest:
    if message.algorithm not in _HASHES:
        raise BadInput("FIELD_INVALID", tr("A digest must name SHA-256, SHA-384 or SHA-512."), field="digest")
    with blame("digest"):
        return Digest(_HASHES[message.algorithm], message.value)


def read_time(message: Timestamp, field: str) -> datetime:
    try:
        return message.ToDatetime(UTC)
    except (ValueError, OverflowError):
        raise BadInput(
            "FIELD_INVALID", tr("{field} is not a time from year 1 to 9999.", field=field), field=field
        ) from None


def timestamp(moment: datetime | None) -> Timestamp | None:
    if moment is None:
        return None
    return Timestamp(seconds=(moment - _EPOCH) // _SECOND, nanos=moment.microsecond * 1000)


def findings(found: Iterable[Finding]) -> list[common_pb2.Finding]:
    return [common_pb2.Finding(**vars(replace(one, message=localise(one.message)))) for one in found]


def read_level(value: report_pb2.SignatureLevel.ValueType) -> Level:
    if value and value not in _LEVELS:
        raise unknown_value("level", value)
    return _LEVELS.get(value, Level.BES)


def level_value(level: Level) -> report_pb2.SignatureLevel.ValueType:
    return _LEVEL_VALUES[level]
