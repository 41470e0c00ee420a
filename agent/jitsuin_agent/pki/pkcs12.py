"""Opening a PKCS#12 file (RFC 7292), RC2 and triple-DES ones included."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    pkcs12,
)
from cryptography.x509 import InvalidVersion

from jitsuin_agent import der
from jitsuin_agent.der.tags import CONSTRUCTED
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey

MAX_SIZE = 1 << 20
MAX_ITERATIONS = 5_000_000
"""For all of a file's key derivations together, as far as they can be seen unopened."""

# RFC 7292, 4.2: keyBag and pkcs8ShroudedKeyBag.
_KEY_BAGS = (der.oid("1.2.840.113549.1.12.10.1.1"), der.oid("1.2.840.113549.1.12.10.1.2"))
_OTHER_FORMATS = {
    (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce"): "a Java key store. Convert it with `keytool -importkeystore`",
    (b"-----BEGIN", b"Bag Attributes"): "PEM. Convert it with `openssl pkcs12 -export`",
    (b"MII",): "base64. Decode it with `base64 -d`",
}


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
        structures = _structures(pfx)
        iterations = sum(map(_iterations, structures))
    except BadInput:
        others = (f": it is {name}" for starts, name in _OTHER_FORMATS.items() if data.startswith(starts))
        message = f"The file is not PKCS#12 (.p12 or .pfx){next(others, ', or is cut short')}."
        raise BadInput("PKCS12_MALFORMED", message, field="pkcs12") from None
    # The library would take the first, which need not be the one that is meant.
    if (keys := sum(map(_is_key_bag, structures))) > 1:
        raise BadInput(
            "PKCS12_SEVERAL_KEYS",
            f"The file holds {keys} private keys. Export the one that you want to a file of its own.",
            field="pkcs12",
        )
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
        PublicKey.of(contents.key.public_key()),
        tuple(Certificate(entry.certificate.public_bytes(Encoding.DER)) for entry in entries if entry),
    )


def _decrypt(data: bytes, password: str) -> pkcs12.PKCS12KeyAndCertificates:
    # The library panics on a NUL, which no `except Exception` catches.
    if "\0" in password:
        raise BadInput("PKCS12_PASSWORD", "The password has a NUL character. Remove it.", field="password")
    unreadable = (ValueError, TypeError, UnsupportedAlgorithm, InternalError, InvalidVersion)
    # An empty password and none at all derive different keys, and both are in use.
    for candidate in [password.encode()] if password else [None, b""]:
        with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
            return pkcs12.load_pkcs12(data, candidate)
    raise BadInput(
        "PKCS12_PASSWORD", "The password does not open the file, or the file is damaged.", field="password"
    )


def _structures(node: der.Node, depth: int = 0) -> list[tuple[der.Node, ...]]:
    """The fields of every constructed value that is not encrypted, those inside OCTET STRINGs too."""
    if depth > 32:
        return []
    if node.tag & ~CONSTRUCTED == der.OCTET_STRING:
        try:
            return _structures(der.read(node.octets()), depth + 1)
        except BadInput:
            return []
    if not node.constructed:
        return []
    return [node.children, *(found for child in node.children for found in _structures(child, depth + 1))]


def _iterations(fields: tuple[der.Node, ...]) -> int:
    """Every derivation's parameters have a salt followed by a count. scrypt's has two factors more."""
    if [node.tag for node in fields[:4]] == [der.OCTET_STRING, *[der.INTEGER] * 3]:
        return abs(math.prod(node.integer() for node in fields[1:4]))
    return sum(
        abs(count.integer())
        for salt, count in pairwise(fields)
        if (salt.tag & ~CONSTRUCTED, count.tag) == (der.OCTET_STRING, der.INTEGER)
    )


def _is_key_bag(fields: tuple[der.Node, ...]) -> bool:
    return bool(fields) and fields[0].tag == der.OID and fields[0].raw in _KEY_BAGS
