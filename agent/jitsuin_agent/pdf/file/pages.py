"""The page tree (ISO 32000-1, 7.7.3)."""

from collections.abc import Iterator
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.pdf.file.objects import Damaged, Malformed, Reference, Stream
from jitsuin_agent.pdf.file.revision import Revision

INHERITABLE = frozenset({"/Resources", "/MediaBox", "/CropBox", "/Rotate"})


def pages(revision: Revision) -> Iterator[Reference]:
    """In order, without those that are missing, and reading no further than is asked for."""
    pending, seen = [revision.root["/Pages"]], set()
    while pending:
        node = revision.get(reference := pending.pop())
        if isinstance(node, Damaged):
            yield reference
        elif isinstance(node, dict) and (node.get("/Type") == "/Page" or "/Kids" not in node):
            yield from [reference] if node.get("/Type") != "/Pages" else ()
        elif id(node) not in seen:
            seen.add(id(node))
            pending += reversed(revision.members(node, "/Kids"))


def first_page(revision: Revision) -> Reference:
    for page in pages(revision):
        return page
    raise Malformed(tr("It has no pages."))


def annotations(revision: Revision) -> Iterator[Any]:
    for page in pages(revision):
        yield from revision.members(page, "/Annots")


def inheritances(revision: Revision) -> dict[int, dict[str, Any]]:
    """What each page inherits, by its `id`. Nothing, unless the ways by /Kids and by /Parent agree."""
    found: dict[int, dict[str, Any]] = {}
    pending: list[tuple[Any, Any, dict[str, Any]]] = [(revision.get(revision.root, "/Pages"), None, {})]
    while pending:
        node, parent, offered = pending.pop()
        if not isinstance(node, dict) or id(node) in found or revision.get(node, "/Parent") is not parent:
            return {}
        # A page that also serves as a picture, font or annotation would gain something there.
        found[id(node)] = {} if "/Subtype" in node or isinstance(node, Stream) else offered
        offered = offered | {key: node[key] for key in INHERITABLE & node.keys()}
        pending += [(revision.get(kid), node, offered) for kid in revision.members(node, "/Kids")]
    return found
