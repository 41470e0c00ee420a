"""Adding to a document without breaking a signature or time-stamp that is already there."""

from collections.abc import Callable
from typing import TypeAlias
from weakref import WeakKeyDictionary

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput, Unsuitable
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.xades.coverage import as_problem, check_references
from jitsuin_agent.xades.identifiers import DSIG, XADES_132, XADES_141
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import Signature, along, first, property_name, readable_signatures
from jitsuin_agent.xades.xml.c14n import Canonicalization
from jitsuin_agent.xades.xml.document import Document
from jitsuin_agent.xades.xml.markup import Markup, tag
from jitsuin_agent.xades.xml.parsing import Element, shown

_NAMESPACES = {"ds": DSIG, "xades": XADES_132, "xades141": XADES_141}

_Fingerprints: TypeAlias = dict[tuple[str, bytes, int], Digest | None]
"""By signature and reference. None stands for one whose transforms cannot be run."""
# Each step of an extension is the "before" of the next.
_KNOWN: WeakKeyDictionary[Document, _Fingerprints] = WeakKeyDictionary()


def stamp_content(token: Token, canonicalization: Canonicalization) -> Markup:
    """The inside of any time-stamp property."""
    method = tag("ds:CanonicalizationMethod", Algorithm=canonicalization.value)
    return Markup(method + tag("xades:EncapsulatedTimeStamp", token.raw))


def unsigned_adder(document: Document, signature: Signature) -> Callable[[str, Markup | None], Document]:
    """A function that gives `document` with one more unsigned property, from its name and content."""
    if signature.qualifying is None or signature.namespace != XADES_132:
        found = (
            tr("is plain XML-DSig")
            if signature.qualifying is None
            else tr("is of a XAdES version before 1.3.2")
        )
        raise Unsuitable(
            "XADES_NOT_EXTENSIBLE",
            tr(
                "The signature {id} {found}, so nothing can be added. Sign again as XAdES.",
                id=shown(signature.id),
                found=found,
            ),
        )
    ladder = (signature.qualifying, signature.unsigned_wrapper, signature.unsigned_holder)
    existing = [element for element in ladder if element is not None]
    parent = existing[-1]
    missing = ("xades:UnsignedProperties", "xades:UnsignedSignatureProperties")[len(existing) - 1 :]
    require_unstamped(document, parent)

    def add(name: str, content: Markup | None) -> Document:
        outermost, *inner = (*missing, name)
        for wrapper in reversed(inner):
            content = tag(wrapper, content)
        declarations = {
            f"xmlns_{prefix}": uri
            for prefix, uri in _NAMESPACES.items()
            if parent.nsmap.get(prefix) != uri and f"<{prefix}:" in f"<{outermost}{content}"
        }
        markup = tag(outermost, content, **declarations)
        # The schema puts the signature's unsigned properties before those of the data objects.
        following = first(parent, "UnsignedDataObjectProperties") if missing else None
        return (
            document.append(parent, markup)
            if following is None
            else document.insert_before(following, markup)
        )

    return add


def require_unstamped(document: Document, place: Element) -> None:
    """Refuse to add inside `place` if another signature's time-stamp covers it."""
    lineage = {place, *place.iterancestors()}
    identifiers = {f"#{element.get('Id')}" for element in lineage}
    for signature in readable_signatures(document):
        inside = any(found in lineage and signature.qualifying not in lineage for found in signature.objects)
        for found in signature.unsigned:
            included = any(include.get("URI") in identifiers for include in along(found, "Include"))
            if included or (inside and property_name(found) == "ArchiveTimeStamp"):
                raise _would_break(
                    tr("a time-stamp of the signature {id} covers that place", id=shown(signature.id))
                )
            inside = inside or found in lineage


def require_unbroken(before: Document, after: Document) -> None:
    """Refuse `after` if a reference of `before` stands for other bytes in it."""
    old = _fingerprints(before)
    new = _fingerprints(after) if old else {}
    for (identifier, value, number), digest in old.items():
        if digest is None or new.get((identifier, value, number)) != digest:
            if digest is None:
                raise _would_break(
                    tr(
                        "the signature {identifier} may cover the place where it would go",
                        identifier=shown(identifier),
                    )
                )
            raise _would_break(
                tr(
                    "the signature {identifier} covers the place where it would go",
                    identifier=shown(identifier),
                )
            )


def _fingerprints(document: Document) -> _Fingerprints:
    if document in _KNOWN:
        return _KNOWN[document]
    resolver, found = Resolver(document), _Fingerprints()
    for signature in readable_signatures(document):
        for number, checked in enumerate(check_references(signature, resolver)):
            if checked.reference.is_outside:
                continue
            key = signature.id, signature.value, number
            try:
                found[key] = resolver.octets(checked.reference).digest(checked.hash or Hash.SHA256)
            except BadInput as error:
                as_problem(error)
                found[key] = None
    _KNOWN[document] = found
    return found


def _would_break(cause: str) -> Unsuitable:
    return Unsuitable(
        "XML_WOULD_BREAK_SIGNATURE",
        tr(
            "The addition would break what is already signed: {cause}. "
            "Add to the newest signature instead, or sign the file detached.",
            cause=cause,
        ),
    )
