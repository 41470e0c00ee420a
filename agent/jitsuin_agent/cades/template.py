"""Writing a CAdES-BES signature (RFC 5652 and RFC 5126, 5.7) from a document's digest.

    template = Template(signer.chain, algorithm)
    attributes = template.signed_attributes(digest, now)
    signature = template.detached(template.signer_info(attributes, signer.sign(attributes, algorithm)))

The steps are separate so that a batch can keep many signatures waiting on the token at once.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash, SignatureAlgorithm
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.cms import (
    CONTENT_TYPE,
    DATA,
    MESSAGE_DIGEST,
    SIGNED_DATA,
    SIGNING_CERTIFICATE_V2,
    SIGNING_TIME,
)
from jitsuin_agent.pki.references import write_issuer_serial
from jitsuin_agent.pki.writing import attribute

MAX_ATTACHED = 2_000_000_000
"""Just below what OpenSSL can read back."""
_NO_CONTENT = der.sequence(der.oid(DATA))


@dataclass(frozen=True)
class Envelope:
    """An attached signature without its document, which belongs between `head` and `tail`."""

    head: bytes
    tail: bytes


def document_to_sign(contents: Sequence[Content], *, attached: bool) -> Content:
    if len(contents) != 1:
        raise BadInput("FIELD_INVALID", tr("A CMS signature covers exactly one document."), field="documents")
    size = contents[0].size
    if attached and size is None:
        raise BadInput("FIELD_INVALID", tr("An attached signature needs the document's size."), field="size")
    if attached and size and size > MAX_ATTACHED:
        raise BadInput(
            "TOO_LARGE",
            tr(
                "An attached signature holds up to {limit:,} bytes. Sign larger files detached.",
                limit=MAX_ATTACHED,
            ),
            field="documents",
        )
    return contents[0]


@lru_cache(maxsize=1)
def _signing_time(second: datetime) -> bytes:
    return attribute(SIGNING_TIME, der.time(second))


class Template:
    """The parts that all signatures by one certificate and algorithm share, encoded once."""

    def __init__(
        self, chain: tuple[Certificate, ...], algorithm: SignatureAlgorithm, content_type: str | None = DATA
    ) -> None:
        """Another `content_type` is for a signer who joins a file. A counter-signer has none."""
        certificate = chain[0]
        self.algorithm = algorithm
        digest_algorithm = identifiers.write_hash(algorithm.hash)
        self._content_type = attribute(CONTENT_TYPE, der.oid(content_type)) if content_type else b""
        self._signing_certificate = attribute(
            SIGNING_CERTIFICATE_V2, _signing_certificate_v2(certificate, algorithm.hash)
        )
        size = algorithm.hash.size
        self._digest_prefix = attribute(MESSAGE_DIGEST, der.octet_string(bytes(size)))[:-size]
        self._signature_algorithm = identifiers.write_signature(algorithm)
        self._signer = (
            der.integer(1) + der.sequence(certificate.issuer.raw, certificate.serial_raw) + digest_algorithm
        )
        self._preamble = der.integer(1) + der.set_of(digest_algorithm)
        self._certificates = der.implicit(0, der.set_of(*(member.raw for member in chain)))

    def signed_attributes(self, digest: Digest, now: datetime | None, extra: Iterable[bytes] = ()) -> bytes:
        """The bytes that the key signs."""
        assert digest.algorithm is self.algorithm.hash
        return der.set_of(
            self._content_type,
            _signing_time(now.replace(microsecond=0)) if now else b"",
            self._digest_prefix + digest.value,
            self._signing_certificate,
            *extra,
        )

    def signer_info(self, signed_attributes: bytes, signature: bytes) -> bytes:
        return der.sequence(
            self._signer,
            der.implicit(0, signed_attributes),
            self._signature_algorithm,
            der.octet_string(signature),
        )

    def detached(self, signer_info: bytes) -> bytes:
        signed_data = der.sequence(self._preamble, _NO_CONTENT, self._certificates, der.set_of(signer_info))
        return der.sequence(der.oid(SIGNED_DATA), der.explicit(0, signed_data))

    def attached(self, signer_info: bytes, size: int) -> Envelope:
        """The DER around a document of `size` bytes."""
        tail = self._certificates + der.set_of(signer_info)
        rest = size + len(tail)
        head = _open(der.context(0), _open(der.SEQUENCE, self._preamble + encapsulation(size), rest), rest)
        return Envelope(_open(der.SEQUENCE, der.oid(SIGNED_DATA) + head, rest), tail)


def encapsulation(size: int, content_type: str = DATA) -> bytes:
    """An encapContentInfo up to its document of `size` bytes."""
    start = _open(der.context(0), der.header(der.OCTET_STRING, size), size)
    return _open(der.SEQUENCE, der.oid(content_type) + start, size)


def _open(tag: int, start: bytes, rest: int) -> bytes:
    """The beginning of a value whose content is `start` and then `rest` more bytes."""
    return der.header(tag, len(start) + rest) + start


def _signing_certificate_v2(certificate: Certificate, hash_: Hash) -> bytes:
    # RFC 5035: SHA-256 is the default and so is left out.
    certificate_id = der.sequence(
        b"" if hash_ is Hash.SHA256 else identifiers.write_hash(hash_),
        der.octet_string(hash_.of(certificate.raw).value),
        write_issuer_serial(certificate),
    )
    return der.sequence(der.sequence(certificate_id))
