"""Gathering the facts of each signature in an XML document. The validator in `pki.validation` decides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar
from urllib.parse import unquote

from jitsuin._language import tr
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate, invalid
from jitsuin_agent.xades import evidence, properties
from jitsuin_agent.xades.coverage import (
    Checked,
    as_doubt,
    as_problem,
    check_references,
    data_references,
    holds_whole,
    unsigned_parts,
)
from jitsuin_agent.xades.identifiers import XADES_111, XADES_141, read_method
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.signer_key import Bindings, check_key, read_bindings
from jitsuin_agent.xades.stamps import gather_stamps
from jitsuin_agent.xades.structure import (
    Signature,
    named,
    property_name,
    readable_signatures,
    signature_elements,
)
from jitsuin_agent.xades.xml.document import Document, local_name, read, split_name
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
    """That of the signature with this Id, or else of the first signer whom no other covers."""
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
    # Properties that this signature does not cover are anyone's, so they are not even reported.
    is_signed = any(found.is_all_of(signature.signed_properties) for found in direct)
    signed = signature.signed_properties if is_signed else None
    data = evidence.read_all_values(signature)
    known = (*data.certificates, *others)
    key_info_signed = any(found.is_all_of(signature.key_info) for found in direct)
    problems = [found.problem for found in checked if found.problem]

    def attempt(
        reader: Callable[[], _T], otherwise: _T, meaning: Callable[[BadInput], Problem] = as_doubt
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
    problems += _form_problems(signature, direct, parent, is_signed=is_signed)
    return SignatureFacts(
        format=Format.XADES,
        level=_level(signature, has_policy=claims.policy is not None, bound=key.binding is not Check.UNKNOWN),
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


def _form_problems(
    signature: Signature, checked: list[Checked], parent: Signature | None, *, is_signed: bool
) -> Iterator[Problem]:
    """Handbook I, 2.2.1 and 2.2.2: the properties are this signature's own, and it signs them."""
    if any(named(found, "QualifyingPropertiesReference") for found in signature.objects):
        yield _unsupported(
            tr("The signature keeps its properties in another document, which is not supported.")
        )
        return
    if signature.namespace == XADES_111:
        yield _unsupported(tr("The signature uses XAdES 1.1.1, which is not supported."))
        return
    yield from _property_problems(signature, checked, is_signed=is_signed)
    target = None if signature.qualifying is None else unquote(signature.qualifying.get("Target", ""))
    if target is not None and target.removeprefix("#") != signature.id:
        if target and "xpointer(" not in target:
            yield invalid(
                "XADES_PROPERTIES_TARGET", tr("The properties name another signature as their target.")
            )
        else:
            yield _unsupported(
                tr("The properties do not name their signature by its Id, which is not supported.")
            )
    if parent and not any(found.is_all_of(parent.value_element) for found in checked):
        if any(found.may_cover(parent.value_element) for found in checked):
            yield _unsupported(
                tr(
                    "The counter-signature refers to its signature's value indirectly, which is not supported."
                )
            )
        else:
            yield invalid(
                "COUNTER_SIGNATURE_UNBOUND", tr("The counter-signature does not sign the signature it is in.")
            )
    if all(found.selects_nothing for found in data_references(signature, checked)):
        yield invalid("XML_NOTHING_SIGNED", tr("The signature covers no content."))


def _property_problems(signature: Signature, checked: list[Checked], *, is_signed: bool) -> Iterator[Problem]:
    own = signature.signed_properties
    others = [
        found
        for found in checked
        if not found.is_all_of(own)
        and (found.reference.is_to_properties or _is_properties(found.apex, signature))
    ]
    if not others and (is_signed or own is None):
        return
    if own is None:
        # They are of an unknown version or form, unless they were moved from their place.
        is_shown = any(
            signature.element not in found.apex.iterancestors()
            or (signature.qualifying is not None and _is_properties(found.apex, signature))
            for found in others
            if found.apex is not None
        )
    else:
        is_shown = not any(found.may_cover(own) for found in others or checked)
    if is_shown:
        yield invalid(
            "XADES_PROPERTIES_NOT_SIGNED", tr("The signature's properties are not those that it signed.")
        )
    else:
        yield _unsupported(
            tr(
                "The signed properties are of an unknown version, or are not referred to whole by their own "
                "Id. That is not supported."
            )
        )


def _is_properties(element: Element | None, signature: Signature) -> bool:
    if element is None or property_name(element) != "SignedProperties":
        return False
    return signature.element in element.iterancestors()


def _unsupported(message: str) -> Problem:
    return indeterminate("XADES_FORM_UNSUPPORTED", message)


def _unread(signature: Signature) -> list[Finding]:
    if not any("EvidenceRecord" in local_name(found) for found in signature.unsigned):
        return []
    message = tr("The signature has an evidence record, which is neither checked nor relied on.")
    return [Finding("ATTRIBUTE_NOT_CHECKED", message)]


def _level(signature: Signature, *, has_policy: bool, bound: bool) -> Level:
    """The form that the properties present amount to."""
    has_references = signature.has("CompleteCertificateRefs") and signature.has("CompleteRevocationRefs")
    if archives := named(signature.unsigned_holder, "ArchiveTimeStamp"):
        return Level.A if has_references or split_name(archives[0].tag)[0] != XADES_141 else Level.LTA
    if not signature.has("SignatureTimeStamp"):
        if signature.qualifying is None or not bound:
            return Level.PLAIN
        return Level.EPES if has_policy else Level.BES
    if signature.has("CertificateValues", "RevocationValues"):
        return Level.XL if has_references else Level.LT
    if not has_references:
        return Level.T
    if stamps := named(signature.unsigned_holder, "SigAndRefsTimeStamp", "RefsOnlyTimeStamp"):
        return Level.X2 if property_name(stamps[-1]) == "RefsOnlyTimeStamp" else Level.X1
    return Level.C
