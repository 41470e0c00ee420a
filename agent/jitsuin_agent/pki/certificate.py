"""X.509 certificates (RFC 5280), read leniently and kept as received.

Certificates inside old signatures break rules that strict parsers enforce, and must still be read.
"""

import hashlib
from datetime import datetime
from enum import IntEnum
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers, pem
from jitsuin_agent.pki.extensions import Extension, find_extension
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import (
    AUTHORITY_KEY_IDENTIFIER,
    BASIC_CONSTRAINTS,
    EXTENDED_KEY_USAGE,
    KEY_USAGE,
    SUBJECT_KEY_IDENTIFIER,
)

MAX_SIZE = 64 << 10
MAX_FILE_SIZE = 1 << 20
MAX_LISTED = 128
"""Extensions, or purposes of the key."""

_SIGNED_DATA = "1.2.840.113549.1.7.2"


class KeyUsage(IntEnum):
    DIGITAL_SIGNATURE = 0
    NON_REPUDIATION = 1
    KEY_ENCIPHERMENT = 2
    DATA_ENCIPHERMENT = 3
    KEY_AGREEMENT = 4
    KEY_CERT_SIGN = 5
    CRL_SIGN = 6
    ENCIPHER_ONLY = 7
    DECIPHER_ONLY = 8


class Certificate:
    """One certificate. Two are equal when their bytes are. Extension values are read on first use."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        outer = der.read(raw, max_size=MAX_SIZE).fields()
        tbs = outer.take(der.SEQUENCE)
        self.tbs = tbs.raw
        self.signature_algorithm = outer.take(der.SEQUENCE)
        self.signature = outer.take(der.BIT_STRING).content[1:]
        outer.finish()

        fields = tbs.fields()
        version = fields.optional(der.context(0))
        self.version = version.inner().integer() + 1 if version else 1
        serial = fields.take()
        self.serial, self.serial_raw = serial.integer(), serial.raw
        fields.take(der.SEQUENCE)
        self.issuer = Name(fields.take(der.SEQUENCE).raw)
        validity = fields.take().fields()
        self.not_before, self.not_after = validity.take().time(), validity.take().time()
        self.subject = Name(fields.take(der.SEQUENCE).raw)
        self.public_key = PublicKey(fields.take(der.SEQUENCE).raw)
        fields.optional(der.context_primitive(1))
        fields.optional(der.context_primitive(2))
        extensions = fields.optional(der.context(3))
        self.extensions = tuple(map(Extension.read, _few(extensions.inner()))) if extensions else ()
        fields.finish()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Certificate) and self.raw == other.raw

    def __hash__(self) -> int:
        return hash(self.raw)

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the certificate, in hexadecimal."""
        return hashlib.sha256(self.raw).hexdigest()

    @cached_property
    def signed_with(self) -> SignatureAlgorithm:
        return identifiers.read_signature(self.signature_algorithm)

    def extension(self, oid: str) -> der.Node | None:
        """The value of the extension `oid`, if there is one."""
        return find_extension(self.extensions, oid)

    @cached_property
    def key_usage(self) -> frozenset[KeyUsage] | None:
        """None when the certificate does not restrict its key."""
        node = self.extension(KEY_USAGE)
        return None if node is None else frozenset(usage for usage in KeyUsage if usage in node.flags())

    @cached_property
    def extended_key_usage(self) -> tuple[str, ...] | None:
        node = self.extension(EXTENDED_KEY_USAGE)
        return None if node is None else tuple(purpose.oid() for purpose in _few(node))

    @cached_property
    def is_ca(self) -> bool:
        node = self.extension(BASIC_CONSTRAINTS)
        flag = node.fields().optional(der.BOOLEAN) if node else None
        return flag is not None and flag.boolean()

    @cached_property
    def subject_key_identifier(self) -> bytes | None:
        node = self.extension(SUBJECT_KEY_IDENTIFIER)
        return node.octets() if node else None

    @cached_property
    def authority_key_identifier(self) -> bytes | None:
        node = self.extension(AUTHORITY_KEY_IDENTIFIER)
        identifier = node.fields().optional(der.context_primitive(0)) if node else None
        return identifier.content if identifier else None

    @property
    def may_sign(self) -> bool:
        """Whether the key usage allows signing documents."""
        usage = self.key_usage
        return usage is None or KeyUsage.DIGITAL_SIGNATURE in usage or KeyUsage.NON_REPUDIATION in usage

    def require_readable(self) -> None:
        """Read now the parts that signing needs, which are otherwise read on first use."""
        _ = self.subject.rdns, self.issuer.rdns, self.key_usage

    def valid_at(self, moment: datetime) -> bool:
        return self.not_before <= moment <= self.not_after

    def issued_by(self, issuer: "Certificate") -> bool:
        """Whether `issuer`'s name and key made this certificate. That alone is not trust."""
        try:
            return self.issuer.matches(issuer.subject) and issuer.public_key.verifies(
                self.signature, self.tbs, self.signed_with
            )
        except BadInput:
            return False


def read_certificates(data: bytes) -> list[Certificate]:
    """The certificates in a file: DER, PEM, bare base64, or a PKCS#7 bundle (.p7b) in any of those."""
    if len(data) > MAX_FILE_SIZE:
        raise BadInput(
            "TOO_LARGE",
            tr("A certificate file may have {limit:,} bytes; this is larger.", limit=MAX_FILE_SIZE),
        )
    try:
        found = [Certificate(raw) for value in unwrap_file(data) for raw in _unbundle(value)]
    except BadInput as error:
        if not error.reason.startswith("DER_"):
            raise
        raise BadInput(
            "CERTIFICATE_MALFORMED", tr("This is not an X.509 certificate. {error}", error=error)
        ) from None
    if not found:
        raise BadInput("CERTIFICATE_MALFORMED", tr("The PKCS#7 bundle holds no certificate."))
    return found


def unwrap_file(data: bytes) -> list[bytes]:
    """The certificates and bundles in a file, with only their base64 decoded."""
    return pem.unwrap(data, ("CERTIFICATE", "X509 CERTIFICATE", "PKCS7", "CMS"), tr("certificate"))


def _few(node: der.Node) -> tuple[der.Node, ...]:
    # Certificates are cached, and thousands of tiny values would take megabytes in each.
    if len(node.members()) > MAX_LISTED:
        raise BadInput(
            "DER_LIMIT", tr("A certificate lists more than {limit} extensions or purposes.", limit=MAX_LISTED)
        )
    return node.children


def _unbundle(value: bytes) -> list[bytes]:
    node = der.read(value, allow_trailing=True)
    fields = node.fields()
    content_type = fields.optional(der.OID)
    if content_type is None or content_type.oid() != _SIGNED_DATA:
        # Files read from cards have filler after the certificate, and editors add a line end.
        if value[node.end :].strip(b"\0\xff\r\n\x1a"):
            raise der.malformed(tr("{count} bytes follow its end", count=len(value) - node.end))
        return [node.raw]
    signed_data = fields.take(der.context(0)).inner().members()
    return [
        member.raw
        for field in signed_data
        if field.tag == der.context(0)
        for member in field.children
        if member.tag == der.SEQUENCE
    ]
