"""Gathering the facts of each signature in an XML document. The validator in `pki.validation` decides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate
from jitsuin_agent.xades import evidence, levels, properties
from jitsuin_agent.xades.coverage import (
    as_indeterminate,
    as_problem,
    check_references,
    holds_whole,
    unsigned_parts,
)
from jitsuin_agent.xades.form import form_problems
from jitsuin_agent.xades.identifiers import read_method
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.signer_key import Bindings, check_key, read_bindings
from jitsuin_agent.xades.stamps import gather_stamps
from jitsuin_agent.xades.structure import (
    Signature,
    readable_signatures,
    signature_elements,
)
from jitsuin_agent.xades.xml.document import Document, local_name, read
from jitsuin_agent.xades.xml.encoding import Reading
from jitsuin_agent.xades.xml.parsing import Element, shown

_T = TypeVar("_T")


@dataclass(frozen=True)
class Opened:
    """A signature's facts, with the reading of the document that they come from."""

    facts: SignatureFacts
    element: Element
    resolver: Resolver


class SignedXml:
    """A document with signatures, numbered from 0 in document order, counter-signatures included."""

    def __init__(
        self, document: Document, contents: Sequence[Content], certificates: Sequence[Certificate] = ()
    ) -> None:
        self.resolver = Resolver(document, contents)
        self.elements = signature_elements(document)
        if not self.elements:
            if local_name(document.root) == "EvidenceRecord":
                raise BadInput(
                    "NOT_A_SIGNATURE", tr("The XML document is an evidence record, which is not supported.")
                )
            raise BadInput("NOT_A_SIGNATURE", tr("The XML document holds no signature."))
        self._certificates = certificates
        self._readable = readable = {found.element: found for found in readable_signatures(document)}
        self._parents = {child: found for found in readable.values() for child in found.counter_signatures()}
        self.signers = [number for number, found in enumerate(self.elements) if found not in self._parents]

    def open(self, number: int) -> Opened:
        """With the archive time-stamps of the signatures that cover this one, which protect it too."""
        opened = self._open_own(number)
        facts, held = opened.facts, frozenset(opened.facts.encodings())
        for other in self.covering(number, having="ArchiveTimeStamp"):
            outer = self._open_own(other).facts
            borrowed = (
                replace(stamp, protects=stamp.protects | held, is_borrowed=True)
                for stamp in outer.timestamps
                if stamp.kind is StampKind.ARCHIVE and stamp.imprint is Check.PASSED
            )
            facts = replace(facts, timestamps=(*facts.timestamps, *borrowed), data=facts.data + outer.data)
        return replace(opened, facts=facts)

    def covering(self, number: int, *, having: str = "") -> list[int]:
        """The other signers who signed all of this signature, and are `having` that unsigned property."""
        others = (
            (other, self._readable.get(self.elements[other])) for other in self.signers if other != number
        )
        return [
            other
            for other, outer in others
            if outer
            and (not having or outer.has(having))
            and holds_whole(outer, self.elements[number], self.resolver)
        ]

    def _open_own(self, number: int) -> Opened:
        opened = self._open(number, self.resolver)
        if opened.facts.intact is not Check.FAILED:
            return opened
        for resolver in self._other_readings if self._is_disputed() else ():
            other = self._open(number, resolver)
            if other.facts.intact is not Check.FAILED:
                note = Finding(
                    "XML_ENCODING_AMBIGUOUS",
                    tr(
                        "The signature holds when the characters are read the {reading} way. "
                        "Other programs read a yen sign, tilde or dash differently and will reject it.",
                        reading=resolver.document.reading.value,
                    ),
                )
                return replace(other, facts=replace(other.facts, findings=(*other.facts.findings, note)))
        return opened

    def find(self, identifier: str) -> int:
        """The number of the signature with this Id."""
        for number, element in enumerate(self.elements):
            if element.get("Id") == identifier:
                return number
        known = ", ".join(shown(element.get("Id", "")) for element in self.elements[:10])
        raise BadInput(
            "SIGNER_NOT_FOUND",
            tr(
                "No signature has the Id {identifier}. There are: {known}.",
                identifier=shown(identifier),
                known=known,
            ),
        )

    def data_around(self, number: int) -> ValidationData:
        """What the signatures that this one counter-signs hold, which serves it too."""
        data, element = ValidationData(), self.elements[number]
        while parent := self._parents.get(element):
            data, element = data + evidence.read_all_values(parent), parent.element
        return data

    def _is_disputed(self) -> bool:
        return self.resolver.document.encoding.is_disputed or self.resolver.read_disputed_encoding

    @cached_property
    def _other_readings(self) -> list[Resolver]:
        document = self.resolver.document
        others: Iterator[Document] = document.other_readings()
        if not document.encoding.is_disputed:
            others = (Document(document.data, other) for other in Reading if other is not document.reading)
        return [Resolver(other, self.resolver.contents) for other in others]

    def _open(self, number: int, resolver: Resolver) -> Opened:
        elements = signature_elements(resolver.document)
        parent = self._parents.get(self.elements[number])
        countersigned = Signature(elements[self.elements.index(parent.element)]) if parent else None
        known = (*self.data_around(number).certificates, *self._certificates)
        return Opened(_gather(elements[number], resolver, known, countersigned), elements[number], resolver)


def gather(
    data: bytes, contents: Sequence[Content] = (), certificates: Sequence[Certificate] = ()
) -> tuple[SignatureFacts, ...]:
    """The facts of each signer. `contents` are the detached files, and `certificates` may hold a signer's."""
    signed = SignedXml(read(data), contents, certificates)
    found = [signed.open(number).facts for number in signed.signers]
    unused = tuple(
        indeterminate(
            "CONTENT_NOT_COVERED",
            tr("No signature in the document refers to {content}.", content=shown(content.name)),
        )
        for content in contents
        if content not in signed.resolver.used and not signed.resolver.holds(content)
    )
    return tuple(replace(facts, problems=facts.problems + unused) for facts in found)


def level_of(
    data: bytes, contents: Sequence[Content], certificates: Sequence[Certificate], signature_id: str
) -> Level:
    """The level of the signature with this Id, or else of the first signer whom no other covers."""
    signed = SignedXml(read(data), contents, certificates)
    outermost = next((number for number in signed.signers if not signed.covering(number)), signed.signers[0])
    return signed.open(signed.find(signature_id) if signature_id else outermost).facts.level


def _gather(
    element: Element, resolver: Resolver, others: Sequence[Certificate], parent: Signature | None
) -> SignatureFacts:
    try:
        return _read(Signature(element), resolver, others, parent)
    except BadInput as error:
        return SignatureFacts.unreadable(Format.XADES, element.get("Id", ""), as_problem(error))


def _read(
    signature: Signature, resolver: Resolver, others: Sequence[Certificate], parent: Signature | None
) -> SignatureFacts:
    checked = check_references(signature, resolver)
    direct = checked[: len(signature.references)]
    # Anyone could have written properties that this signature does not cover, so they are not even reported.
    is_signed = any(found.is_all_of(signature.signed_properties) for found in direct)
    signed = signature.signed_properties if is_signed else None
    data = evidence.read_all_values(signature)
    known = (*data.certificates, *others)
    key_info_signed = any(found.is_all_of(signature.key_info) for found in direct)
    problems = [found.problem for found in checked if found.problem]

    def attempt(
        reader: Callable[[], _T], otherwise: _T, meaning: Callable[[BadInput], Problem] = as_indeterminate
    ) -> _T:
        """A property that cannot be read is a problem of its own, and leaves the signature intact."""
        try:
            return reader()
        except BadInput as error:
            problems.append(meaning(error))
            return otherwise

    bindings = attempt(lambda: read_bindings(signed), Bindings(), as_problem)
    key = check_key(signature, resolver, known, bindings=bindings, key_info_signed=key_info_signed)
    # XML-DSig, 5.1: a Manifest's files that are not at hand leave the signature itself intact.
    manifest_failures = {found.covered.matches for found in checked} & {Check.FAILED}
    claims = properties.read_properties(signed)
    problems += [key.problem] if key.problem else []
    problems += form_problems(signature, direct, parent, is_signed=is_signed)
    return SignatureFacts(
        format=Format.XADES,
        level=levels.level_of(
            signature, has_policy=claims.policy is not None, bound=key.binding is not Check.UNKNOWN
        ),
        value=signature.value,
        signed_message=_signed_info(signature, resolver),
        certificate=key.certificate,
        intact=Check.all([key.value, *(found.covered.matches for found in direct), *manifest_failures]),
        binding=key.binding,
        algorithm=key.algorithm,
        hashes=tuple(dict.fromkeys(found.hash for found in checked if found.hash)),
        identifier=signature.id,
        claimed_time=properties.read_signing_time(signed),
        properties=claims,
        covers=tuple(found.covered for found in checked),
        certificate_references=attempt(lambda: evidence.read_chain_references(signature), ()),
        revocation_references=attempt(lambda: evidence.read_revocation_references(signature), ()),
        data=data,
        timestamps=gather_stamps(signature, signed, resolver),
        counter_signatures=tuple(
            _gather(child, resolver, known, signature) for child in signature.counter_signatures()
        ),
        problems=tuple(dict.fromkeys(problems)),
        findings=(
            *key.findings,
            *_unread(signature),
            *(() if parent else unsigned_parts(signature, checked, resolver)),
        ),
    )


def _signed_info(signature: Signature, resolver: Resolver) -> bytes:
    try:
        return bytes(resolver.canonical(signature.signed_info, read_method(signature.canonicalization)).data)
    except BadInput:
        return b""


def _unread(signature: Signature) -> list[Finding]:
    if not any("EvidenceRecord" in local_name(found) for found in signature.unsigned):
        return []
    message = tr("The signature has an evidence record, which is neither checked nor relied on.")
    return [Finding("ATTRIBUTE_NOT_CHECKED", message)]
