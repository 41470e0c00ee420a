"""Writing a PKCS#12 file, with the algorithms that OpenSSL 3 and Java 17 choose for theirs."""

import hashlib
import os

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.padding import PKCS7

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.pkcs12 import oids
from jitsuin_agent.pki.pkcs12.bundle import Bundle
from jitsuin_agent.pki.pkcs12.derivation import bmp_string, mac
from jitsuin_agent.pki.writing import attribute

ITERATIONS = 200_000
"""Rounds of each key derivation.

The MAC's needs as many, since a guess at the password is tested against the cheapest.
"""
MAX_PASSWORD = 256


def require_portable(password: str) -> None:
    if not (0 < len(password) <= MAX_PASSWORD and password.isascii() and password.isprintable()):
        raise BadInput(
            "PKCS12_PASSWORD_UNFIT",
            tr(
                "A copy's password has 1 to {limit} half-width letters, digits, signs or spaces (printable "
                "ASCII), as Java opens the file with no other.",
                limit=MAX_PASSWORD,
            ),
            field="password",
        )


def write_pkcs12(bundle: Bundle, name: str, password: str) -> bytes:
    """The key's own certificate is the first of the bundle's, if it has any. `name` is what Java calls the alias."""
    attributes = der.set_of(
        attribute(oids.FRIENDLY_NAME, der.tlv(der.BMP_STRING, name.encode("utf-16-be"))),
        attribute(oids.LOCAL_KEY_ID, der.octet_string(bundle.public_key.identifier)),
    )
    algorithm, ciphertext = _encrypt(bundle.pkcs8, password)
    key = _typed(oids.SHROUDED_KEY_BAG, der.sequence(algorithm, der.octet_string(ciphertext)), attributes)
    parts = [_typed(oids.DATA, der.octet_string(der.sequence(key)))]
    if bundle.certificates:
        own, *issuers = (
            _typed(oids.X509_CERTIFICATE, der.octet_string(member.raw)) for member in bundle.certificates
        )
        bags = der.sequence(
            _typed(oids.CERTIFICATE_BAG, own, attributes),
            *(_typed(oids.CERTIFICATE_BAG, issuer) for issuer in issuers),
        )
        algorithm, ciphertext = _encrypt(bags, password)
        info = der.sequence(der.oid(oids.DATA), algorithm, der.tlv(der.context_primitive(0), ciphertext))
        parts.insert(0, _typed(oids.ENCRYPTED_DATA, der.sequence(der.integer(0), info)))
    content, salt = der.sequence(*parts), os.urandom(16)
    digest = Digest(Hash.SHA256, mac(Hash.SHA256, bmp_string(password), salt, ITERATIONS, content))
    mac_data = der.sequence(
        identifiers.write_digest(digest, with_null=True), der.octet_string(salt), der.integer(ITERATIONS)
    )
    return der.sequence(der.integer(3), _typed(oids.DATA, der.octet_string(content)), mac_data)


def _encrypt(plaintext: bytes, password: str) -> tuple[bytes, bytes]:
    """The AlgorithmIdentifier and ciphertext of PBES2, with PBKDF2, HMAC-SHA-256 and AES-256 (RFC 8018, 6.2)."""
    salt, iv, padder = os.urandom(16), os.urandom(16), PKCS7(128).padder()
    key = hashlib.pbkdf2_hmac("sha256", password.encode(), salt, ITERATIONS)
    encryptor = Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor()
    function = der.sequence(der.oid(oids.HMAC_SHA256), der.null())
    parameters = der.sequence(
        der.sequence(
            der.oid(oids.PBKDF2), der.sequence(der.octet_string(salt), der.integer(ITERATIONS), function)
        ),
        der.sequence(der.oid(oids.AES_256_CBC), der.octet_string(iv)),
    )
    ciphertext = encryptor.update(padder.update(plaintext) + padder.finalize()) + encryptor.finalize()
    return der.sequence(der.oid(oids.PBES2), parameters), ciphertext


def _typed(oid: str, value: bytes, attributes: bytes = b"") -> bytes:
    """A ContentInfo, a SafeBag or a CertBag, which all have this form."""
    return der.sequence(der.oid(oid), der.explicit(0, value), attributes)
