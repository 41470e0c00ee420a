"""The signed properties (handbook I, 2.3.1 and 2.3.2), written and read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.properties import (
    Commitment,
    ContentHints,
    Properties,
    SignaturePolicy,
    SignerLocation,
)
from jitsuin_agent.xades import evidence
from jitsuin_agent.xades.identifiers import read_digest, write_digest
from jitsuin_agent.xades.structure import along, first
from jitsuin_agent.xades.xml.document import text_of
from jitsuin_agent.xades.xml.markup import Markup, optional, read_time, tag, write_time
from jitsuin_agent.xades.xml.parsing import Element, shown

_OID = re.compile(r"[0-2](\.(0|[1-9][0-9]*))+")
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:\S+")


@dataclass(frozen=True)
class DataObject:
    """One signed thing, for its DataObjectFormat."""

    reference_id: str
    media_type: str


def check(asked: Properties) -> None:
    """Refuse what XAdES lacks or cannot write."""
    if asked.content_identifier is not None or asked.content_reference is not None:
        raise _bad(tr("XAdES has no content identifier or content reference. Leave it out, or use CAdES"))
    if asked.policy:
        _write_policy(asked.policy)
    write_object_properties(
        asked, [DataObject("trial", asked.content_hints.media_type if asked.content_hints else "")], ()
    )


def write_signature_properties(
    asked: Properties, certificate: Certificate, hash_: Hash, now: datetime, *, baseline: bool
) -> Markup:
    """`baseline` chooses the V2 elements of ETSI EN 319 132-1 over those that the JIS profile names."""
    v2 = "V2" if baseline else ""
    roles = (tag("xades:ClaimedRole", role) for role in asked.claimed_roles)
    return tag(
        "xades:SignedSignatureProperties",
        tag("xades:SigningTime", write_time(now.replace(microsecond=0))),
        tag(f"xades:SigningCertificate{v2}", evidence.write_cert(certificate, hash_, baseline=baseline)),
        _write_policy(asked.policy) if asked.policy else None,
        _write_place(asked.location, baseline=baseline) if asked.location else None,
        optional(f"xades:SignerRole{v2}", optional("xades:ClaimedRoles", *roles)),
    )


def write_object_properties(
    asked: Properties, objects: Sequence[DataObject], stamps: Sequence[Markup]
) -> Markup | None:
    hints = asked.content_hints or ContentHints()
    formats = (
        tag(
            "xades:DataObjectFormat",
            optional("xades:Description", hints.description),
            _write_identifier("xades:ObjectIdentifier", hints.content_type) if hints.content_type else None,
            tag("xades:MimeType", found.media_type),
            ObjectReference=f"#{found.reference_id}",
        )
        for found in objects
    )
    commitments = (
        tag(
            "xades:CommitmentTypeIndication",
            _write_identifier(
                "xades:CommitmentTypeId", kind.uri if (kind := Commitment.find(name)) else name
            ),
            tag("xades:AllSignedDataObjects"),
        )
        for name in asked.commitments
    )
    return optional("xades:SignedDataObjectProperties", *formats, *commitments, *stamps)


def read_signing_time(signed: Element | None) -> datetime | None:
    return read_time(first(signed, "SignedSignatureProperties", "SigningTime"))


def read_properties(signed: Element | None) -> Properties:
    own, objects = first(signed, "SignedSignatureProperties"), first(signed, "SignedDataObjectProperties")
    policy, place = first(own, "SignaturePolicyIdentifier"), first(own, "SignatureProductionPlace")
    commitments = map(_read_identifier, along(objects, "CommitmentTypeIndication", "CommitmentTypeId"))
    form = first(objects, "DataObjectFormat")
    content_type = _read_identifier(first(form, "ObjectIdentifier"))
    hints = ContentHints(_text(form, "Description"), content_type, _text(form, "MimeType"))
    return Properties(
        policy=None if policy is None else _read_policy(first(policy, "SignaturePolicyId")),
        commitments=tuple(kind.value if (kind := Commitment.find(name)) else name for name in commitments),
        location=None if place is None else _read_place(place),
        claimed_roles=tuple(map(text_of, along(own, "SignerRole", "ClaimedRoles", "ClaimedRole"))),
        content_hints=None if form is None else hints,
    )


def _write_policy(policy: SignaturePolicy) -> Markup:
    if not policy.identifier:
        if policy != SignaturePolicy():
            raise _bad(tr("a signature policy's digest, address or notice needs its identifier"))
        return tag("xades:SignaturePolicyIdentifier", tag("xades:SignaturePolicyImplied"))
    if policy.digest is None:
        raise _bad(tr("a signature policy needs the digest of its document"))
    notice = optional("xades:SPUserNotice", optional("xades:ExplicitText", policy.notice))
    qualifiers = (
        optional("xades:SigPolicyQualifier", part) for part in (optional("xades:SPURI", policy.uri), notice)
    )
    named = tag(
        "xades:SignaturePolicyId",
        _write_identifier("xades:SigPolicyId", policy.identifier),
        tag("xades:SigPolicyHash", write_digest(policy.digest)),
        optional("xades:SigPolicyQualifiers", *qualifiers),
    )
    return tag("xades:SignaturePolicyIdentifier", named)


def _read_policy(element: Element | None) -> SignaturePolicy:
    hashed, qualifier = first(element, "SigPolicyHash"), ("SigPolicyQualifiers", "SigPolicyQualifier")
    try:
        digest = None if hashed is None else read_digest(hashed)
    except BadInput:
        digest = None
    return SignaturePolicy(
        _read_identifier(first(element, "SigPolicyId")),
        digest,
        _text(element, *qualifier, "SPURI"),
        _text(element, *qualifier, "SPUserNotice", "ExplicitText"),
    )


def _write_place(place: SignerLocation, *, baseline: bool) -> Markup | None:
    # Only the V2 element has a street address.
    return optional(
        "xades:SignatureProductionPlace" + ("V2" if baseline or place.postal_address else ""),
        optional("xades:City", place.locality),
        optional("xades:StreetAddress", "\n".join(place.postal_address)),
        optional("xades:StateOrProvince", place.state),
        optional("xades:PostalCode", place.postal_code),
        optional("xades:CountryName", place.country),
    )


def _read_place(place: Element) -> SignerLocation:
    street = _text(place, "StreetAddress")
    return SignerLocation(
        country=_text(place, "CountryName"),
        locality=_text(place, "City"),
        postal_address=tuple(street.split("\n")) if street else (),
        state=_text(place, "StateOrProvince"),
        postal_code=_text(place, "PostalCode"),
    )


def _write_identifier(name: str, value: str) -> Markup:
    if _OID.fullmatch(value):
        return tag(name, tag("xades:Identifier", f"urn:oid:{value}", Qualifier="OIDAsURN"))
    if not _URI.fullmatch(value):
        raise _bad(tr("{value} is not a known name, a dotted OID or a URI", value=shown(value)))
    return tag(name, tag("xades:Identifier", value))


def _read_identifier(element: Element | None) -> str:
    return re.sub("(?i)^urn:oid:", "", _text(element, "Identifier").strip())


def _text(parent: Element | None, *path: str) -> str:
    return text_of(first(parent, *path))


def _bad(cause: str) -> BadInput:
    return BadInput(
        "PROPERTY_INVALID",
        tr("A signed property cannot be written: {cause}.", cause=cause),
        field="properties",
    )
