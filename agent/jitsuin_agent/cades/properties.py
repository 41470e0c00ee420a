"""The optional signed attributes (handbook I, 1.1.3.17 to 1.1.3.24), written and read."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.cades import oids
from jitsuin_agent.errors import BadInput, Finding, blame
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.properties import (
    Commitment,
    ContentHints,
    ContentReference,
    Properties,
    SignaturePolicy,
    SignerLocation,
)
from jitsuin_agent.pki.references import read_other_hash
from jitsuin_agent.pki.writing import attribute

MAX_NOTICE = 200
MAX_ADDRESS_LINES = 6

_POLICY_URI = "1.2.840.113549.1.9.16.5.1"
_POLICY_NOTICE = "1.2.840.113549.1.9.16.5.2"
_TITLE = "2.5.4.12"
_ROLE = "2.5.4.72"

_T = TypeVar("_T")


def write(properties: Properties, content_type: str, *, baseline: bool = False) -> list[bytes]:
    """The attributes for all but the content time-stamp. `baseline` picks the types of ETSI EN 319 122-1."""
    written = []
    if properties.policy:
        with blame("properties.policy"):
            written.append(attribute(oids.SIGNATURE_POLICY, _write_policy(properties.policy)))
    if len(properties.commitments) > 1:
        raise _unfit("commitments", tr("A CAdES signature has one commitment type. Choose one."))
    for name in properties.commitments:
        with blame("properties.commitments"):
            known = Commitment.find(name)
            written.append(
                attribute(oids.COMMITMENT_TYPE, der.sequence(der.oid(known.oid if known else name)))
            )
    if properties.location:
        written.append(attribute(oids.SIGNER_LOCATION, _write_location(properties.location)))
    if properties.claimed_roles:
        # The role attribute holds a URI, and so no Japanese. A title is any text.
        claimed = der.sequence(
            *(attribute(_TITLE, der.utf8_string(role)) for role in properties.claimed_roles)
        )
        kind = oids.SIGNER_ATTRIBUTES_V2 if baseline else oids.SIGNER_ATTRIBUTES
        written.append(attribute(kind, der.sequence(der.explicit(0, claimed))))
    if properties.content_hints:
        with blame("properties.content_hints"):
            written += _write_hints(properties.content_hints, content_type)
    if properties.content_identifier:
        written.append(attribute(oids.CONTENT_IDENTIFIER, der.octet_string(properties.content_identifier)))
    if reference := properties.content_reference:
        with blame("properties.content_reference"):
            parts = map(der.octet_string, (reference.content_identifier, reference.signature_value))
            written.append(
                attribute(oids.CONTENT_REFERENCE, der.sequence(der.oid(reference.content_type), *parts))
            )
    return written


def _unfit(field: str, message: str) -> BadInput:
    return BadInput("PROPERTY_INVALID", message, field=f"properties.{field}")


def _write_policy(policy: SignaturePolicy) -> bytes:
    if not policy.identifier or policy.digest is None:
        raise _unfit("policy", tr("A signature policy needs its identifier and the digest of its document."))
    if not policy.uri.isascii():
        raise _unfit("policy", tr("The policy's address must be ASCII. Percent-encode the other characters."))
    if len(policy.notice) > MAX_NOTICE:
        raise _unfit(
            "policy", tr("The policy's notice may have {limit} characters. Shorten it.", limit=MAX_NOTICE)
        )
    qualifiers = []
    if policy.uri:
        qualifiers.append(der.sequence(der.oid(_POLICY_URI), der.tlv(der.IA5_STRING, policy.uri.encode())))
    if policy.notice:
        qualifiers.append(der.sequence(der.oid(_POLICY_NOTICE), der.sequence(der.utf8_string(policy.notice))))
    return der.sequence(
        der.oid(policy.identifier.removeprefix("urn:oid:")),
        identifiers.write_digest(policy.digest),
        der.sequence(*qualifiers) if qualifiers else b"",
    )


def _write_location(location: SignerLocation) -> bytes:
    lines = [line for line in (location.postal_code, location.state, *location.postal_address) if line]
    if len(lines) > MAX_ADDRESS_LINES:
        raise _unfit(
            "location", tr("The postal address may have {limit} lines. Join some.", limit=MAX_ADDRESS_LINES)
        )
    if not (lines or location.country or location.locality):
        raise _unfit(
            "location", tr("The signer's location is empty. Give a country, a locality or an address.")
        )
    return der.sequence(
        der.explicit(0, der.utf8_string(location.country)) if location.country else b"",
        der.explicit(1, der.utf8_string(location.locality)) if location.locality else b"",
        der.explicit(2, der.sequence(*map(der.utf8_string, lines))) if lines else b"",
    )


def _write_hints(hints: ContentHints, content_type: str) -> Iterator[bytes]:
    description = hints.description or hints.media_type
    yield attribute(
        oids.CONTENT_HINTS,
        der.sequence(
            der.utf8_string(description) if description else b"", der.oid(hints.content_type or content_type)
        ),
    )
    if hints.media_type:
        yield attribute(oids.MIME_TYPE, der.utf8_string(hints.media_type))


class PropertyReader:
    """Reads what a signer claims. What cannot be read becomes a finding, as nothing is decided from it."""

    def __init__(self, signer: cms.SignerInfo) -> None:
        self._signer = signer
        self.findings: list[Finding] = []

    def signing_time(self) -> datetime | None:
        return self._one(cms.SIGNING_TIME, der.Node.time)

    def properties(self) -> Properties:
        hints = self._one(oids.CONTENT_HINTS, _read_hints)
        if media_type := self._one(oids.MIME_TYPE, _text):
            hints = replace(hints or ContentHints(), media_type=media_type)
        roles = self._all(oids.SIGNER_ATTRIBUTES, _read_roles) + self._all(
            oids.SIGNER_ATTRIBUTES_V2, _read_roles
        )
        return Properties(
            policy=self._one(oids.SIGNATURE_POLICY, _read_policy),
            commitments=tuple(self._all(oids.COMMITMENT_TYPE, _read_commitment)),
            location=self._one(oids.SIGNER_LOCATION, _read_location),
            claimed_roles=tuple(role for found in roles for role in found),
            content_hints=hints,
            content_identifier=self._one(oids.CONTENT_IDENTIFIER, der.Node.octets),
            content_reference=self._one(oids.CONTENT_REFERENCE, _read_reference),
            content_timestamp=bool(self._signer.signed(oids.CONTENT_TIMESTAMP)),
        )

    def _all(self, oid: str, read: Callable[[der.Node], _T]) -> list[_T]:
        try:
            return [read(value) for value in self._signer.signed(oid)]
        except BadInput as error:
            self._report(oid, error.message)
            return []

    def _one(self, oid: str, read: Callable[[der.Node], _T]) -> _T | None:
        values = self._all(oid, read)
        if len(values) > 1:
            self._report(oid, tr("It has {count} values, and may have one.", count=len(values)))
        return values[0] if len(values) == 1 else None

    def _report(self, oid: str, cause: str) -> None:
        self.findings.append(
            Finding(
                "PROPERTY_UNREADABLE",
                tr("The signed attribute {oid} is not shown. {cause}", oid=oid, cause=cause),
            )
        )


def _text(node: der.Node) -> str:
    return node.text(errors="replace")


def _read_policy(node: der.Node) -> SignaturePolicy:
    if node.tag == der.NULL:
        return SignaturePolicy()
    fields = node.fields()
    identifier, digest, uri, notice = fields.take().oid(), None, "", ""
    if hashed := fields.optional(der.SEQUENCE):
        # A producer that does not know the policy's digest writes a zero, or other filler.
        with suppress(BadInput):
            digest = read_other_hash(hashed)
    qualifiers = fields.optional(der.SEQUENCE)
    for qualifier in qualifiers.children if qualifiers else ():
        parts = qualifier.fields()
        kind = parts.take().oid()
        if kind == _POLICY_URI:
            uri = _text(parts.take())
        elif kind == _POLICY_NOTICE:
            notice = "".join(_text(part) for part in parts.take().members() if not part.constructed)
    return SignaturePolicy(identifier, digest, uri, notice)


def _read_commitment(node: der.Node) -> str:
    oid = node.fields().take().oid()
    known = Commitment.find(oid)
    return known.value if known else oid


def _read_location(node: der.Node) -> SignerLocation:
    fields = node.fields()
    country, locality, address = (fields.optional(der.context(number)) for number in range(3))
    return SignerLocation(
        _text(country.inner()) if country else "",
        _text(locality.inner()) if locality else "",
        tuple(map(_text, address.inner().members())) if address else (),
    )


def _read_roles(node: der.Node) -> list[str]:
    roles = []
    for choice in node.members():
        for claimed in map(
            cms.Attribute.read, choice.inner().members() if choice.tag == der.context(0) else ()
        ):
            for value in claimed.values:
                if claimed.oid == _ROLE and value.tag == der.SEQUENCE and value.children:
                    roles.append(value.children[-1].inner().content.decode(errors="replace"))
                else:
                    roles.append(_text(value))
    return roles


def _read_hints(node: der.Node) -> ContentHints:
    fields = node.fields()
    description = fields.optional(der.UTF8_STRING)
    return ContentHints(_text(description) if description else "", fields.take().oid())


def _read_reference(node: der.Node) -> ContentReference:
    fields = node.fields()
    return ContentReference(fields.take().oid(), fields.take().octets(), fields.take().octets())
