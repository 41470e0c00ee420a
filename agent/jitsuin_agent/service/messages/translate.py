"""PINs, keys and their certificates, between the API's messages and the agent's own types."""

from collections.abc import Iterable
from datetime import UTC, datetime

from jitsuin.v1 import common_pb2, keys_pb2
from jitsuin_agent.algorithms import KeyType, SignatureAlgorithm
from jitsuin_agent.documents.messages.common import findings, read_hash, read_scheme, timestamp, unknown_value
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import expiry_warning
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.service.keys.key import KeyFacts
from jitsuin_agent.tokens.base import Pin

MAX_PIN = 256

_KEY_TYPES = {keys_pb2.KeyType.Value(f"KEY_TYPE_{kind.name}"): kind for kind in KeyType}


def read_pin(message: common_pb2.Pin) -> Pin | None:
    """Call it once for a request: the result is what limits the request to one try."""
    if len(message.value) > MAX_PIN or not {"\0", "\r", "\n"}.isdisjoint(message.value):
        raise BadInput("PIN_MALFORMED", f"A PIN is one line of up to {MAX_PIN} characters.", field="pin")
    return Pin(message.value, message.allow_last_try) if message.value else None


def read_algorithm(
    key: PublicKey, hash_: common_pb2.HashAlgorithm.ValueType, scheme: common_pb2.SignatureScheme.ValueType
) -> SignatureAlgorithm:
    with blame("key"):
        return key.signing_algorithm(read_hash(hash_), read_scheme(scheme))


def read_key_type(value: keys_pb2.KeyType.ValueType) -> KeyType:
    if value and value not in _KEY_TYPES:
        raise unknown_value("type", value)
    return _KEY_TYPES.get(value, KeyType.RSA2048)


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
        has_copy=stored.has_copy,
        certificate_in_home=stored.certificates_in_home,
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
