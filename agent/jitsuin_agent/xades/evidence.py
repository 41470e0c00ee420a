"""Certificates and revocation data, by reference and by value (handbook I, 2.3.4 and 2.3.6)."""

from collections.abc import Iterator

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.references import CertificateReference, RevocationReference, write_issuer_serial
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.xades.identifiers import DS, digest_spaces, read_digest, write_digest
from jitsuin_agent.xades.structure import Signature, along, first, named
from jitsuin_agent.xades.xml.document import local_name, text_of
from jitsuin_agent.xades.xml.markup import (
    Markup,
    decode_base64,
    optional,
    read_base64,
    read_time,
    tag,
    write_time,
)
from jitsuin_agent.xades.xml.parsing import Element

_CERTIFICATES = ("X509Certificate", "EncapsulatedX509Certificate")
_CRLS = ("X509CRL", "EncapsulatedCRLValue")
_OCSP = ("OCSPResponse", "EncapsulatedOCSPValue")
_HOLDERS = (
    "CertificateValues",
    "RevocationValues",
    "AttrAuthoritiesCertValues",
    "AttributeRevocationValues",
    "TimeStampValidationData",
    "AnyValidationData",
)
# The only attribute names that every reader of RFC 4514 must know.
_COMMON_LABELS = ("CN", "L", "ST", "O", "OU", "C", "street", "DC", "UID")


def read_all_values(signature: Signature) -> ValidationData:
    return read_values(signature.key_info, *named(signature.unsigned_holder, *_HOLDERS))


def read_values(*holders: Element | None) -> ValidationData:
    """What cannot be read cannot help, and is left out."""
    certificates, crls, answers = (
        tuple(
            dict.fromkeys(raw for holder in holders if holder is not None for raw in _decoded(holder, names))
        )
        for names in (_CERTIFICATES, _CRLS, _OCSP)
    )
    cms.require_at_most(len(certificates), cms.MAX_CERTIFICATES, tr("certificates"))
    cms.require_at_most(len(crls + answers), cms.MAX_REVOCATION_VALUES, tr("CRLs and OCSP answers"))
    return ValidationData(cms.readable_certificates(certificates), crls, answers)


def encodings_in(element: Element) -> frozenset[bytes]:
    """What a time-stamp over `element` protects."""
    return frozenset(
        _decoded(element, (*_CERTIFICATES, *_CRLS, *_OCSP, "EncapsulatedTimeStamp", "SignatureValue"))
    )


def write_certificate_values(data: ValidationData) -> Markup | None:
    values = (tag("xades:EncapsulatedX509Certificate", found.raw) for found in data.certificates)
    return Markup("".join(values)) or None


def write_revocation_values(data: ValidationData) -> Markup | None:
    crls = optional("xades:CRLValues", *(tag("xades:EncapsulatedCRLValue", raw) for raw in data.crls))
    answers = (tag("xades:EncapsulatedOCSPValue", raw) for raw in data.ocsp_responses)
    return Markup((crls or "") + (optional("xades:OCSPValues", *answers) or "")) or None


def read_certificate_references(parent: Element) -> list[CertificateReference]:
    """The digest and serial number of each Cert. An issuer as text has too many spellings to compare."""
    listed = named(parent, "Cert")
    cms.require_at_most(len(listed), cms.MAX_CERTIFICATES, tr("certificate references"))
    return [_read_cert(cert) for cert in listed]


def read_chain_references(signature: Signature) -> tuple[CertificateReference, ...]:
    lists = along(signature.unsigned_holder, "CompleteCertificateRefs", "CertRefs")
    return tuple(reference for listed in lists for reference in read_certificate_references(listed))


def write_cert(certificate: Certificate, hash_: Hash, *, baseline: bool = False) -> Markup:
    if baseline:
        issuer_serial = tag("xades:IssuerSerialV2", write_issuer_serial(certificate))
    else:
        issuer_serial = tag(
            "xades:IssuerSerial",
            tag("ds:X509IssuerName", _write_name(certificate.issuer)),
            tag("ds:X509SerialNumber", str(certificate.serial)),
        )
    return tag("xades:Cert", tag("xades:CertDigest", write_digest(hash_.of(certificate.raw))), issuer_serial)


def read_revocation_references(signature: Signature) -> tuple[RevocationReference, ...]:
    references = []
    for kind, time in (("CRL", "IssueTime"), ("OCSP", "ProducedAt")):
        for listed in along(signature.unsigned_holder, "CompleteRevocationRefs", f"{kind}Refs", f"{kind}Ref"):
            hashed, issued = first(listed, "DigestAlgAndValue"), first(listed, f"{kind}Identifier", time)
            digest = None if hashed is None else read_digest(hashed)
            references.append(RevocationReference(kind == "OCSP", digest, read_time(issued)))
    cms.require_at_most(len(references), cms.MAX_REVOCATION_VALUES, tr("revocation references"))
    return tuple(references)


def write_revocation_references(data: ValidationData, hash_: Hash) -> Markup:
    crls = optional("xades:CRLRefs", *(_write_crl_reference(Crl(raw), hash_) for raw in data.crls))
    answers = (_write_ocsp_reference(OcspResponse(raw), hash_) for raw in data.ocsp_responses)
    return Markup((crls or "") + (optional("xades:OCSPRefs", *answers) or ""))


def _decoded(holder: Element, names: tuple[str, ...]) -> Iterator[bytes]:
    for element in holder.iter(*(f"{{*}}{name}" for name in names)):
        if raw := decode_base64(text_of(element).encode()) if not element.findall("*") else None:
            yield raw


def _read_cert(cert: Element) -> CertificateReference:
    hashed, issuer_serial = first(cert, "CertDigest"), first(cert, "IssuerSerial")
    if hashed is None or not any(
        hashed.find(f"{space}DigestValue") is not None for space in digest_spaces(hashed)
    ):
        raise BadInput(
            "XADES_FORM_UNSUPPORTED", tr("A certificate is referred to in a form that is not supported.")
        )
    digest = read_digest(hashed)
    if issuer_serial is None:
        return CertificateReference(digest)
    try:
        if local_name(issuer_serial) == "IssuerSerial":
            return CertificateReference(
                digest, serial=int(text_of(issuer_serial.find(f"{DS}X509SerialNumber")))
            )
        identifier = der.sequence(der.octet_string(digest.value), read_base64(issuer_serial))
        return CertificateReference.read(der.read(identifier), digest.algorithm)
    except (ValueError, BadInput):
        return CertificateReference(digest, is_garbled=True)


def _write_crl_reference(crl: Crl, hash_: Hash) -> Markup:
    identifier = tag(
        "xades:CRLIdentifier",
        tag("xades:Issuer", _write_name(crl.issuer)),
        tag("xades:IssueTime", write_time(crl.this_update)),
        None if crl.number is None else tag("xades:Number", str(crl.number)),
    )
    return tag("xades:CRLRef", tag("xades:DigestAlgAndValue", write_digest(hash_.of(crl.raw))), identifier)


def _write_ocsp_reference(response: OcspResponse, hash_: Hash) -> Markup:
    responder = response.responder
    by = (
        tag("xades:ByName", _write_name(responder))
        if isinstance(responder, Name)
        else tag("xades:ByKey", responder)
    )
    identifier = tag(
        "xades:OCSPIdentifier",
        tag("xades:ResponderID", by),
        tag("xades:ProducedAt", write_time(response.produced_at)),
    )
    return tag(
        "xades:OCSPRef", identifier, tag("xades:DigestAlgAndValue", write_digest(hash_.of(response.raw)))
    )


def _write_name(name: Name) -> str:
    """RFC 4514, 2.3 and 2.4: any other attribute is its OID, and its encoding in hexadecimal."""

    def write(attribute: der.Node) -> str:
        text = str(Name(der.sequence(der.set_of(attribute.raw))))
        kind, value = attribute.children
        return text if text.partition("=")[0] in _COMMON_LABELS else f"{kind.oid()}=#{value.raw.hex()}"

    return ",".join("+".join(map(write, rdn.children)) for rdn in reversed(der.read(name.raw).children))
