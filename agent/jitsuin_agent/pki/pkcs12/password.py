"""What a file's password does: it keys the MAC, and decrypts the parts (RFC 7292, appendices B and C; RFC 8018)."""

import hashlib
import hmac
from collections.abc import Callable
from functools import partial
from typing import Any

from cryptography.hazmat.decrepit.ciphers.algorithms import ARC4, TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, modes
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.padding import PKCS7

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.pkcs12 import oids, rc2
from jitsuin_agent.pki.pkcs12.derivation import Purpose, bmp_string, derive, mac

MAX_ITERATIONS = 5_000_000
"""For all of a file's key derivations together."""
_MAX_SCRYPT_MEMORY = 64 << 20
_MAX_KEY_SIZE = 128

_Decrypt = Callable[[bytes, bytes, bytes], bytes]
"""From key, IV and ciphertext. It raises ValueError where they do not fit, as a wrong password's seldom do."""


class UnknownAlgorithm(Exception):
    """Its argument is the object identifier."""


def _unpadded(data: bytes, block_bits: int) -> bytes:
    unpadder = PKCS7(block_bits).unpadder()
    return unpadder.update(data) + unpadder.finalize()


def _cbc(algorithm: Any, key: bytes, iv: bytes, ciphertext: bytes) -> bytes:
    decryptor = Cipher(algorithm(key), modes.CBC(iv)).decryptor()
    return _unpadded(decryptor.update(ciphertext) + decryptor.finalize(), algorithm.block_size)


def _des(key: bytes, iv: bytes, ciphertext: bytes) -> bytes:
    """Single and two-key DES are triple DES with the key repeated."""
    return _cbc(TripleDES, (key * 3)[:24], iv, ciphertext)


def _rc2(key: bytes, iv: bytes, ciphertext: bytes) -> bytes:
    return _unpadded(rc2.decrypt_cbc(key, iv, ciphertext), 64)


def _rc4(key: bytes, iv: bytes, ciphertext: bytes) -> bytes:
    return Cipher(ARC4(key), None).decryptor().update(ciphertext)


# Each with the size of its key.
_PKCS12_CIPHERS: dict[str, tuple[_Decrypt, int]] = {
    f"1.2.840.113549.1.12.1.{number}": cipher
    for number, cipher in enumerate(((_rc4, 16), (_rc4, 5), (_des, 24), (_des, 16), (_rc2, 16), (_rc2, 5)), 1)
}
_PBES2_CIPHERS: dict[str, tuple[_Decrypt, int]] = {
    "1.3.14.3.2.7": (_des, 8),
    "1.2.840.113549.3.7": (_des, 24),
    "2.16.840.1.101.3.4.1.2": (partial(_cbc, AES), 16),
    "2.16.840.1.101.3.4.1.22": (partial(_cbc, AES), 24),
    oids.AES_256_CBC: (partial(_cbc, AES), 32),
}
_HMACS = {
    f"1.2.840.113549.2.{number}": hash_
    for number, hash_ in enumerate((Hash.SHA1, Hash.SHA224, Hash.SHA256, Hash.SHA384, Hash.SHA512), 7)
}


class Password:
    """One way of encoding a password, at work on one file. It counts the rounds that the file asks for."""

    def __init__(self, utf8: bytes, bmp: bytes) -> None:
        self._utf8, self._bmp = utf8, bmp
        self._iterations = 0

    @classmethod
    def encodings(cls, text: str) -> list["Password"]:
        """The standard one first, then those that other programs use."""
        utf8 = text.encode()
        # OpenSSL before 1.1 widened each byte of UTF-8. An empty password may lack its terminator.
        other = bmp_string(utf8.decode("latin-1")) if text else b""
        return [cls(utf8, bmp) for bmp in dict.fromkeys((bmp_string(text), other))]

    def authenticates(self, mac_data: der.Node, content: bytes) -> bool:
        fields = mac_data.fields()
        digest_info = fields.take().fields()
        algorithm, expected = digest_info.take().fields(), digest_info.take().octets()
        oid = algorithm.take().oid()
        if oid == oids.PBMAC1:
            # RFC 9579.
            parameters = algorithm.take().fields()
            derivation, hash_ = parameters.take(), _hmac_hash(parameters.take())
            actual = hmac.digest(self._pbes2_key(derivation, None), content, hash_.value)
        elif mac_hash := Hash.from_oid(oid):
            salt, count = fields.take().octets(), fields.optional(der.INTEGER)
            iterations = count.integer() if count else 1
            self._spend(iterations)
            actual = mac(mac_hash, self._bmp, salt, iterations, content)
        else:
            raise UnknownAlgorithm(oid)
        return hmac.compare_digest(actual, expected)

    def decrypt(self, algorithm: der.Node, ciphertext: bytes) -> der.Node | None:
        """The SEQUENCE that was encrypted, or None if this is not its password or it is damaged."""
        fields = algorithm.fields()
        oid = fields.take().oid()
        if oid == oids.PBES2:
            parameters = fields.take().fields()
            derivation, scheme = parameters.take(), parameters.take().fields()
            cipher = scheme.take().oid()
            if cipher not in _PBES2_CIPHERS:
                raise UnknownAlgorithm(cipher)
            decrypt, size = _PBES2_CIPHERS[cipher]
            key, iv = self._pbes2_key(derivation, size), scheme.take().octets()
        elif oid in _PKCS12_CIPHERS:
            parameters, (decrypt, size) = fields.take().fields(), _PKCS12_CIPHERS[oid]
            salt, iterations = parameters.take().octets(), parameters.take().integer()
            self._spend(iterations)
            key = derive(Hash.SHA1, Purpose.KEY, self._bmp, salt, iterations, size)
            iv = derive(Hash.SHA1, Purpose.IV, self._bmp, salt, iterations, 8)
        else:
            raise UnknownAlgorithm(oid)
        try:
            plain = der.read(decrypt(key, iv, ciphertext), allow_trailing=True)
            plain.members()
        except (ValueError, BadInput):
            return None
        return plain

    def _pbes2_key(self, derivation: der.Node, size: int | None) -> bytes:
        """Without a `size`, the derivation's own parameters must give one."""
        fields = derivation.fields()
        oid = fields.take().oid()
        if oid not in (oids.PBKDF2, oids.SCRYPT):
            raise UnknownAlgorithm(oid)
        parameters = fields.take().fields()
        salt, cost = parameters.take().octets(), parameters.take().integer()
        r, p = (parameters.take().integer(), parameters.take().integer()) if oid == oids.SCRYPT else (1, 1)
        stated = parameters.optional(der.INTEGER)
        size = size or (stated.integer() if stated else 0)
        if not 0 < size <= _MAX_KEY_SIZE or min(r, p) < 1:
            raise der.malformed(tr("a key derivation's parameters are out of range"))
        self._spend(cost * r * p)
        if oid == oids.PBKDF2:
            function = parameters.optional(der.SEQUENCE)
            hash_ = _hmac_hash(function) if function else Hash.SHA1
            return hashlib.pbkdf2_hmac(hash_.value, self._utf8, salt, cost, size)
        try:
            return hashlib.scrypt(
                self._utf8, salt=salt, n=cost, r=r, p=p, maxmem=_MAX_SCRYPT_MEMORY, dklen=size
            )
        except ValueError:
            raise der.malformed(tr("scrypt's parameters are out of range")) from None

    def _spend(self, iterations: int) -> None:
        if iterations < 1:
            raise der.malformed(tr("a key derivation has no rounds"))
        self._iterations += iterations
        if self._iterations > MAX_ITERATIONS:
            raise BadInput(
                "TOO_LARGE",
                tr(
                    "The file asks for over {limit:,} rounds of key derivation. Export it with fewer.",
                    limit=MAX_ITERATIONS,
                ),
                field="pkcs12",
            )


def _hmac_hash(algorithm: der.Node) -> Hash:
    oid = algorithm.fields().take().oid()
    if oid not in _HMACS:
        raise UnknownAlgorithm(oid)
    return _HMACS[oid]
