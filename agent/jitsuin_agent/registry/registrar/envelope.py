"""The EncryptedValue that a certificate arrives in (notice, part 3, 4 (5), notes 8 and 9)."""

import secrets
from dataclasses import dataclass

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.ciphers import Cipher, modes

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput, Unavailable
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.registry.registrar import messages, readings

_BLOCK_SIZE = 8


def encrypt_to(key: PublicKey, secret: bytes) -> bytes:
    if not isinstance(key.loaded, rsa.RSAPublicKey):
        raise der.malformed(tr("the key to encrypt to is not RSA"))
    return key.loaded.encrypt(secret, readings.KEY_TRANSPORT_PADDING)


@dataclass(frozen=True)
class Envelope:
    iv: bytes
    encrypted_key: bytes
    ciphertext: bytes

    @classmethod
    def seal(cls, content: bytes, recipient: PublicKey) -> "Envelope":
        key, iv = secrets.token_bytes(readings.CONTENT_KEY_SIZE), secrets.token_bytes(_BLOCK_SIZE)
        padder, cipher = readings.CONTENT_PADDING.padder(), Cipher(TripleDES(key), modes.CBC(iv)).encryptor()
        ciphertext = cipher.update(padder.update(content) + padder.finalize()) + cipher.finalize()
        return cls(iv, encrypt_to(recipient, key), ciphertext)

    def write(self) -> bytes:
        return der.sequence(
            der.implicit(1, der.sequence(der.oid(messages.TRIPLE_DES), der.octet_string(self.iv))),
            der.implicit(2, der.bit_string(self.encrypted_key)),
            der.implicit(3, messages.write_algorithm(identifiers.RSA_ENCRYPTION)),
            der.bit_string(self.ciphertext),
        )

    @classmethod
    def read(cls, node: der.Node) -> "Envelope":
        fields = node.fields()
        cipher = fields.take().fields(der.context(1))
        encrypted_key = fields.take().bits(der.context_primitive(2))
        transport = fields.take().fields(der.context(3))
        ciphertext = fields.take().bits()
        fields.finish()
        if (cipher.take().oid(), transport.take().oid()) != (messages.TRIPLE_DES, identifiers.RSA_ENCRYPTION):
            raise der.malformed(tr("the certificate is not encrypted with Triple DES and RSA"))
        return cls(cipher.take().octets(), encrypted_key, ciphertext)

    def open(self, key: bytes | None) -> Certificate:
        """The certificate inside. `key` is `encrypted_key` as the token decrypted it, or None if it could not.

        Telling one failure from another would make the token a padding oracle. So a bad key is replaced by
        a random one, as in RFC 3218, 2.3.2, and every cause ends in the same error.
        """
        stand_in = secrets.token_bytes(readings.CONTENT_KEY_SIZE)
        if certificate := self._decipher(key if key and len(key) == len(stand_in) else stand_in):
            return certificate
        raise Unavailable(
            "REGISTRAR_DECRYPTION_FAILED",
            tr(
                "The certificate in the registrar's answer could not be decrypted, and nothing was stored. "
                "Try again; if it stays so, ask the registry office."
            ),
        )

    def _decipher(self, key: bytes) -> Certificate | None:
        try:
            cipher = Cipher(TripleDES(key), modes.CBC(self.iv)).decryptor()
            unpadder = readings.CONTENT_PADDING.unpadder()
            padded = cipher.update(self.ciphertext) + cipher.finalize()
            return Certificate(unpadder.update(padded) + unpadder.finalize())
        except (ValueError, BadInput):
            return None
