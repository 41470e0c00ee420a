"""PINs, tokens, keys and their certificates, between the API's messages and the agent's own types."""

from collections.abc import Iterable
from datetime import UTC, datetime

from jitsuin._language import localise, tr
from jitsuin.v1 import agent_pb2, certificate_details_pb2, common_pb2, keys_pb2
from jitsuin_agent.algorithms import KeyType, SignatureAlgorithm
from jitsuin_agent.documents.messages.certificate_details import registry_identity
from jitsuin_agent.documents.messages.common import findings, read_hash, read_scheme, timestamp, unknown_value
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.oids import REGISTERED_CORPORATION_INFO
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.registry.known_statuses import KnownStatus
from jitsuin_agent.service.keys.key import KeyFacts
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.tokens.base import Pin, Token, TokenStatus

MAX_PIN = 256

_KEY_TYPES = {keys_pb2.KeyType.Value(f"KEY_TYPE_{kind.name}"): kind for kind in KeyType}


def read_pin(message: common_pb2.Pin) -> Pin | None:
    """Call it once for a request: the result is what limits the request to one try."""
    if len(message.value) > MAX_PIN or not {"\0", "\r", "\n"}.isdisjoint(message.value):
        raise BadInput(
            "PIN_MALFORMED", tr("A PIN is one line of up to {limit} characters.", limit=MAX_PIN), field="pin"
        )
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


def certificate_warnings(call: Call, keys: Iterable[KeyFacts]) -> list[common_pb2.Finding]:
    now, statuses = datetime.now(UTC), call.agent.statuses
    return findings(
        found for key in keys if key.chain for found in statuses.warnings(key.name, key.chain[0], now)
    )


def key_message(call: Call, key: KeyFacts) -> keys_pb2.Key:
    stored, kind, chain, statuses = key.stored, key.public_key.type, key.chain, call.agent.statuses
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
        certificate=certificate_summary(chain[0], len(chain) - 1, statuses.of(chain[0])) if chain else None,
        aliases=call.settings.get(AliasSettings).of(key.name),
    )


def certificate_summary(
    certificate: Certificate, issuer_count: int = 0, status: KnownStatus | None = None
) -> keys_pb2.CertificateSummary:
    return keys_pb2.CertificateSummary(
        subject=str(certificate.subject),
        issuer=str(certificate.issuer),
        serial_number=str(certificate.serial),
        not_before=timestamp(certificate.not_before),
        not_after=timestamp(certificate.not_after),
        fingerprint=certificate.fingerprint,
        issuer_count=issuer_count,
        registry=_company(certificate),
        status=_status_message(status) if status else None,
    )


def _company(certificate: Certificate) -> certificate_details_pb2.RegistryIdentity | None:
    """Other certificates are not looked into, as a card's gives its holder's address and birth date."""
    if all(extension.oid != REGISTERED_CORPORATION_INFO for extension in certificate.extensions):
        return None
    return registry_identity(describe(certificate).registry)


def _status_message(status: KnownStatus) -> keys_pb2.KnownStatus:
    return keys_pb2.KnownStatus(
        state=keys_pb2.KnownStatus.State.Value(f"STATE_{status.state.name}"),
        reason=status.reason,
        checked_at=timestamp(status.checked_at),
    )


def token_message(token: Token, status: TokenStatus | None = None) -> agent_pb2.Token:
    status = status or token.status()
    return agent_pb2.Token(
        name=token.name,
        kind=token.kind,
        state=agent_pb2.TokenState.Value(f"TOKEN_STATE_{status.state.name}"),
        detail=localise(status.detail),
        workers=status.workers,
        unlocked_until=timestamp(status.unlocked_until),
    )
