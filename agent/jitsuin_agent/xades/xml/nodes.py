"""The XPath 1.0 data model (section 5) over lxml's tree, and sets of its nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from jitsuin_agent.xades.xml.document import XML, Document, is_element, qualified_name, split_name, text_of
from jitsuin_agent.xades.xml.parsing import Element


class Kind(IntEnum):
    ROOT = 0
    MARKUP = 1
    """An element, a comment or a processing instruction."""
    NAMESPACE = 2
    ATTRIBUTE = 3
    TEXT = 4
    """The text at the start of the owner."""
    TAIL = 5
    """The text after the owner."""


class Node(NamedTuple):
    """`key` is a namespace's prefix or an attribute's name. The root node's owner is the root element."""

    kind: Kind
    owner: Element
    key: str = ""

    @property
    def is_element(self) -> bool:
        return self.kind is Kind.MARKUP and is_element(self.owner)

    @property
    def parent(self) -> "Node | None":
        if self.kind is Kind.ROOT:
            return None
        if self.kind not in (Kind.MARKUP, Kind.TAIL):
            return Node(Kind.MARKUP, self.owner)
        parent = self.owner.getparent()
        if parent is None:
            return Node(Kind.ROOT, self.owner.getroottree().getroot())
        return Node(Kind.MARKUP, parent)

    @property
    def name(self) -> tuple[str, str]:
        """The namespace and the local name."""
        if self.kind is Kind.MARKUP:
            return split_name(self.owner.tag if is_element(self.owner) else getattr(self.owner, "target", ""))
        return split_name(self.key)

    @property
    def qualified_name(self) -> str:
        if self.kind is Kind.ATTRIBUTE:
            return attribute_name(self.owner, self.key, scope_of(self.owner))
        return qualified_name(self.owner) if self.is_element else self.name[1]

    @property
    def value(self) -> str:
        if self.kind is Kind.NAMESPACE:
            return scope_of(self.owner).get(self.key, XML)
        if self.kind is Kind.ATTRIBUTE:
            return self.owner.attrib[self.key]
        if self.kind is Kind.ROOT or self.is_element:
            return text_of(self.owner)
        return (self.owner.tail if self.kind is Kind.TAIL else self.owner.text) or ""

    def lineage(self) -> Iterator["Node"]:
        """This node and its ancestors, nearest first."""
        node: Node | None = self
        while node is not None:
            yield node
            node = node.parent

    def children(self, document: Document) -> Iterator["Node"]:
        if self.kind is Kind.ROOT:
            yield from (Node(Kind.MARKUP, child) for child in document.top_level())
        elif self.is_element:
            if self.owner.text:
                yield Node(Kind.TEXT, self.owner)
            for child in self.owner:
                yield Node(Kind.MARKUP, child)
                if child.tail:
                    yield Node(Kind.TAIL, child)

    def subtree(self, document: Document) -> Iterator["Node"]:
        """This node and its descendants, in document order."""
        pending = [iter((self,))]
        while pending:
            if (node := next(pending[-1], None)) is None:
                pending.pop()
            else:
                yield node
                pending.append(node.children(document))

    def rank(self, document: Document) -> tuple[int, int, int]:
        """A key that sorts nodes into document order."""
        start, end = document.order[self.owner]
        if self.kind is Kind.ROOT:
            return -1, 0, 0
        among = self.owner.keys().index(self.key) if self.kind is Kind.ATTRIBUTE else 0
        return end if self.kind is Kind.TAIL else start, self.kind, among


@dataclass(frozen=True)
class NodeSet:
    """The subtree at `apex`, or the whole document, less the subtrees `removed` and what `filters` reject."""

    document: Document
    apex: Element | None = None
    comments: bool = False
    removed: frozenset[Element] = frozenset()
    filters: tuple[Callable[[Node], bool], ...] = ()

    def passes(self, node: Node) -> bool:
        return all(accepts(node) for accepts in self.filters)

    def reaches(self, element: Element) -> bool:
        """Whether `element` is in the subtree and not removed. The filters are not asked."""
        lineage = {element, *element.iterancestors()}
        return (self.apex is None or self.apex in lineage) and self.removed.isdisjoint(lineage)

    def text(self) -> str:
        """The text nodes of the set, joined."""
        top = self.document.root if self.apex is None else self.apex
        pieces = []

        def visit(parent: Node) -> None:
            for node in parent.children(self.document):
                if node.kind is not Kind.MARKUP:
                    pieces.append(node.value if self.passes(node) else "")
                elif node.owner not in self.removed:
                    visit(node)

        if self.reaches(top):
            visit(Node(Kind.MARKUP, top))
        return "".join(pieces)


def scope_of(element: Element) -> dict[str, str]:
    """The namespaces in scope by prefix, the default one under "". The `xml` prefix is left out."""
    return {prefix or "": uri for prefix, uri in element.nsmap.items() if uri and prefix != "xml"}


def attribute_name(element: Element, key: str, scope: dict[str, str]) -> str:
    """An attribute's name as written."""
    if key[0] != "{":
        return key
    namespace, local = split_name(key)
    if namespace == XML:
        return f"xml:{local}"
    prefixes = [prefix for prefix, uri in scope.items() if prefix and uri == namespace]
    if len(prefixes) == 1:
        return f"{prefixes[0]}:{local}"
    # lxml tells which of two prefixes for one namespace was used in no other way.
    return str(element.xpath("name(@*[$place])", place=element.keys().index(key) + 1))
