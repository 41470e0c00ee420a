"""Keys and signature values as faulty producers make them."""

import hashlib

from cryptography.hazmat.primitives.serialization import load_pem_private_key

from jitsuin_agent import der
from jitsuin_agent.pki.keys import PublicKey

_SHA256_WITHOUT_NULL = bytes.fromhex("302f300b06096086480165030402010420")


def sign_without_null(signer, message, after=b""):
    """RSA with SHA-256, over a DigestInfo that has no NULL parameter."""
    key = load_pem_private_key(signer.pem(), None, unsafe_skip_rsa_key_validation=True).private_numbers()
    info = _SHA256_WITHOUT_NULL + hashlib.sha256(message).digest() + after
    block = b"\0\1" + b"\xff" * (253 - len(info)) + b"\0" + info
    return pow(int.from_bytes(block), key.d, key.public_numbers.n).to_bytes(256)


def with_negative_modulus(pki, signer):
    """A certificate for the signer's key, whose modulus lacks its leading zero."""
    algorithm, bits = der.read(signer.public_key.spki).children
    modulus, exponent = der.read(bits.bits()).children
    key = der.sequence(der.tlv(der.INTEGER, modulus.content[1:]), exponent.raw)
    return pki.ca.issue(
        signer.certificate.subject, PublicKey(der.sequence(algorithm.raw, der.bit_string(key)))
    )
