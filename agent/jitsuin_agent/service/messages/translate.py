"""Between the messages of common.proto and keys.proto and the agent's own types."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from google.protobuf.timestamp_pb2 import Timestamp

from jitsuin.v1 import common_pb2, keys_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash, KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput, Finding, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import expiry_warning
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.service.keys.key import KeyFacts
from jitsuin_agent.tokens.base import Pin

MAX_PIN = 256

_EPOCH = datetime.fromtimestamp(0, UTC)
_SECOND = timedelta(seconds=1)
_HASHES = {common_pb2.HashAlgorithm.Value(f"HASH_ALGORITHM_{hash_.name}"): hash_ for hash_ in SIGNING_HASHES}
_SCHEMES = {
    common_pb2.SIGNATURE_SCHEME_RSA_PKCS1: Scheme.RSA_PKCS1,
    common_pb2.SIGNATURE_SCHEME_RSA_PSS: Scheme.RSA_PSS,
    common_pb2.SIGNATURE_SCHEME_ECDSA: Scheme.ECDSA,
}
_KEY_TYPES = {keys_pb2.KeyType.Value(f"KEY_TYPE_{kind.name}"): kind for kind in KeyType}


def unknown_value(field: str, value: int) -> BadInput:
    return BadInput("FIELD_INVALID", f"This agent knows no {field} with the number {value}.", field=field)


def read_pin(message: common_pb2.Pin) -> Pin | None:
    """Call it once for a request: the result is what limits the request to one try."""
    if len(message.value) > MAX_PIN or not {"\0", "\r", "\n"}.isdisjoint(message.value):
        raise BadInput("PIN_MALFORMED", f"A PIN is one line of up to {MAX_PIN} characters.", field="pin")
    return Pin(message.value, message.allow_last_try) if message.value else None


def read_hash(value: common_pb2.HashAlgorithm.ValueType) -> Hash | None:
    if value and value not in _HASHES:
        raise unknown_value("hash", value)
    return _HASHES.get(value)


def read_scheme(value: common_pb2.SignatureScheme.ValueType) -> Scheme | None:
    if value and value not in _SCHEMES:
        raise unknown_value("scheme", value)
    return _SCHEMES.get(value)


def read_algorithm(
    key: PublicKey, hash_: common_pb2.HashAlgorithm.ValueType, scheme: common_pb2.SignatureScheme.ValueType
) -> SignatureAlgorithm:
    with blame("key"):
        return key.signing_algorithm(read_hash(hash_), read_scheme(scheme))


def read_digest(message: common_pb2.Digest) -> Digest:
    if message.algorithm not in _HASHES:
        raise BadInput("FIELD_INVALID", "A digest must name SHA-256, SHA-384 or SHA-512.", field="digest")
    with blame("digest"):
        return Digest(_HASHES[message.algorithm], message.value)


def read_key_type(value: keys_pb2.KeyType.ValueType) -> KeyType:
    if value and value not in _KEY_TYPES:
        raise unknown_value("type", value)
    return _KEY_TYPES.get(value, KeyType.RSA2048)


def read_time(message: Timestamp, field: str) -> datetime:
    try:
        return message.ToDatetime(UTC)
    except (ValueError, OverflowError):
        raise BadInput("FIELD_INVALID", f"{field} is not a time from year 1 to 9999.", field=field) from None


def timestamp(moment: datetime | None) -> Timestamp | None:
    if moment is None:
        return None
    return Timestamp(seconds=(moment - _EPOCH) // _SECOND, nanos=moment.microsecond * 1000)


def findings(found: Iterable[Finding]) -> list[common_pb2.Finding]:
    return [common_pb2.Finding(**vars(finding)) for finding in found]


def expiry_warnings(keys: Iterable[KeyFacts]) -> list[common_pb2.Finding]:
    now = datetime.now(UTC)
    return findings(filter(None, (expiry_warning(key.name, key.chain[0], now) for key in keys if key.chain)))


def key_message(key: KeyFacts) -> keys_pb2.Key:
    stored, kind = key.stored, key.public_key.type
    return keys_pb2.Key(
        name=key.name,
        token=key.token.name,
        label=stored.label,
        type=keys_pb2.KeyType.Value(f"KEY_TYPE_{kind.name if kind else 'UNSPECIFIED'}"),
        public_key=stored.spki,
        fingerprint=key.public_key.fingerprint if stored.spki else "",
        can_sign=stored.can_sign,
        can_decrypt=stored.can_decrypt,
        always_authenticate=stored.always_authenticate,
        sensitive=stored.sensitive,
        extractable=stored.extractable,
        certificate=certificate_summary(key.chain[0], len(key.chain) - 1) if key.chain else None,
    )


def certificate_summary(certificate: Certificate, issuer_count: int = 0) -> keys_pb2.CertificateSummary:
    return keys_pb2.CertificateSummary(
        subject=str(certificate.subject),
        issuer=str(certificate.issuer),
        serial_number=str(certificate.serial),
        not_before=timestamp(certificate.not_before),
        not_after=timestamp(certificate.not_after),
        fingerprint=certificate.fingerprint,
        issuer_count=issuer_count,
    )
