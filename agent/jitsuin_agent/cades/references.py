"""The complete-certificate-references and complete-revocation-references attributes (handbook I, 1.3)."""

from collections.abc import Iterator

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades import oids
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.identifiers import write_digest
from jitsuin_agent.pki.ocsp import OcspResponse, wrap
from jitsuin_agent.pki.references import (
    CertificateReference,
    RevocationReference,
    read_other_hash,
    write_issuer_serial,
)
from jitsuin_agent.pki.validation.facts import Evidence, Link
from jitsuin_agent.pki.writing import attribute


def write(signer: cms.SignerInfo, evidence: Evidence, algorithm: Hash) -> list[bytes]:
    """Whichever of the two attributes `signer` lacks. Neither refers to the signer's own certificate."""
    values = {
        oids.CERTIFICATE_REFERENCES: [
            _certificate(link.certificate, algorithm) for link in evidence.links[1:]
        ],
        oids.REVOCATION_REFERENCES: [_revocation(link, algorithm) for link in evidence.links],
    }
    return [
        attribute(oid, der.sequence(*members)) for oid, members in values.items() if not signer.unsigned(oid)
    ]


def _certificate(certificate: Certificate, algorithm: Hash) -> bytes:
    return der.sequence(write_digest(algorithm.of(certificate.raw)), write_issuer_serial(certificate))


def _revocation(link: Link, algorithm: Hash) -> bytes:
    crls = [_crl(Crl(raw), algorithm) for raw in link.crls]
    answers = [_ocsp(OcspResponse(raw), algorithm) for raw in link.ocsp_responses]
    return der.sequence(
        der.explicit(0, der.sequence(der.sequence(*crls))) if crls else b"",
        der.explicit(1, der.sequence(der.sequence(*answers))) if answers else b"",
    )


def _crl(crl: Crl, algorithm: Hash) -> bytes:
    issued, number = der.time(crl.this_update), b"" if crl.number is None else der.integer(crl.number)
    # The identifier is optional, and has room only for a UTCTime, which ends with 2049.
    identifier = der.sequence(crl.issuer.raw, issued, number) if issued[0] == der.UTC_TIME else b""
    return der.sequence(write_digest(algorithm.of(crl.raw)), identifier)


def _ocsp(response: OcspResponse, algorithm: Hash) -> bytes:
    produced_at = next(field for field in response.tbs.children if field.tag == der.GENERALIZED_TIME)
    identifier = der.sequence(response.responder_id, produced_at.raw)
    # ETSI EN 319 122-1, 5.4.2.1, prefers the whole OCSPResponse. This is the one that a stored basic form gives.
    return der.sequence(identifier, write_digest(algorithm.of(wrap(response.basic))))


def present(signer: cms.SignerInfo) -> bool:
    return bool(signer.unsigned(oids.CERTIFICATE_REFERENCES) and signer.unsigned(oids.REVOCATION_REFERENCES))


def read_certificates(signer: cms.SignerInfo) -> tuple[CertificateReference, ...]:
    nodes = [node for value in signer.unsigned(oids.CERTIFICATE_REFERENCES) for node in value.members()]
    cms.require_at_most(len(nodes), cms.MAX_CERTIFICATES, tr("references to certificates"))
    return tuple(map(CertificateReference.read, nodes))


def read_revocations(signer: cms.SignerInfo) -> tuple[RevocationReference, ...]:
    found: list[RevocationReference] = []
    for value in signer.unsigned(oids.REVOCATION_REFERENCES):
        for node in value.members():
            fields = node.fields()
            found += map(_read_crl, _listed(fields.optional(der.context(0))))
            found += map(_read_ocsp, _listed(fields.optional(der.context(1))))
            cms.require_at_most(
                len(found), cms.MAX_REVOCATION_VALUES, tr("or more references to revocation data")
            )
    return tuple(found)


def _listed(wrapper: der.Node | None) -> Iterator[der.Fields]:
    members = wrapper.inner().fields().take().members() if wrapper else ()
    return (member.fields() for member in members)


def _read_crl(fields: der.Fields) -> RevocationReference:
    digest, identifier = read_other_hash(fields.take()), fields.optional(der.SEQUENCE)
    return RevocationReference(False, digest, _second_field(identifier).time() if identifier else None)


def _read_ocsp(fields: der.Fields) -> RevocationReference:
    produced_at, hashed = _second_field(fields.take()).time(), fields.optional()
    return RevocationReference(True, read_other_hash(hashed) if hashed else None, produced_at)


def _second_field(node: der.Node) -> der.Node:
    fields = node.fields()
    fields.take()
    return fields.take()
