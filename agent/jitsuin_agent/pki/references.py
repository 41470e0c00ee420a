"""References by digest to certificates and revocation data (RFC 5035, and RFC 5126, 6.2)."""

from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.names import Name


@dataclass(frozen=True)
class CertificateReference:
    """`issuer` and `serial` are None where the reference leaves them out."""

    digest: Digest
    issuer: Name | None = None
    serial: int | None = None
    is_garbled: bool = False
    """It has an issuer and serial number that cannot be read."""

    def matches(self, certificate: Certificate) -> bool:
        """The digest alone decides (ETSI EN 319 102-1, 5.2.3.4)."""
        return self.digest.algorithm.of(certificate.raw) == self.digest

    def misnames(self, certificate: Certificate) -> bool:
        """Whether it matches `certificate`, and gives another issuer or serial number."""
        try:
            named_rightly = self.serial in (None, certificate.serial) and (
                self.issuer is None or self.issuer.matches(certificate.issuer)
            )
        except BadInput:
            named_rightly = False
        return (self.is_garbled or not named_rightly) and self.matches(certificate)

    @classmethod
    def read(cls, node: der.Node, default: Hash = Hash.SHA1) -> "CertificateReference":
        """An ESSCertID or OtherCertID, or with SHA-256 as `default` an ESSCertIDv2."""
        fields = node.fields()
        first = fields.take()
        if first.tag == der.SEQUENCE and first.fields().optional(der.OID):
            digest = Digest(identifiers.read_hash(first), fields.take().octets())
        else:
            digest = read_other_hash(first, default)
        issuer_serial = fields.optional(der.SEQUENCE)
        fields.finish()
        if issuer_serial is None:
            return cls(digest)
        try:
            parts = issuer_serial.fields()
            return cls(digest, _directory_name(parts.take(der.SEQUENCE)), parts.take().integer())
        except BadInput:
            return cls(digest, is_garbled=True)


@dataclass(frozen=True)
class RevocationReference:
    """To a CRL or an OCSP answer. The digest of an answer may be of its whole or its basic form."""

    is_ocsp: bool
    digest: Digest | None
    issued_at: datetime | None = None
    """A CRL's thisUpdate or an answer's producedAt, where the reference gives it."""


def read_other_hash(node: der.Node, default: Hash = Hash.SHA1) -> Digest:
    """An OtherHash (RFC 5126, 5.7.3.3): a bare digest, or one with its algorithm."""
    if node.tag != der.SEQUENCE:
        return Digest(default, node.octets())
    fields = node.fields()
    return Digest(identifiers.read_hash(fields.take()), fields.take().octets())


def write_issuer_serial(certificate: Certificate) -> bytes:
    """An IssuerSerial (RFC 5035, 4), whose issuer is a GeneralNames and not a bare Name."""
    return der.sequence(der.sequence(der.explicit(4, certificate.issuer.raw)), certificate.serial_raw)


def _directory_name(names: der.Node) -> Name:
    for name in names.children:
        if name.tag == der.context(4):
            return Name(name.inner().raw)
    # Some producers write a bare Name where GeneralNames belongs.
    if all(name.tag == der.SET for name in names.children):
        return Name(names.raw)
    raise der.malformed(tr("the issuer at byte {start} has no directory name", start=names.start))
