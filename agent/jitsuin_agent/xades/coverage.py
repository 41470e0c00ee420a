"""Checking a signature's references (XML-DSig, 3.2.1), and saying exactly what they cover."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from urllib.parse import unquote

from jitsuin._language import join, tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.validation.facts import Covered
from jitsuin_agent.pki.verdicts import Check, Problem, Verdict, indeterminate, invalid
from jitsuin_agent.xades.identifiers import (
    BASE64,
    CANONICALIZATIONS,
    DS,
    ENVELOPED,
    algorithm_of,
    read_digest,
)
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import SIGNATURE, Reference, Signature, property_name, read_references
from jitsuin_agent.xades.xml.document import is_element, path_of, text_of
from jitsuin_agent.xades.xml.nodes import Kind, Node, NodeSet, attribute_name, scope_of
from jitsuin_agent.xades.xml.parsing import Element, NotWellFormed, shown

_OF_SIGNATURES = ("{http://www.w3.org/20", "{http://uri.etsi.org/01903/")
_REFUSALS = ("XML_DUPLICATE_ID", "TOO_LARGE", "SIGNATURE_LIMIT", "CONTENT_NEEDED")
_BREAKS = ("XML_SIGNATURE_MALFORMED", "XML_ID_NOT_FOUND", "CONTENT_MISMATCH")
_MAX_NAMED_PARTS = 8


def as_problem(error: BadInput) -> Problem:
    """What a failure to check one part means for its signature. Some failures refuse the whole file."""
    # What was signed as XML and is now ill formed was changed.
    is_broken = error.reason in _BREAKS or isinstance(error, NotWellFormed)
    return replace(as_indeterminate(error), verdict=Verdict.INVALID) if is_broken else as_indeterminate(error)


def as_indeterminate(error: BadInput) -> Problem:
    """Like `as_problem`, for a XAdES property. One that cannot be read leaves the signature indeterminate."""
    if error.reason in _REFUSALS:
        raise error
    return indeterminate(error.reason, error.message)


@dataclass(frozen=True)
class Checked:
    """One reference, checked."""

    reference: Reference
    covered: Covered
    problem: Problem | None
    hash: Hash | None
    selection: NodeSet | None
    selects_nothing: bool = False

    @property
    def apex(self) -> Element | None:
        return self.selection.apex if self.selection else None

    def is_all_of(self, element: Element | None) -> bool:
        """Whether this signs `element` with nothing filtered out."""
        plain = all(algorithm_of(transform) in CANONICALIZATIONS for transform in self.reference.transforms)
        return plain and element is not None and self.apex is element

    def may_cover(self, element: Element) -> bool:
        """Whether this signs `element` in any way at all, or cannot be followed far enough to tell."""
        if self.selection is None:
            return not self.reference.is_outside and self.covered.matches is not Check.FAILED
        return self.selection.reaches(element) and self.selection.passes(Node(Kind.MARKUP, element))


def check_references(signature: Signature, resolver: Resolver) -> list[Checked]:
    """Check the references of SignedInfo, and then those of each signed Manifest (5.1), which stands for its files."""
    checked = [_check(reference, resolver) for reference in signature.references]
    seen = set()
    for found in checked:
        apex = found.apex
        if apex is not None and apex not in seen and apex.tag in (f"{DS}Manifest", f"{DS}Object"):
            seen.add(apex)
            listed = apex.findall(f"{DS}Reference") + apex.findall(f"{DS}Manifest/{DS}Reference")
            checked += [_check(reference, resolver) for reference in read_references(listed)]
    return checked


def data_references(signature: Signature, checked: list[Checked]) -> list[Checked]:
    """The references that are not to the signature's own properties or keys."""
    own = {signature.signed_properties, signature.key_info} - {None}
    return [found for found in checked if found.apex not in own and not found.reference.is_to_properties]


def unsigned_parts(signature: Signature, checked: list[Checked], resolver: Resolver) -> list[Finding]:
    """A warning if the document holds data that a reader might wrongly take for signed."""
    selections = [found.selection for found in checked if found.selection]

    def is_signed(node: Node, holder: Element) -> bool:
        return any(nodes.reaches(holder) and nodes.passes(node) for nodes in selections)

    whole = {
        resolver.document.root if nodes.apex is None else nodes.apex
        for nodes in selections
        if not nodes.filters and all(removed.tag == SIGNATURE for removed in nodes.removed)
    }

    around_signed = {
        above for nodes in selections if nodes.apex is not None for above in nodes.apex.iterancestors()
    }
    is_filtered = any(nodes.filters for nodes in selections)

    def parts(element: Element) -> Iterator[str]:
        """The largest ones that hold data and nothing signed."""
        if element in whole or element.tag == SIGNATURE or element is signature.qualifying:
            return
        children, is_object = [child for child in element if is_element(child)], element.tag == f"{DS}Object"
        inner = (part for child in children for part in parts(child))
        texts = [Node(Kind.TAIL, child) for child in element] + [Node(Kind.TEXT, element)]
        has_text = any(node.value.strip() and not is_signed(node, element) for node in texts)
        attributes = [] if is_object else [Node(Kind.ATTRIBUTE, element, key) for key in element.attrib]
        keys = [node.key for node in attributes if node.value.strip() and not is_signed(node, element)]
        is_mixed = element in around_signed or bool(children and (is_filtered or is_object))
        if is_mixed or is_signed(Node(Kind.MARKUP, element), element):
            yield from inner
            yield from [f"{path_of(element)}/text()"] if has_text else []
            yield from (
                f"{path_of(element)}/@{attribute_name(element, key, scope_of(element))}" for key in keys
            )
        elif has_text or keys or not children or any(inner):
            yield path_of(element)

    # A signature has unsigned places, where a reader that searches by name would find what was put there.
    foreign = (
        child
        for holder in signature.element.iter("*")
        if _is_of_signatures(holder) and holder not in signature.objects
        for child in holder.iterchildren("*")
        if not _is_of_signatures(child)
    )
    found = (
        part for top in chain((resolver.document.root, *signature.objects), foreign) for part in parts(top)
    )
    names = list(dict.fromkeys(islice(found, _MAX_NAMED_PARTS + 1)))
    if not names:
        return []
    listed = ", ".join(map(shown, names[:_MAX_NAMED_PARTS])) + (", …" if names[_MAX_NAMED_PARTS:] else "")
    return [
        Finding(
            "XML_PARTLY_SIGNED",
            tr("This signature does not cover {listed}. Rely only on what it covers.", listed=listed),
        )
    ]


def holds_whole(signature: Signature, element: Element, resolver: Resolver) -> bool:
    """Whether a reference of `signature` takes in all of `element`, as when one signature covers another."""
    for reference in signature.references:
        if reference.is_outside or any(algorithm_of(found) == BASE64 for found in reference.transforms):
            continue
        try:
            nodes = resolver.resolve(reference).selection
        except BadInput:
            continue
        is_inside = nodes and not nodes.filters and nodes.reaches(element)
        if nodes and is_inside and not any(element in removed.iterancestors() for removed in nodes.removed):
            return True
    return False


def _is_of_signatures(element: Element) -> bool:
    return str(element.tag).startswith(_OF_SIGNATURES)


def _check(reference: Reference, resolver: Resolver) -> Checked:
    name = unquote(reference.uri or "") or (
        tr("the whole document") if reference.uri == "" else tr("an unnamed file")
    )
    problem = hash_ = selection = None
    selects_nothing = False
    try:
        digest = read_digest(reference.element)
        hash_, selection = digest.algorithm, resolver.resolve(reference).selection
        content = resolver.octets(reference)
        decoded = any(algorithm_of(transform) == BASE64 for transform in reference.transforms)
        selects_nothing = content.size == 0 and bool(reference.transforms) and not decoded
        if content.digest(hash_) != digest:
            what = (
                shown(name)
                if reference.uri
                else tr("The whole document")
                if reference.uri == ""
                else tr("An unnamed file")
            )
            problem = invalid(
                "CONTENT_MISMATCH", tr("{what} is not what was signed, or was changed.", what=what)
            )
    except BadInput as error:
        problem = as_problem(error)
    if problem and selection is None and not reference.is_outside:
        selection = _untransformed(reference, resolver)
    details = [_describe(transform) for transform in reference.transforms]
    if selection and selection.apex is not None:
        kind = (
            tr("the signed properties")
            if property_name(selection.apex) == "SignedProperties"
            else tr("the element")
        )
        details.insert(0, tr("{kind} at {path}", kind=kind, path=path_of(selection.apex)))
    covered = Covered(name, Check.given(problem), join(", ", details))
    return Checked(reference, covered, problem, hash_, selection, selects_nothing)


def _untransformed(reference: Reference, resolver: Resolver) -> NodeSet | None:
    """What a reference that could not be checked points at, so that one fault is not reported as two."""
    try:
        return resolver.target(reference.uri or "")
    except BadInput:
        return None


def _describe(transform: Element) -> str:
    name = algorithm_of(transform)
    if name in CANONICALIZATIONS:
        return ""
    if name in (ENVELOPED, BASE64):
        return tr("without this signature") if name == ENVELOPED else tr("decoded from base64")
    filters = [
        f"{holder.get('Filter', 'where')} {' '.join(text_of(holder).split())[:300]}"
        for holder in transform.findall("{*}XPath")[:8]
    ]
    return (
        tr("filtered: {filters}", filters="; ".join(filters))
        if filters
        else tr("transformed by {name}", name=shown(name))
    )
