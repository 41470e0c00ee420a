"""Canonical XML 1.0 and 1.1, and Exclusive XML Canonicalization 1.0, of any node-set.

libxml2 writes a whole document, less any subtrees. The rest is written here, because lxml (6.2.1, with
libxml2 2.14.6) takes no node-set, has no version 1.1, and gives wrong bytes in these cases:

- In the inclusive form of a subtree, it drops the inherited `xml:` attributes, and writes a false xmlns="" on
  elements two or more levels below the top if the default namespace is inherited.
- It ignores #default in an InclusiveNamespaces list.
- It leaves an ampersand in a namespace unescaped.

The canonicaliser of Python's own library writes Canonical XML 2.0, which is another algorithm.
"""

import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import Enum

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.document import XML, is_element, qualified_name, split_name
from jitsuin_agent.xades.xml.nodes import Kind, Node, NodeSet, attribute_name, scope_of
from jitsuin_agent.xades.xml.parsing import FEW_NAMESPACES, Element, shown

_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:|$")
_AMPERSAND = re.compile(rb'xmlns(?::[^ =]++)?="[^"&]*+&')
_BASE = f"{{{XML}}}base"
_INHERITED_IN_1_1 = (f"{{{XML}}}lang", f"{{{XML}}}space", _BASE)


class Canonicalization(Enum):
    INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
    INCLUSIVE_1_1 = "http://www.w3.org/2006/12/xml-c14n11"
    EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"


@dataclass(frozen=True)
class Method:
    """A canonicalisation with its parameters. `prefixes` is the InclusiveNamespaces list."""

    kind: Canonicalization = Canonicalization.INCLUSIVE
    comments: bool = False
    prefixes: frozenset[str] = frozenset()


def canonicalize(nodes: NodeSet, method: Method) -> bytes:
    writer, root = _Writer(nodes, method), nodes.document.root
    before, after = writer.around_root()
    if nodes.apex in (None, root) and nodes.reaches(root) and (whole := _by_libxml2(nodes, method)):
        return (
            whole if nodes.apex is None else whole.removeprefix(before.encode()).removesuffix(after.encode())
        )
    if nodes.apex is None:
        writer.element(root, {}, orphan=False)
        return "".join((before, *writer.pieces, after)).encode()
    if nodes.reaches(nodes.apex):
        writer.element(nodes.apex, {}, orphan=True)
    return "".join(writer.pieces).encode()


def _by_libxml2(nodes: NodeSet, method: Method) -> bytes | None:
    """The whole document less some subtrees, which is the large case, and one that lxml gets right."""
    # libxml2 takes time in the square of the namespaces in scope, for every element. In the inclusive form it
    # is 1.6 times as fast as `_Writer` with 24 of them, and 3 times as slow with 127.
    if nodes.filters or method.prefixes or nodes.document.namespaces > FEW_NAMESPACES:
        return None
    exclusive, comments = method.kind is Canonicalization.EXCLUSIVE, nodes.comments and method.comments
    tree, mark = nodes.document.root.getroottree(), secrets.token_hex(16)
    outermost = [found for found in nodes.removed if nodes.removed.isdisjoint(found.iterancestors())]
    try:
        with _marked(outermost, mark):
            text = etree.tostring(tree, method="c14n", exclusive=exclusive, with_comments=comments)
    except etree.C14NError:
        # A relative namespace or a lack of memory. `_Writer` tells them apart.
        return None
    text = b"".join(text.split(mark.encode())[::2]) if outermost else text
    # libxml2 leaves an ampersand in a namespace unescaped, against Canonical XML 1.0, 2.3.
    return None if _AMPERSAND.search(text) else text


@contextmanager
def _marked(elements: list[Element], mark: str) -> Iterator[None]:
    """Put `mark` in the text on both sides of each element for a while.

    A copy of the tree would double the memory, and lxml changes the prefixes of an element that is taken out.
    """
    with ExitStack() as undo:
        for element in elements:
            previous = element.getprevious()
            owner, name = (element.getparent(), "text") if previous is None else (previous, "tail")
            undo.callback(setattr, owner, name, before := getattr(owner, name))
            undo.callback(setattr, element, "tail", element.tail)
            setattr(owner, name, (before or "") + mark)
            element.tail = mark + (element.tail or "")
        yield


def escape_text(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#xD;")


def escape_attribute(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace('"', "&quot;")
    return text.replace("\t", "&#x9;").replace("\n", "&#xA;").replace("\r", "&#xD;")


class _Writer:
    """Canonical XML 1.0, 2.3."""

    def __init__(self, nodes: NodeSet, method: Method) -> None:
        self.pieces: list[str] = []
        self._nodes, self._method = nodes, method
        self._filtered = bool(nodes.filters)

    def around_root(self) -> tuple[str, str]:
        """The comments and processing instructions before the root element, and those after it."""
        root = self._nodes.document.root
        before = reversed(list(filter(None, map(self._leaf, root.itersiblings(preceding=True)))))
        after = filter(None, map(self._leaf, root.itersiblings()))
        return "".join(f"{markup}\n" for markup in before), "".join(f"\n{markup}" for markup in after)

    def element(self, element: Element, declared: dict[str, str], *, orphan: bool) -> None:
        """`declared` is what the output already has in scope; an orphan's parent is not in the output."""
        if element in self._nodes.removed:
            return
        scope, visible = scope_of(element), self._has(Kind.MARKUP, element)
        attributes = [item for item in element.items() if self._has(Kind.ATTRIBUTE, element, item[0])]
        if visible and orphan and self._method.kind is not Canonicalization.EXCLUSIVE:
            attributes += self._inherited(element)
        named = [
            (attribute_name(element, key, scope), value)
            for key, value in sorted(attributes, key=lambda item: split_name(item[0]))
        ]
        changes = self._declarations(element, scope, declared, named, visible)
        inside = "".join(
            f' {name}="{escape_attribute(value)}"'
            for name, value in [(f"xmlns:{prefix}".rstrip(":"), uri) for prefix, uri in changes] + named
            if name != "xmlns" or value or (visible and declared.get(""))
            if not name.startswith("xmlns:") or value
        )
        name = qualified_name(element)
        self.pieces.append(f"<{name}{inside}>" if visible else inside)
        if visible and changes:
            declared = declared | dict(changes)
        if element.text and self._has(Kind.TEXT, element):
            self.pieces.append(escape_text(element.text))
        for child in element:
            if is_element(child):
                self.element(child, declared, orphan=not visible)
            else:
                self.pieces.append(self._leaf(child))
            if child.tail and self._has(Kind.TAIL, child):
                self.pieces.append(escape_text(child.tail))
        if visible:
            self.pieces.append(f"</{name}>")

    def _declarations(
        self,
        element: Element,
        scope: dict[str, str],
        declared: dict[str, str],
        attributes: list[tuple[str, str]],
        visible: bool,
    ) -> list[tuple[str, str]]:
        """The prefixes whose binding in the output changes here. One that loses it is bound to ""."""
        if self._filtered:
            scope = {key: uri for key, uri in scope.items() if self._has(Kind.NAMESPACE, element, key)}
        if scope == declared:
            return []
        prefixes = scope.keys() | declared.keys()
        if self._method.kind is Canonicalization.EXCLUSIVE:
            # Exclusive C14N, 3: only those that the element visibly uses, and those listed.
            used = {element.prefix or "", *(name.partition(":")[0] for name, _ in attributes if ":" in name)}
            prefixes = (prefixes & self._method.prefixes) | (prefixes & used if visible else set())
        changes = [
            (key, scope.get(key, ""))
            for key in sorted(prefixes)
            if scope.get(key, "") != declared.get(key, "")
        ]
        for _, uri in changes:
            if not _ABSOLUTE.match(uri):
                raise BadInput(
                    "XML_NAMESPACE_RELATIVE",
                    tr(
                        "The namespace {uri} is a relative URI, which canonical XML forbids. "
                        "Use one with a scheme, such as urn: or https:.",
                        uri=shown(uri),
                    ),
                )
        return changes

    def _inherited(self, element: Element) -> list[tuple[str, str]]:
        """Section 2.4 of both versions: an orphan takes over its ancestors' `xml:` attributes."""
        version_1_1 = self._method.kind is Canonicalization.INCLUSIVE_1_1
        found: dict[str, str] = {}
        for ancestor in element.iterancestors():
            if version_1_1 and self._nodes.reaches(ancestor) and self._has(Kind.MARKUP, ancestor):
                break
            for key in ancestor.attrib:
                if version_1_1 and key == _BASE and (key in found or key in element.attrib):
                    raise BadInput(
                        "XML_TRANSFORM_UNSUPPORTED",
                        tr("Joining nested xml:base values for Canonical XML 1.1 is not supported."),
                    )
                if key in _INHERITED_IN_1_1 if version_1_1 else key.startswith(f"{{{XML}}}"):
                    found.setdefault(key, ancestor.attrib[key])
        return [item for item in found.items() if item[0] not in element.attrib]

    def _leaf(self, node: Element) -> str:
        if not self._has(Kind.MARKUP, node):
            return ""
        if isinstance(node, etree._ProcessingInstruction):
            return f"<?{node.target} {node.text}?>" if node.text else f"<?{node.target}?>"
        return f"<!--{node.text or ''}-->" if self._nodes.comments and self._method.comments else ""

    def _has(self, kind: Kind, owner: Element, key: str = "") -> bool:
        return not self._filtered or self._nodes.passes(Node(kind, owner, key))
