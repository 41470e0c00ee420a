"""What a PKCS#12 file holds: one private key, and certificates."""

from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey

_CURVES = {KeyType.P256: ec.SECP256R1(), KeyType.P384: ec.SECP384R1()}


@dataclass(frozen=True)
class Bundle:
    pkcs8: bytes = field(repr=False)
    public_key: PublicKey
    certificates: tuple[Certificate, ...] = ()
    has_more: bool = False
    """Whether its file holds or may hide other things, such as a secret key that Java keeps there."""

    @classmethod
    def of(cls, key: PrivateKeyTypes, certificates: tuple[Certificate, ...] = ()) -> "Bundle":
        pkcs8 = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
        return cls(pkcs8, PublicKey.of(key.public_key()), certificates)

    @classmethod
    def generate(cls, key_type: KeyType) -> "Bundle":
        if key_type.is_rsa:
            return cls.of(rsa.generate_private_key(65537, key_type.bits))
        return cls.of(ec.generate_private_key(_CURVES[key_type]))
