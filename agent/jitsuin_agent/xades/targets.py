"""Deciding what a new signature refers to, and where in a document it goes."""

from collections.abc import Sequence
from urllib.parse import quote

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.identifiers import DSIG
from jitsuin_agent.xades.options import SignOptions
from jitsuin_agent.xades.resolver import file_name
from jitsuin_agent.xades.structure import SIGNATURE
from jitsuin_agent.xades.writer import Target
from jitsuin_agent.xades.xml.document import Document, local_name, qualified_name
from jitsuin_agent.xades.xml.parsing import Element, shown

XML_MEDIA_TYPE = "application/xml"
ANY_MEDIA_TYPE = "application/octet-stream"


def outside(contents: Sequence[Content]) -> list[Target]:
    names = [file_name(quote(content.name, errors="replace")) for content in contents]
    if "" in names or len(set(names)) < len(names):
        raise BadInput(
            "CONTENT_NAME_INVALID",
            tr("An XML signature refers to a detached file by its name. Give each file a name of its own."),
            field="content",
        )
    return [
        Target(quote(name), content.media_type or ANY_MEDIA_TYPE)
        for name, content in zip(names, contents, strict=True)
    ]


def inside(document: Document, parent: Element, options: SignOptions) -> list[Target]:
    """The whole document or the chosen elements, for a signature that goes into `parent`."""
    targets = [
        element(_by_id(document, identifier, "element_ids"), fragment(identifier, options), parent, options)
        for identifier in dict.fromkeys(options.element_ids)
    ]
    return targets or [element(None, "", parent, options)]


def element(signed: Element | None, uri: str, parent: Element, options: SignOptions) -> Target:
    """The element that `uri` names, or with None the whole document."""
    lineage = [parent, *parent.iterancestors()]
    if signed is not None and signed not in lineage:
        return Target(uri, XML_MEDIA_TYPE)
    parallel = not options.is_plain if options.allow_parallel is None else options.allow_parallel
    return Target(
        uri, XML_MEDIA_TYPE, enveloped=True, subtract=_signatures_in(lineage, signed) if parallel else ""
    )


def fragment(identifier: str, options: SignOptions) -> str:
    return "#" + (quote(identifier) if options.escape_ids else identifier.replace("%", "%25"))


def find_parent(document: Document, wanted: str) -> Element:
    if not wanted:
        found = [document.root]
    elif wanted.startswith("#"):
        found = [_by_id(document, wanted[1:], "parent")]
    else:
        found = [element for element in document.root.iter(etree.Element) if _is_at(element, wanted)]
    if len(found) != 1:
        cause = (
            tr("{count} elements of the document are at {wanted}.", count=len(found), wanted=shown(wanted))
            if found
            else tr("No elements of the document are at {wanted}.", wanted=shown(wanted))
        )
        raise BadInput(
            "XML_PARENT_NOT_FOUND",
            tr('{cause} Give the name or path of exactly one, or "#" and its ID.', cause=cause),
            field="parent",
        )
    if any(element.tag == SIGNATURE for element in (found[0], *found[0].iterancestors())):
        raise BadInput(
            "XML_PARENT_NOT_FOUND",
            tr("A signature cannot be enveloped in another. Add a parallel signer or a counter-signature."),
            field="parent",
        )
    return found[0]


def _is_at(element: Element, path: str) -> bool:
    node: Element | None = element
    for step in reversed(path.removeprefix("/").split("/")):
        if node is None or step not in (local_name(node), qualified_name(node)):
            return False
        node = node.getparent()
    return node is None or not path.startswith("/")


def _by_id(document: Document, identifier: str, field: str) -> Element:
    element = document.ids.find(identifier)
    if element is None:
        message = tr(
            "No element has the ID {identifier}. Give the value of an Id, ID or id attribute.",
            identifier=shown(identifier),
        )
        raise BadInput("XML_ID_NOT_FOUND", message, field=field)
    return element


def _signatures_in(lineage: list[Element], signed: Element | None) -> str:
    """An XPath of the signatures directly inside the first of `lineage`.

    It starts from the `signed` element's ID, so that it still holds when that element is moved. It uses no
    prefix: exclusive canonicalisation would leave the prefix's meaning unsigned.
    """
    start, steps = "/*", lineage[:-1]
    if signed is not None:
        for name in ("Id", "ID", "id"):
            if (value := signed.get(name)) and "'" not in value:
                start, steps = f"/descendant::*[@{name}='{value}']", lineage[: lineage.index(signed)]
    places = (1 + sum(1 for _ in found.itersiblings(etree.Element, preceding=True)) for found in steps)
    path = "".join(f"/*[{place}]" for place in reversed(list(places)))
    return f"{start}{path}/*[local-name()='Signature'][namespace-uri()='{DSIG}']"
