"""Gathering the facts of a signature's time-stamps."""

from collections.abc import Callable
from functools import cache

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.cms import require_at_most
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import StampFacts
from jitsuin_agent.pki.verdicts import Check, indeterminate
from jitsuin_agent.xades import evidence
from jitsuin_agent.xades.coverage import as_indeterminate
from jitsuin_agent.xades.identifiers import DS, XADES_111, read_method
from jitsuin_agent.xades.imprints import KINDS, imprint, readings
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import Reference, Signature, first, named, property_name
from jitsuin_agent.xades.xml.c14n import Method
from jitsuin_agent.xades.xml.document import split_name
from jitsuin_agent.xades.xml.markup import read_base64
from jitsuin_agent.xades.xml.parsing import Element

MAX_STAMPS = 256

_NO_TOKEN = indeterminate("XADES_FORM_UNSUPPORTED", tr("A time-stamp holds no RFC 3161 token."))
_OF_1_1_1 = indeterminate(
    "XADES_FORM_UNSUPPORTED", tr("The rules of XAdES 1.1.1 for time-stamps are not supported.")
)


def gather_stamps(
    signature: Signature, signed_properties: Element | None, resolver: Resolver
) -> tuple[StampFacts, ...]:
    before = [name for name, kind in KINDS.items() if kind.precedes_signature]
    elements = named(first(signed_properties, "SignedDataObjectProperties"), *before)
    elements += named(signature.unsigned_holder, *(KINDS.keys() - before))
    tokens: list[tuple[Element, Element | None]] = []
    for stamp in elements:
        tokens += [(stamp, token) for token in named(stamp, "EncapsulatedTimeStamp")] or [(stamp, None)]
    require_at_most(len(tokens), MAX_STAMPS, tr("time-stamps"))
    held_in = cache(evidence.encodings_in)
    return tuple(_gather(stamp, token, signature, resolver, held_in) for stamp, token in tokens)


def _gather(
    stamp: Element,
    encapsulated: Element | None,
    signature: Signature,
    resolver: Resolver,
    held_in: Callable[[Element], frozenset[bytes]],
) -> StampFacts:
    kind = KINDS[property_name(stamp)]
    if encapsulated is None:
        return StampFacts(kind, None, Check.UNKNOWN, problems=(_NO_TOKEN,))
    try:
        token = Token(read_base64(encapsulated))
    except BadInput as error:
        return StampFacts.unreadable(kind, error.message)
    if token.hash is None:
        return StampFacts(kind, token, Check.UNKNOWN)
    try:
        method = read_method(stamp.find(f"{DS}CanonicalizationMethod"))
        for parts in readings(stamp, signature, resolver):
            # ETSI canonicalises a reference's node-set by the stamp's method; many producers by the default.
            for data_method in dict.fromkeys((method, Method())):
                if imprint(parts, resolver, token.hash, method, data_method).value == token.imprint:
                    held = (held_in(part) for part in parts if not isinstance(part, Reference))
                    return StampFacts(kind, token, Check.PASSED, frozenset[bytes]().union(*held))
    except BadInput as error:
        return StampFacts(kind, token, Check.UNKNOWN, problems=(as_indeterminate(error),))
    if split_name(stamp.tag)[0] == XADES_111:
        return StampFacts(kind, token, Check.UNKNOWN, problems=(_OF_1_1_1,))
    return StampFacts(kind, token, Check.FAILED)
