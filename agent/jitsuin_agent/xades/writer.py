"""Writing one ds:Signature (XML-DSig, 3.1, and handbook II, 3.2).

Inclusive canonicalisation depends on where an element stands. So each digest is taken from a draft in its
place, by the code that verifies.
"""

import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.cms import require_at_most
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.signer import Signer, signing_certificate
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.xades import identifiers, properties
from jitsuin_agent.xades.editing import require_unbroken, stamp_content
from jitsuin_agent.xades.imprints import imprint
from jitsuin_agent.xades.options import Packaging, SignOptions
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import MAX_REFERENCES, Reference, Signature, signature_elements
from jitsuin_agent.xades.xml.c14n import Method
from jitsuin_agent.xades.xml.document import Document
from jitsuin_agent.xades.xml.encoding import Reading
from jitsuin_agent.xades.xml.markup import Markup, optional, tag
from jitsuin_agent.xades.xml.parsing import shown

_ID = re.compile(r"\w[\w.-]{0,127}")


@dataclass(frozen=True)
class Target:
    """One thing to sign. A same-document target that is not decoded is canonicalised last."""

    uri: str
    media_type: str = ""
    type: str | None = None
    enveloped: bool = False
    subtract: str = ""
    """An XPath of subtrees to leave out. This signature is among them, so it takes no enveloped transform."""
    base64: bool = False
    embedded: bytes | None = None
    """The content of a ds:Object to write, whose Id is in `uri`."""
    states_type: bool = False
    """It is an existing ds:Object whose MimeType is `media_type`."""


def check(options: SignOptions, extender: Extender | None) -> None:
    """Refuse what would fail with any key and any document."""
    asked = options.properties
    if options.signature_id and not _ID.fullmatch(options.signature_id):
        raise BadInput(
            "XML_ID_INVALID",
            tr(
                "{signature_id} cannot be an Id. Use up to 128 letters, digits, dots and hyphens.",
                signature_id=shown(options.signature_id),
            ),
            field="signature_id",
        )
    if options.packaging is not Packaging.ENVELOPED:
        chosen = {
            "parent": options.parent,
            "element_ids": options.element_ids,
            "escape_ids": options.escape_ids,
            "allow_parallel": options.allow_parallel is not None,
            "reading": options.reading is not Reading.JIS,
        }
        if name := next((name for name, value in chosen.items() if value), None):
            raise option_conflict(tr("Only an enveloped signature takes `{name}`", name=name), name)
    if options.is_plain and asked != Properties():
        raise option_conflict(tr("Plain XML-DSig has no signed properties"), "properties")
    if options.level is Level.EPES and asked.policy is None:
        raise option_conflict(tr("EPES needs a signature policy"), "level")
    if options.timestamp_each_file and not asked.content_timestamp:
        raise option_conflict(
            tr("A time-stamp for each file needs content time-stamps"), "timestamp_each_file"
        )
    if options.level.has_timestamp or asked.content_timestamp:
        if extender is None:
            raise option_conflict(
                tr("A time-stamp needs a time-stamp authority, and none was given"), "level"
            )
        extender.require_ready(Level.T, ())
    properties.check(asked)


class Writer:
    """One signature by one key. Making a writer checks the request, before the key is used."""

    def __init__(
        self, signer: Signer, options: SignOptions, now: datetime, extender: Extender | None
    ) -> None:
        self._signer, self._options, self._now, self._extender = signer, options, now, extender
        self._certificate = signing_certificate(signer.chain, now)
        self._algorithm = options.algorithm or signer.public_key.signing_algorithm()
        self._method = Method(options.method)
        self._ds = "" if options.is_plain else "ds:"
        self.id = options.signature_id or f"signature-{secrets.token_hex(8)}"
        check(options, extender)
        if extender:
            extender.require_ready(options.level, signer.chain)

    def write(
        self,
        targets: Sequence[Target],
        contents: Sequence[Content],
        place: Callable[[Markup], Document],
        before: Document | None,
        *,
        data_in: Document | None = None,
    ) -> Markup:
        """`place` gives the document with a draft in it, and `before` is the one without.

        If `place` gives only an outline, `data_in` is the document that the targets are in.
        """
        require_at_most(len(targets) + 1, MAX_REFERENCES, tr("references"))
        if before and before.ids.has(self.id):
            raise BadInput(
                "XML_DUPLICATE_ID",
                tr("The document already has the ID {id}. Choose another.", id=shown(self.id)),
            )
        hash_ = self._algorithm.hash
        digests = [Digest(hash_, bytes(hash_.size))] * (len(targets) + 1)
        stamps: list[Markup] = []

        def draft() -> tuple[Signature, Resolver]:
            document = place(self._signature(targets, digests, stamps, b""))
            element = next(found for found in signature_elements(document) if found.get("Id") == self.id)
            return Signature(element), Resolver(document, contents)

        signature, resolver = draft()
        if before:
            require_unbroken(before, resolver.document)
        references = signature.references[: len(targets)]
        resolver = Resolver(data_in, contents) if data_in else resolver
        data = [resolver.octets(reference) for reference in references]
        digests[:-1] = [content.digest(hash_) for content in data]
        if self._options.level.is_archive and not all(content.has_data for content in data):
            raise BadInput(
                "CONTENT_NEEDED", tr("A XAdES archive time-stamp needs each file's bytes. Send them.")
            )
        if self._extender and self._options.properties.content_timestamp:
            stamps += self._content_stamps(references, resolver, self._extender)
        if not self._options.is_plain:
            if stamps or data_in:
                signature, resolver = draft()
            digests[-1] = resolver.octets(signature.references[-1]).digest(hash_)

        signature, resolver = draft()
        signed_info = bytes(resolver.canonical(signature.signed_info, self._method).data)
        value = self._signer.sign(signed_info, self._algorithm)
        key_type = self._signer.public_key.type
        value = identifiers.from_der(value, self._algorithm, key_type.bits if key_type else 0)
        return self._signature(targets, digests, stamps, value)

    def _content_stamps(
        self, references: list[Reference], resolver: Resolver, extender: Extender
    ) -> list[Markup]:
        def stamp(parts: list[Reference]) -> Markup:
            token = extender.stamp(imprint(parts, resolver, extender.hash, self._method, self._method))
            return stamp_content(token, self._method.kind)

        if not self._options.timestamp_each_file:
            return [tag("xades:AllDataObjectsTimeStamp", stamp(references))]
        return [
            tag(
                "xades:IndividualDataObjectsTimeStamp",
                tag("xades:Include", URI=f"#{reference.element.get('Id')}", referencedData="true"),
                stamp([reference]),
            )
            for reference in references
        ]

    def _signature(
        self, targets: Sequence[Target], digests: list[Digest], stamps: list[Markup], value: bytes
    ) -> Markup:
        ds, plain = self._ds, self._options.is_plain
        names = [f"{self.id}-reference-{number + 1}" for number in range(len(targets))]
        references = [
            self._reference(target, digest, None if plain else name)
            for target, digest, name in zip(targets, digests, names, strict=False)
        ]
        objects = [
            tag(
                f"{ds}Object",
                target.embedded,
                Id=target.uri[1:],
                MimeType=self._media_type(target),
                Encoding=identifiers.BASE64,
            )
            for target in targets
            if target.embedded is not None
        ]
        if not plain:
            own = Target(f"#{self.id}-properties", type=identifiers.SIGNED_PROPERTIES_TYPE)
            references.append(self._reference(own, digests[-1], None))
            pairs = zip(names, targets, strict=True)
            described = [
                properties.DataObject(name, self._media_type(found))
                for name, found in pairs
                if found.media_type
            ]
            objects.insert(0, tag("ds:Object", self._qualifying_properties(described, stamps)))
        signed_info = tag(
            f"{ds}SignedInfo",
            tag(f"{ds}CanonicalizationMethod", Algorithm=self._method.kind.value),
            tag(f"{ds}SignatureMethod", Algorithm=identifiers.signature_method(self._algorithm)),
            *references,
        )
        chain = self._signer.chain[:1] if self._options.egov else self._signer.chain
        certificates = (tag(f"{ds}X509Certificate", member.raw) for member in chain)
        return tag(
            f"{ds}Signature",
            signed_info,
            tag(f"{ds}SignatureValue", value, Id=None if plain else f"{self.id}-value"),
            tag(f"{ds}KeyInfo", tag(f"{ds}X509Data", *certificates)),
            *objects,
            **{"xmlns" if plain else "xmlns_ds": identifiers.DSIG},
            Id=self.id,
        )

    def _media_type(self, target: Target) -> str:
        """A ds:Object and its DataObjectFormat name the same one (ETSI EN 319 132-1, 5.2.4)."""
        hints = self._options.properties.content_hints
        return (
            hints.media_type if hints and hints.media_type and not target.states_type else target.media_type
        )

    def _reference(self, target: Target, digest: Digest, identifier: str | None) -> Markup:
        def transform(algorithm: str, content: Markup | None = None) -> Markup:
            return tag(f"{self._ds}Transform", content, Algorithm=algorithm)

        subtract = tag("XPath", target.subtract, xmlns=identifiers.XPATH_FILTER_2, Filter="subtract")
        transforms = optional(
            f"{self._ds}Transforms",
            transform(identifiers.ENVELOPED) if target.enveloped and not target.subtract else None,
            transform(identifiers.XPATH_FILTER_2, subtract) if target.subtract else None,
            transform(identifiers.BASE64) if target.base64 else None,
            transform(self._method.kind.value) if target.uri[:1] in ("", "#") and not target.base64 else None,
        )
        digest_markup = identifiers.write_digest(digest, self._ds)
        return tag(
            f"{self._ds}Reference", transforms, digest_markup, Id=identifier, Type=target.type, URI=target.uri
        )

    def _qualifying_properties(self, objects: list[properties.DataObject], stamps: list[Markup]) -> Markup:
        asked, baseline = self._options.properties, self._options.level.is_baseline
        signed = tag(
            "xades:SignedProperties",
            properties.write_signature_properties(
                asked, self._certificate, self._algorithm.hash, self._now, baseline=baseline
            ),
            properties.write_object_properties(asked, objects, stamps),
            Id=f"{self.id}-properties",
        )
        return tag(
            "xades:QualifyingProperties", signed, xmlns_xades=identifiers.XADES_132, Target=f"#{self.id}"
        )


def option_conflict(cause: str, field: str) -> BadInput:
    return BadInput("XML_OPTION_CONFLICT", tr("{cause}. Change the options.", cause=cause), field=field)
