"""What pages inherit from the page tree (ISO 32000-1, 7.7.3.4). iText writes it into a page that it signs."""

from typing import Any

from jitsuin_agent.pdf.revision import Revision, entry, members, resolve

INHERITABLE = frozenset({"/Resources", "/MediaBox", "/CropBox", "/Rotate"})


def inheritances(revision: Revision) -> dict[int, dict[str, Any]]:
    """By the `id` of each page. Nothing, unless the way down by /Kids and the way up by /Parent agree."""
    found: dict[int, dict[str, Any]] = {}
    pending: list[tuple[Any, Any, dict[str, Any]]] = [(entry(revision.root, "/Pages"), None, {})]
    while pending:
        node, parent, offered = pending.pop()
        if not isinstance(node, dict) or id(node) in found or entry(node, "/Parent") is not parent:
            return {}
        # A page that also serves as a picture, font or annotation would gain something there.
        found[id(node)] = {} if "/Subtype" in node or hasattr(node, "encoded_data") else offered
        offered = offered | {key: dict.get(node, key) for key in INHERITABLE & node.keys()}
        pending += [(resolve(kid), node, offered) for kid in members(entry(node, "/Kids"))]
    return found
