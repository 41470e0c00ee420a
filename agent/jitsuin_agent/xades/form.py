"""Whether a signature has the form that XAdES prescribes, whatever its digests and its value say."""

from collections.abc import Iterator
from urllib.parse import unquote

from jitsuin._language import tr
from jitsuin_agent.pki.verdicts import Problem, indeterminate, invalid
from jitsuin_agent.xades.coverage import (
    Checked,
    data_references,
)
from jitsuin_agent.xades.identifiers import XADES_111
from jitsuin_agent.xades.structure import (
    Signature,
    named,
    property_name,
)
from jitsuin_agent.xades.xml.parsing import Element


def form_problems(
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
        # The properties are of an unknown version or form, or else they were moved from their place.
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
