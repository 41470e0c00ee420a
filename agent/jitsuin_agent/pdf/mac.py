"""The MAC that an encrypted PDF may ask of every update (ISO/TS 32004). Without it, some programs refuse the file.

We write it and do not check it: anyone who can open the file can make one, so it adds nothing to a signature.
"""

import hmac
import secrets

from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.pdf.file.encryption import Encryption
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.writing import attribute

ROOM = 512

_INTEGRITY_INFO, _KEY_DERIVATION, _ATTRIBUTE = (f"1.0.32004.1.{number}" for number in range(3))
_AUTHENTICATED_DATA = "1.2.840.113549.1.9.16.1.2"
_HMAC_SHA256 = der.sequence(der.oid("1.2.840.113549.2.9"))
_AES256_WRAP = der.sequence(der.oid("2.16.840.1.101.3.4.1.45"))
_SHA256 = der.sequence(der.oid(Hash.SHA256.oid))


def wrapping_key(encryption: Encryption | None) -> bytes | None:
    """None if the file has no MAC."""
    if encryption is None or not isinstance(salt := encryption.entries.get("/KDFSalt"), bytes):
        return None
    return HKDF(hashes.SHA256(), 32, salt, b"PDFMAC").derive(encryption.key)


def token(wrapping: bytes, file: Digest, signature: bytes | None = None) -> bytes:
    """An AuthenticatedData (RFC 5652, 9) over the file's SHA-256, and that of the signature that carries it."""
    key = secrets.token_bytes(32)
    bound = der.tlv(der.context_primitive(0), Hash.SHA256.of(signature).value) if signature else b""
    content = der.sequence(der.integer(0), der.octet_string(file.value), bound)
    attributes = der.set_of(
        attribute(cms.CONTENT_TYPE, der.oid(_INTEGRITY_INFO)),
        attribute(cms.MESSAGE_DIGEST, der.octet_string(Hash.SHA256.of(content).value)),
    )
    recipient = der.sequence(
        der.integer(0),
        der.implicit(0, der.sequence(der.oid(_KEY_DERIVATION))),
        _AES256_WRAP,
        der.octet_string(keywrap.aes_key_wrap(wrapping, key)),
    )
    authenticated = der.sequence(
        der.integer(0),
        der.set_of(der.implicit(3, recipient)),
        _HMAC_SHA256,
        der.implicit(1, _SHA256),
        der.sequence(der.oid(_INTEGRITY_INFO), der.explicit(0, der.octet_string(content))),
        der.implicit(2, attributes),
        der.octet_string(hmac.digest(key, attributes, "sha256")),
    )
    return der.sequence(der.oid(_AUTHENTICATED_DATA), der.explicit(0, authenticated))


def attach(signed_data: bytes, wrapping: bytes, file: Digest) -> bytes:
    """A signature or a time-stamp token, with the MAC among its signer's unsigned attributes."""
    signed = cms.SignedData.read(signed_data)
    signer = signed.signers[0]
    parts, unsigned = [node.raw for node in signer.node.children], []
    if signer.node.children[-1].tag == der.context(1):
        unsigned = [node.raw for node in der.read(parts.pop()).children]
    added = attribute(_ATTRIBUTE, token(wrapping, file, signer.signature))
    editor = Editor(signed.content_info)
    editor.replace(signer.node, der.sequence(*parts, der.implicit(1, der.set_of(*unsigned, added))))
    return editor.write()
