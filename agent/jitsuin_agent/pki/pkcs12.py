"""Opening a PKCS#12 file (RFC 7292), RC2 and triple-DES ones included."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    pkcs12,
)
from cryptography.x509 import InvalidVersion

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey

MAX_SIZE = 1 << 20
MAX_ITERATIONS = 5_000_000
"""For all of a file's key derivations together, as they cannot be interrupted."""


@dataclass(frozen=True)
class Bundle:
    pkcs8: bytes = field(repr=False)
    public_key: PublicKey
    certificates: tuple[Certificate, ...]


def read_pkcs12(data: bytes, password: str) -> Bundle:
    if len(data) > MAX_SIZE:
        raise BadInput("TOO_LARGE", f"A PKCS#12 file may have {MAX_SIZE:,} bytes.", field="pkcs12")
    try:
        pfx = der.read(data, allow_trailing=True)
        fields = pfx.fields()
        fields.take(der.INTEGER)
        fields.take().fields().take(der.OID)
        iterations = _iterations(pfx)
    except BadInput:
        raise BadInput(
            "PKCS12_MALFORMED", "The file is not PKCS#12 (.p12 or .pfx), or is cut short.", field="pkcs12"
        ) from None
    if iterations > MAX_ITERATIONS:
        raise BadInput(
            "TOO_LARGE",
            f"The file asks for over {MAX_ITERATIONS:,} rounds of key derivation. Export it with fewer.",
            field="pkcs12",
        )
    contents = _decrypt(pfx.raw, password)
    if contents.key is None:
        raise BadInput(
            "PKCS12_NO_KEY", "The file holds no private key. Export it again with its key.", field="pkcs12"
        )
    entries = [contents.cert, *contents.additional_certs]
    return Bundle(
        contents.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()),
        PublicKey(contents.key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)),
        tuple(Certificate(entry.certificate.public_bytes(Encoding.DER)) for entry in entries if entry),
    )


def _decrypt(data: bytes, password: str) -> pkcs12.PKCS12KeyAndCertificates:
    unreadable = (ValueError, TypeError, UnsupportedAlgorithm, InternalError, InvalidVersion)
    # An empty password and none at all derive different keys, and both are in use.
    for candidate in [password.encode()] if password else [None, b""]:
        with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
            return pkcs12.load_pkcs12(data, candidate)
    raise BadInput(
        "PKCS12_PASSWORD", "The password does not open the file, or the file is damaged.", field="password"
    )


def _iterations(node: der.Node, depth: int = 0) -> int:
    """Every derivation's parameters have a salt followed by a count, wherever they are nested."""
    if depth > 32:
        return 0
    if node.tag & ~0x20 == der.OCTET_STRING:
        try:
            return _iterations(der.read(node.octets()), depth + 1)
        except BadInput:
            return 0
    children = node.children if node.constructed else ()
    own = sum(
        abs(count.integer())
        for salt, count in pairwise(children)
        if (salt.tag, count.tag) == (der.OCTET_STRING, der.INTEGER)
    )
    return own + sum(_iterations(child, depth + 1) for child in children)
