"""The PKIMessage that retrieval and suspension share (notice, part 3, 4 and part 5, 4)."""

from dataclasses import dataclass
from enum import IntEnum

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import RSA_SHA256, Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate

CONTENT_TYPE = "application/pkixcmp"
MAX_SIZE = 64 << 10
"""Bytes in one message. A real one has about 5,000."""

TRIPLE_DES = "1.2.840.113549.3.7"

ALGORITHMS = (TRIPLE_DES, identifiers.RSA_ENCRYPTION, Hash.SHA256.oid)
"""The one NegotiationKey that the notice allows: symmAlg, pubAlg and hashAlg."""
ACCEPTED, REJECTED = 0, 2
"""The values of PKIStatus."""

_NOBODY = der.explicit(4, der.sequence())


class Body(IntEnum):
    """The choices of PKIBody, by their tag numbers."""

    CERTIFICATE_REQUEST = 0
    CERTIFICATE_ANSWER = 1
    GENERAL_REQUEST = 21
    GENERAL_ANSWER = 22
    ERROR = 23


@dataclass(frozen=True)
class Header:
    """A PKIHeader. Only the registrar's has `sender_key`, and with it a protectionAlg."""

    transaction: bytes
    sender_nonce: bytes
    recipient_nonce: bytes | None = None
    sender_key: bytes | None = None

    def write(self) -> bytes:
        def octets(number: int, value: bytes | None) -> bytes:
            return b"" if value is None else der.explicit(number, der.octet_string(value))

        return der.sequence(
            der.integer(1),
            _NOBODY,
            _NOBODY,
            der.explicit(1, identifiers.write_signature(RSA_SHA256)) if self.sender_key else b"",
            octets(2, self.sender_key),
            octets(4, self.transaction),
            octets(5, self.sender_nonce),
            octets(6, self.recipient_nonce),
        )

    @classmethod
    def read(cls, node: der.Node) -> "Header":
        fields = node.fields()

        def octets(number: int) -> bytes | None:
            found = fields.optional(der.context(number))
            return found.inner().octets() if found else None

        if fields.take().integer() != 1:
            raise der.malformed(tr("pvno is not 1"))
        # Sender, recipient and transactionID are all [4], so only their places tell them apart.
        fields.take(der.context(4))
        fields.take(der.context(4))
        algorithm = fields.optional(der.context(1))
        if algorithm and identifiers.read_signature(algorithm.inner()) != RSA_SHA256:
            raise der.malformed(tr("protectionAlg is not sha256WithRSAEncryption"))
        sender_key, transaction, sender_nonce, recipient_nonce = map(octets, (2, 4, 5, 6))
        fields.finish()
        if not transaction or not sender_nonce:
            raise der.malformed(tr("transactionID or senderNonce is missing"))
        return cls(transaction, sender_nonce, recipient_nonce, sender_key)


@dataclass(frozen=True)
class Message:
    """A PKIMessage as it came. Nothing in it has been checked, and no signature covers `certificates`."""

    raw: bytes
    header: Header
    raw_header: bytes
    body: der.Node
    protection: bytes | None
    certificates: tuple[Certificate, ...]

    @classmethod
    def read(cls, data: bytes) -> "Message":
        fields = der.read(data, max_size=MAX_SIZE).fields()
        header, body = fields.take(), fields.take()
        protection, extra = fields.optional(der.context(0)), fields.optional(der.context(1))
        fields.finish()
        return cls(
            data,
            Header.read(header),
            header.raw,
            body,
            protection.inner().bits() if protection else None,
            tuple(Certificate(member.raw) for member in extra.inner().members()) if extra else (),
        )

    def signed_by(self, certificate: Certificate) -> bool:
        """Whether senderKID names the certificate's key, and that key signed the ProtectedPart."""
        key, protected_part = certificate.public_key, der.sequence(self.raw_header, self.body.raw)
        try:
            named = key.identifier == self.header.sender_key
            return named and key.verifies(self.protection or b"", protected_part, RSA_SHA256)
        except BadInput:
            return False

    def content(self, kind: Body) -> der.Node:
        return self.body.expect(der.context(kind)).inner()

    def info(self, kind: Body, oid: str) -> der.Node:
        """The infoValue of a general message that has just one, of type `oid`."""
        fields = only(self.content(kind)).fields()
        found, value = fields.take().oid(), fields.take()
        fields.finish()
        if found != oid:
            raise der.malformed(tr("infoType is {found}, not {oid}", found=found, oid=oid))
        return value


def only(node: der.Node) -> der.Node:
    """The single member of a SEQUENCE."""
    fields = node.fields()
    member = fields.take()
    fields.finish()
    return member


def write_info(kind: Body, oid: str, value: bytes) -> bytes:
    return der.explicit(kind, der.sequence(der.sequence(der.oid(oid), value)))


def write_algorithm(oid: str) -> bytes:
    return der.sequence(der.oid(oid), der.null())


def write_negotiation() -> bytes:
    return der.sequence(der.sequence(*map(write_algorithm, ALGORITHMS)))


def read_negotiation(node: der.Node) -> list[tuple[str, ...]]:
    return [tuple(part.fields().take().oid() for part in key.members()) for key in node.members()]


def read_status(node: der.Node) -> int:
    """The status in a PKIStatusInfo."""
    status = node.fields().take().integer()
    if status not in (ACCEPTED, REJECTED):
        raise der.malformed(tr("PKIStatus is neither 0 nor 2"))
    return status
