"""Which mechanism does each job, and what a token's mechanism list says that it can do."""

from dataclasses import dataclass
from typing import Any

import pkcs11
from pkcs11 import MGF, Mechanism, MechanismFlag

from jitsuin._language import tr
from jitsuin_agent.algorithms import KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import Unsuitable
from jitsuin_agent.tokens.digest_info import digest_info_prefix


def for_signing(algorithm: SignatureAlgorithm) -> tuple[Mechanism, Any, bytes]:
    """The mechanism for signing, with its parameter and the bytes that go before the digest."""
    hash_ = algorithm.hash
    if algorithm.scheme is Scheme.RSA_PKCS1:
        return Mechanism.RSA_PKCS, None, digest_info_prefix(hash_)
    if algorithm.scheme is Scheme.RSA_PSS:
        return Mechanism.RSA_PKCS_PSS, (Mechanism[hash_.name], MGF[hash_.name], hash_.size), b""
    return Mechanism.ECDSA, None, b""


def for_generating(key_type: KeyType) -> Mechanism:
    return Mechanism.RSA_PKCS_KEY_PAIR_GEN if key_type.is_rsa else Mechanism.EC_KEY_PAIR_GEN


@dataclass(frozen=True)
class MechanismList:
    """What a token does not say is taken to be possible, and left for the token to refuse."""

    slot: Any
    listed: set[Mechanism]

    @classmethod
    def read(cls, slot: Any) -> "MechanismList":
        try:
            return cls(slot, slot.get_mechanisms())
        except pkcs11.PKCS11Error:
            return cls(slot, set())

    def allows(self, mechanism: Mechanism, use: MechanismFlag, key_type: KeyType | None = None) -> bool:
        if mechanism not in self.listed:
            return not self.listed
        try:
            info = self.slot.get_mechanism_info(mechanism)
        except (pkcs11.PKCS11Error, ValueError):
            return True
        # Some modules give no sizes, or give them in bytes.
        if key_type and info.max_key_length >= (1024 if key_type.is_rsa else 192):
            return bool(info.flags & use and info.min_key_length <= key_type.bits <= info.max_key_length)
        return bool(info.flags & use)

    def signs_with(self, key_type: KeyType) -> bool:
        mechanisms = (Mechanism.RSA_PKCS, Mechanism.RSA_PKCS_PSS) if key_type.is_rsa else (Mechanism.ECDSA,)
        return any(self.allows(mechanism, MechanismFlag.SIGN, key_type) for mechanism in mechanisms)

    def generates(self, key_type: KeyType) -> bool:
        return self.signs_with(key_type) and self.allows(
            for_generating(key_type), MechanismFlag.GENERATE_KEY_PAIR, key_type
        )

    def require_signing(self, key_type: KeyType) -> None:
        if not self.signs_with(key_type):
            usable = ", ".join(other.value for other in KeyType if self.signs_with(other)) or tr("none")
            raise Unsuitable(
                "TOKEN_CANNOT",
                tr(
                    "The token cannot sign with {key_type} keys, so none was stored. It lists: {usable}.",
                    key_type=key_type.value,
                    usable=usable,
                ),
            )
