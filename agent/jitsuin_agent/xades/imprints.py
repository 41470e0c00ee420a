"""What each kind of time-stamp is over (handbook I, 2.3; ETSI EN 319 132-1, 5.2.8, 5.3, 5.5.2 and A.1.5)."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.cms import require_at_most
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.xades.identifiers import DS, XADES_141
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import MAX_REFERENCES, Reference, Signature, named, property_name
from jitsuin_agent.xades.xml.c14n import Method
from jitsuin_agent.xades.xml.document import split_name
from jitsuin_agent.xades.xml.markup import malformed
from jitsuin_agent.xades.xml.parsing import Element

Part: TypeAlias = Element | Reference
"""An element stands for its canonical form, and a reference for its transformed data."""

KINDS = {
    "AllDataObjectsTimeStamp": StampKind.ALL_DATA_OBJECTS,
    "IndividualDataObjectsTimeStamp": StampKind.INDIVIDUAL_DATA_OBJECTS,
    "SignatureTimeStamp": StampKind.SIGNATURE,
    "SigAndRefsTimeStamp": StampKind.X1,
    "RefsOnlyTimeStamp": StampKind.X2,
    "ArchiveTimeStamp": StampKind.ARCHIVE,
}
_REFERENCE_LISTS = (
    "CompleteCertificateRefs",
    "CompleteRevocationRefs",
    "AttributeCertificateRefs",
    "AttributeRevocationRefs",
)


def implicit_parts(
    kind: StampKind, signature: Signature, earlier: Sequence[Element], resolver: Resolver, namespace: str
) -> list[Part]:
    """What a stamp in `namespace` covers when the unsigned properties `earlier` come before it."""
    if kind is StampKind.ALL_DATA_OBJECTS:
        return [reference for reference in signature.references if not reference.is_to_properties]
    if kind is StampKind.SIGNATURE:
        return [signature.value_element]
    if kind is StampKind.X1:
        names = ("SignatureTimeStamp", *_REFERENCE_LISTS)
        return [signature.value_element, *(found for found in earlier if property_name(found) in names)]
    if kind is StampKind.X2:
        return [found for found in earlier if property_name(found) in _REFERENCE_LISTS]
    left_out = {None if signature.qualifying is None else signature.qualifying.getparent()}
    if namespace != XADES_141:
        left_out |= {_target(reference, resolver) for reference in signature.references}
    return [
        *signature.references,
        signature.signed_info,
        signature.value_element,
        *([] if signature.key_info is None else [signature.key_info]),
        *earlier,
        *(found for found in signature.objects if found not in left_out),
    ]


def readings(stamp: Element, signature: Signature, resolver: Resolver) -> list[list[Part]]:
    """Each input that a producer may have hashed for `stamp`. All hold what its kind must cover."""
    kind, namespace = KINDS[property_name(stamp)], split_name(stamp.tag)[0]
    includes = named(stamp, "Include")
    require_at_most(len(includes), 2 * MAX_REFERENCES, tr("Include elements in one time-stamp"))
    included = [_included(include, resolver) for include in includes]
    if kind is StampKind.INDIVIDUAL_DATA_OBJECTS:
        if not included or not set(included) <= set(signature.references):
            raise BadInput(
                "XADES_FORM_UNSUPPORTED",
                tr("A content time-stamp includes something other than signed data."),
            )
        return [included]
    earlier = [] if kind.precedes_signature else signature.unsigned[: signature.unsigned.index(stamp)]
    usual = implicit_parts(kind, signature, earlier, resolver, namespace)
    found = [usual]
    if included:
        # XAdES 1.2.2 lists everything, and the distributed case of 1.3.2 lists the unsigned properties.
        needed = {part for part in usual if kind is not StampKind.ARCHIVE or isinstance(part, Reference)}
        if kind is StampKind.ARCHIVE:
            needed |= {signature.signed_info, signature.value_element}
        if needed <= set(included):
            found.insert(0, included)
        before = set(earlier)
        listed = [part for part in included if not isinstance(part, Reference) and part in before]
        if kind is StampKind.ARCHIVE or set(listed) >= set(usual) & before:
            found.append(implicit_parts(kind, signature, listed, resolver, namespace))
    if kind is StampKind.ARCHIVE and namespace != XADES_141:
        found.append(implicit_parts(kind, signature, earlier, resolver, XADES_141))
    return found


def imprint(
    parts: Iterable[Part], resolver: Resolver, hash_: Hash, method: Method, data_method: Method
) -> Digest:
    """`data_method` canonicalises the references whose transforms leave a node-set."""
    state = hashlib.new(hash_.value)
    pieces = [
        resolver.octets(part, data_method)
        if isinstance(part, Reference)
        else resolver.canonical(part, method)
        for part in parts
    ]
    if len(pieces) == 1:
        return pieces[0].digest(hash_)
    for piece in pieces:
        state.update(piece.data)
    return Digest(hash_, state.digest())


def _included(include: Element, resolver: Resolver) -> Part:
    uri = include.get("URI", "")
    if not uri.startswith("#"):
        raise BadInput("XADES_FORM_UNSUPPORTED", tr("A time-stamp includes properties of another document."))
    element = resolver.target(uri).apex
    if element is None:
        raise malformed(tr("a time-stamp's Include names no element"))
    if element.tag == f"{DS}Reference" and include.get("referencedData") in ("true", "1"):
        return Reference.read(element)
    return element


def _target(reference: Reference, resolver: Resolver) -> Element | None:
    return None if reference.is_outside else resolver.resolve(reference).target
