"""Opening a PKCS#12 file, whichever program made it."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, pkcs12
from cryptography.x509 import InvalidVersion

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.pkcs12 import oids
from jitsuin_agent.pki.pkcs12.bundle import Bundle
from jitsuin_agent.pki.pkcs12.password import Password, UnknownAlgorithm

MAX_SIZE = 1 << 20

_OTHER_FORMATS = {
    (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce"): tr(
        "a Java key store. Convert it with `keytool -importkeystore`"
    ),
    (b"-----BEGIN", b"Bag Attributes"): tr("PEM. Convert it with `openssl pkcs12 -export`"),
    (b"MII",): tr("base64. Decode it with `base64 -d`"),
}


@dataclass(frozen=True)
class _Bag:
    kind: str
    value: der.Node


class _WrongPassword(Exception):
    """The password is wrong, or the file is damaged. The two look the same."""


def read_pkcs12(data: bytes, password: str) -> Bundle:
    if len(data) > MAX_SIZE:
        raise BadInput(
            "TOO_LARGE", tr("A PKCS#12 file may have {limit:,} bytes.", limit=MAX_SIZE), field="pkcs12"
        )
    # The library panics on a NUL, which no `except Exception` catches.
    if "\0" in password:
        raise BadInput(
            "PKCS12_PASSWORD", tr("The password has a NUL character. Remove it."), field="password"
        )
    try:
        with blame("pkcs12"):
            return _read(der.read(data, allow_trailing=True), password)
    except BadInput as error:
        if not error.reason.startswith("DER_"):
            raise
        other = next((name for starts, name in _OTHER_FORMATS.items() if data.startswith(starts)), None)
        message = (
            tr("The file is not PKCS#12 (.p12 or .pfx): it is {other}.", other=other)
            if other
            else tr("The file is not PKCS#12 (.p12 or .pfx), or is damaged or cut short.")
        )
        raise BadInput("PKCS12_MALFORMED", message, field="pkcs12") from None


def _read(pfx: der.Node, password: str) -> Bundle:
    fields = pfx.fields()
    fields.take(der.INTEGER)
    safe = fields.take().fields()
    if safe.take().oid() != oids.DATA:
        raise BadInput(
            "PKCS12_MALFORMED", tr("The file is protected by a public key. Export it with a password.")
        )
    content, mac_data = safe.take(der.context(0)).inner().octets(), fields.optional(der.SEQUENCE)
    message = tr("The password does not open the file, or the file is damaged.")
    for encoded in Password.encodings(password):
        try:
            if mac_data and not encoded.authenticates(mac_data, content):
                continue
            return _open(content, encoded)
        except UnknownAlgorithm as unknown:
            return _open_with_library(pfx.raw, password, unknown)
        except _WrongPassword:
            if mac_data:
                message = tr(
                    "The password is the file's, but a part has another. Export it with one password."
                )
    raise BadInput("PKCS12_PASSWORD", message, field="password")


def _open(content: bytes, password: Password) -> Bundle:
    bags, unknown = list[_Bag](), None
    for part in der.read(content, allow_trailing=True).members():
        try:
            bags += _bags_in_part(part, password)
        except UnknownAlgorithm as error:
            unknown = error
    keys = [bag for bag in bags if bag.kind in (oids.KEY_BAG, oids.SHROUDED_KEY_BAG)]
    if len(keys) > 1:
        raise BadInput(
            "PKCS12_SEVERAL_KEYS",
            tr(
                "The file holds {count} private keys. Export the one that you want to a file of its own.",
                count=len(keys),
            ),
        )
    if unknown:
        raise unknown
    if not keys:
        raise _no_key()
    certificates = (found for bag in bags if bag.kind == oids.CERTIFICATE_BAG for found in _certificates(bag))
    bundle = Bundle.of(_private_key(keys[0], password), tuple(certificates))
    return replace(bundle, has_more=len(bags) > 1 + len(bundle.certificates))


def _bags_in_part(part: der.Node, password: Password) -> Iterator[_Bag]:
    """Section 4.1. A part that is encrypted to a public key counts as one bag of an unknown kind."""
    fields = part.fields()
    kind, content = fields.take().oid(), fields.optional(der.context(0))
    if content and kind == oids.DATA:
        yield from _bags(der.read(content.inner().octets(), allow_trailing=True))
    elif content and kind == oids.ENCRYPTED_DATA:
        encrypted = content.inner().fields()
        encrypted.take(der.INTEGER)
        info = encrypted.take().fields()
        info.take(der.OID)
        algorithm, ciphertext = info.take(), info.optional()
        if ciphertext:
            yield from _bags(_decrypt(password, algorithm, ciphertext.octets(der.context_primitive(0))))
    elif content:
        yield _Bag(kind, content)


def _bags(safe_contents: der.Node) -> Iterator[_Bag]:
    """Section 4.2."""
    for member in safe_contents.members():
        fields = member.fields()
        bag = _Bag(fields.take().oid(), fields.take(der.context(0)).inner())
        yield from _bags(bag.value) if bag.kind == oids.SAFE_CONTENTS_BAG else (bag,)


def _decrypt(password: Password, algorithm: der.Node, ciphertext: bytes) -> der.Node:
    plain = password.decrypt(algorithm, ciphertext)
    if plain is None:
        raise _WrongPassword
    return plain


def _certificates(bag: _Bag) -> list[Certificate]:
    fields = bag.value.fields()
    if fields.take().oid() != oids.X509_CERTIFICATE:
        return []
    encoded = fields.take(der.context(0)).inner().octets()
    try:
        return read_certificates(encoded)
    except BadInput as error:
        raise BadInput(
            "CERTIFICATE_MALFORMED", tr("A certificate in the file cannot be read. {error}", error=error)
        ) from None


def _private_key(bag: _Bag, password: Password) -> PrivateKeyTypes:
    info = bag.value
    if bag.kind == oids.SHROUDED_KEY_BAG:
        fields = info.fields()
        info = _decrypt(password, fields.take(), fields.take().octets())

    def data(*members: bytes) -> bytes:
        return der.sequence(der.oid(oids.DATA), der.explicit(0, der.octet_string(der.sequence(*members))))

    # The library reads a key in BER only from a PKCS#12 file, so it gets one that holds nothing else.
    alone = der.sequence(der.oid(oids.KEY_BAG), der.explicit(0, info.raw))
    contents = _load(der.sequence(der.integer(3), data(data(alone))), "")
    if not contents or not contents.key:
        raise BadInput("PKCS12_MALFORMED", tr("The file's private key is damaged, or of an unknown kind."))
    return contents.key


def _open_with_library(data: bytes, password: str, unknown: UnknownAlgorithm) -> Bundle:
    """OpenSSL knows rarer algorithms, such as ARIA. What they hide can be neither counted nor read leniently."""
    contents = _load(data, password)
    if not contents:
        raise BadInput(
            "PKCS12_PASSWORD",
            tr(
                "The password is wrong, or the file cannot be read with its rare algorithm ({unknown}). "
                "If the password is right, export the file again with AES.",
                unknown=unknown,
            ),
            field="password",
        )
    if not contents.key:
        raise _no_key()
    entries = filter(None, (contents.cert, *contents.additional_certs))
    certificates = tuple(Certificate(entry.certificate.public_bytes(Encoding.DER)) for entry in entries)
    return replace(Bundle.of(contents.key, certificates), has_more=True)


def _load(data: bytes, password: str) -> pkcs12.PKCS12KeyAndCertificates | None:
    unreadable = (ValueError, TypeError, UnsupportedAlgorithm, InternalError, InvalidVersion)
    for candidate in [password.encode()] if password else [None, b""]:
        with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
            return pkcs12.load_pkcs12(data, candidate)
    return None


def _no_key() -> BadInput:
    return BadInput("PKCS12_NO_KEY", tr("The file holds no private key. Export it again with its key."))
