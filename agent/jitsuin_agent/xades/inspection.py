"""What can be told about a file before it is verified."""

from contextlib import suppress
from dataclasses import dataclass

from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.facts import SignedXml
from jitsuin_agent.xades.identifiers import CANONICALIZATIONS, DS, algorithm_of, read_digest
from jitsuin_agent.xades.imprints import KINDS
from jitsuin_agent.xades.resolver import Resolver, file_name
from jitsuin_agent.xades.structure import Reference, Signature, property_name, signature_elements
from jitsuin_agent.xades.xml.c14n import Method, canonicalize
from jitsuin_agent.xades.xml.document import is_element, read
from jitsuin_agent.xades.xml.markup import decode_base64
from jitsuin_agent.xades.xml.nodes import NodeSet
from jitsuin_agent.xades.xml.parsing import Element

_OBJECT = f"{DS}Object"


@dataclass(frozen=True)
class NeededFile:
    """A detached file. Its name comes from the signature, so it must not be trusted as a path."""

    name: str
    hashes: frozenset[Hash]
    needs_bytes: bool
    """A transform or a time-stamp needs more than its digests."""


def needed_files(data: bytes) -> tuple[NeededFile, ...]:
    needed: dict[str, NeededFile] = {}
    for signature in signature_elements(read(data)):
        kinds = [KINDS[name] for found in signature.iter() if (name := property_name(found)) in KINDS]
        stamped = any(kind.is_archive or kind.precedes_signature for kind in kinds)
        for element in signature.iter(f"{DS}Reference"):
            with suppress(BadInput):
                if (reference := Reference.read(element)).is_outside:
                    name = file_name(reference.uri or "")
                    known = needed.get(name, NeededFile(name, frozenset(), needs_bytes=False))
                    hashes = known.hashes | {read_digest(element).algorithm}
                    needs_bytes = known.needs_bytes or stamped or bool(reference.transforms)
                    needed[name] = NeededFile(name, hashes, needs_bytes)
    return tuple(needed.values())


def enclosed_documents(data: bytes) -> list[bytes]:
    """What the signatures refer to inside their ds:Object elements, in the order of the references."""
    signed = SignedXml(read(data), ())
    resolver, documents = signed.resolver, dict[Element, bytes]()
    for signature in (Signature(signed.elements[number]) for number in signed.signers):
        for reference in (found for found in signature.references if not found.is_outside):
            target = resolver.resolve(reference).target
            if target is not None and target not in documents and _is_enclosed_document(target):
                documents[target] = _enclosed(reference, target, resolver)
    return list(documents.values())


def _is_enclosed_document(target: Element) -> bool:
    inside = _first_child(target) if target.tag == _OBJECT else target
    is_own_part = inside is not None and (property_name(inside) or str(inside.tag).startswith(DS))
    return not is_own_part and any(found.tag == _OBJECT for found in (target, *target.iterancestors()))


def _enclosed(reference: Reference, target: Element, resolver: Resolver) -> bytes:
    """The bytes that were signed, less a ds:Object round them."""
    if target.tag != _OBJECT or any(
        algorithm_of(step) not in CANONICALIZATIONS for step in reference.transforms
    ):
        return bytes(resolver.octets(reference).data)
    children = list(filter(is_element, target))
    text = "".join([target.text or "", *(node.tail or "" for node in target)]).encode()
    if len(children) == 1 and not text.strip():
        return canonicalize(NodeSet(resolver.document, children[0], comments=False), Method())
    if children:
        return bytes(resolver.octets(reference).data)
    decoded = decode_base64(text) if target.get("Encoding", "").lower().endswith("base64") else None
    return text if decoded is None else decoded


def _first_child(element: Element) -> Element | None:
    return next(filter(is_element, element), None)
