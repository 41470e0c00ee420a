"""Reading CMS SignedData (RFC 5652, 5), BER included. Every part keeps its node, and so its bytes.

signed = SignedData.read(data)
for signer in signed.signers:
    integrity = check_signer(signer, signed.certificates, signed.content_digest, signed.content_type)

`check_signer` is in `cms_integrity`.
"""

import hashlib
import mmap
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.der.reader import MAX_SIZE
from jitsuin_agent.der.tags import CONSTRUCTED
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.names import Name

MAX_SIGNERS = 256
MAX_CERTIFICATES = 1000
MAX_REVOCATION_VALUES = 1000
MAX_ATTRIBUTES = 1000
"""Attribute values, signed or unsigned, of one signer."""

DATA = "1.2.840.113549.1.7.1"
SIGNED_DATA = "1.2.840.113549.1.7.2"
CONTENT_TYPE = "1.2.840.113549.1.9.3"
MESSAGE_DIGEST = "1.2.840.113549.1.9.4"
SIGNING_TIME = "1.2.840.113549.1.9.5"
COUNTER_SIGNATURE = "1.2.840.113549.1.9.6"
SIGNING_CERTIFICATE = "1.2.840.113549.1.9.16.2.12"
OTHER_SIGNING_CERTIFICATE = "1.2.840.113549.1.9.16.2.19"
CERTIFICATE_VALUES = "1.2.840.113549.1.9.16.2.23"
REVOCATION_VALUES = "1.2.840.113549.1.9.16.2.24"
SIGNING_CERTIFICATE_V2 = "1.2.840.113549.1.9.16.2.47"
OCSP_RESPONSE_FORMAT = "1.3.6.1.5.5.7.16.2"
OCSP_BASIC_FORMAT = "1.3.6.1.5.5.7.48.1.1"


@certificate_cache(512)
def load_certificate(raw: bytes) -> Certificate:
    """`Certificate(raw)`, shared between signatures so that each certificate is parsed once."""
    return Certificate(raw)


def readable_certificates(encodings: Iterable[bytes]) -> tuple[Certificate, ...]:
    """The certificates that can be read. The others cannot help, and are left out."""
    found = []
    for raw in encodings:
        with suppress(BadInput):
            found.append(load_certificate(raw))
    return tuple(found)


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise BadInput(
            "SIGNATURE_LIMIT",
            tr(
                "The signature has {count:,} {what}; at most {limit:,} are read.",
                count=count,
                what=what,
                limit=limit,
            ),
        )


@dataclass(frozen=True)
class Attribute:
    node: der.Node
    oid: str
    values: tuple[der.Node, ...]

    @classmethod
    def read(cls, node: der.Node) -> "Attribute":
        fields = node.fields()
        oid, values = fields.take().oid(), fields.take().members(der.SET)
        fields.finish()
        return cls(node, oid, values)


def _read_attributes(node: der.Node | None) -> tuple[Attribute, ...]:
    if node is None:
        return ()
    require_at_most(len(node.children), MAX_ATTRIBUTES, tr("attributes in one set"))
    attributes = tuple(map(Attribute.read, node.children))
    require_at_most(sum(len(found.values) for found in attributes), MAX_ATTRIBUTES, tr("attribute values"))
    return attributes


class SignerInfo:
    """One signer or counter-signer. Attributes are in the order of the file."""

    def __init__(self, node: der.Node) -> None:
        self.node = node
        fields = node.fields()
        self.version = fields.take().integer()
        self.identifier = fields.take(der.SEQUENCE, der.context_primitive(0), der.context(0))
        self.digest_algorithm = fields.take(der.SEQUENCE)
        self.signed_attributes_node = fields.optional(der.context(0))
        self.signature_algorithm = fields.take(der.SEQUENCE)
        self.signature_node = fields.take()
        self.signature = self.signature_node.octets()
        self.unsigned_attributes_node = fields.optional(der.context(1))
        fields.finish()
        self.signed_attributes = _read_attributes(self.signed_attributes_node)
        self.unsigned_attributes = _read_attributes(self.unsigned_attributes_node)

    def signed(self, oid: str) -> list[der.Node]:
        """Every value of the signed attributes of this type."""
        return [value for found in self.signed_attributes if found.oid == oid for value in found.values]

    def unsigned(self, oid: str) -> list[der.Node]:
        return [value for found in self.unsigned_attributes if found.oid == oid for value in found.values]

    @property
    def signed_bytes(self) -> bytes | None:
        """What the key signed (5.4): the signed attributes, in the order received, under the tag of a SET."""
        node = self.signed_attributes_node
        if node is None:
            return None
        return der.tlv(der.SET, node.content)

    def names(self, certificate: Certificate) -> bool:
        """Whether the signer identifier fits `certificate`."""
        named = self._named
        try:
            if isinstance(named, tuple):
                return named[0] == certificate.serial and named[1].matches(certificate.issuer)
            return named == (certificate.subject_key_identifier or certificate.public_key.identifier)
        except BadInput:
            return False

    @cached_property
    def _named(self) -> tuple[int, Name] | bytes | None:
        try:
            if self.identifier.tag != der.SEQUENCE:
                return self.identifier.octets(der.context_primitive(0))
            fields = self.identifier.fields()
            issuer = Name(fields.take(der.SEQUENCE).raw)
            return fields.take().integer(), issuer
        except BadInput:
            return None


class SignedData:
    """A ContentInfo that holds a SignedData."""

    def __init__(self, content_info: der.Node) -> None:
        self.content_info = content_info
        outer = content_info.fields()
        if (kind := outer.take().oid()) != SIGNED_DATA:
            raise BadInput(
                "NOT_A_SIGNATURE", tr("The file is CMS of type {kind}, not a signature.", kind=kind)
            )
        self.node = outer.take(der.context(0)).inner()
        outer.finish()

        fields = self.node.fields()
        self.version = fields.take().integer()
        self.digest_algorithms_node = fields.take(der.SET)
        self.encapsulated_node = fields.take(der.SEQUENCE)
        self.certificates_node = fields.optional(der.context(0))
        self.crls_node = fields.optional(der.context(1))
        self.signers_node = fields.take(der.SET)
        fields.finish()

        encapsulated = self.encapsulated_node.fields()
        self.content_type_node = encapsulated.take()
        self.content_type = self.content_type_node.oid()
        wrapper = encapsulated.optional(der.context(0))
        encapsulated.finish()
        self.content_node = wrapper.inner() if wrapper else None
        """The eContent, or None in a detached signature."""

        self.certificate_nodes = self.certificates_node.children if self.certificates_node else ()
        self.revocation_nodes = self.crls_node.children if self.crls_node else ()
        require_at_most(len(self.certificate_nodes), MAX_CERTIFICATES, tr("certificates"))
        require_at_most(len(self.revocation_nodes), MAX_REVOCATION_VALUES, tr("CRLs and OCSP answers"))
        require_at_most(len(self.signers_node.children), MAX_SIGNERS, tr("signers"))
        self.signers = tuple(map(SignerInfo, self.signers_node.children))
        self._digests: dict[Hash, Digest] = {}

    @classmethod
    def read(
        cls, data: bytes | mmap.mmap, *, max_size: int = MAX_SIZE, allow_trailing: bool = False
    ) -> "SignedData":
        return cls(der.read(data, max_size=max_size, allow_trailing=allow_trailing))

    @cached_property
    def certificates(self) -> tuple[Certificate, ...]:
        return readable_certificates(node.raw for node in self.certificate_nodes if node.tag == der.SEQUENCE)

    @cached_property
    def crls(self) -> tuple[bytes, ...]:
        return tuple(node.raw for node in self.revocation_nodes if node.tag == der.SEQUENCE)

    @cached_property
    def ocsp_responses(self) -> tuple[bytes, ...]:
        """The OCSP answers among the revocation data (RFC 5940), whole or basic as they were stored."""
        formats = (der.oid(OCSP_RESPONSE_FORMAT), der.oid(OCSP_BASIC_FORMAT))
        others = (node.children for node in self.revocation_nodes if node.tag == der.context(1))
        return tuple(other[1].raw for other in others if len(other) == 2 and other[0].raw in formats)

    def content_chunks(self) -> list[memoryview]:
        """The attached content, in pieces and without a copy."""
        node = self.content_node
        if node is None:
            return []
        if node.tag & ~CONSTRUCTED == der.OCTET_STRING:
            return list(node.chunks())
        # PKCS#7 lets content be of any type, and signs its content octets (RFC 5652, 5.2.1).
        return [node.view[node.content_start - node.start : node.content_end - node.start]]

    def content_digest(self, algorithm: Hash) -> Digest | None:
        """The digest of the attached content, or None in a detached signature."""
        if self.content_node is None:
            return None
        if algorithm not in self._digests:
            state = hashlib.new(algorithm.value)
            for chunk in self.content_chunks():
                state.update(chunk)
            self._digests[algorithm] = Digest(algorithm, state.digest())
        return self._digests[algorithm]
