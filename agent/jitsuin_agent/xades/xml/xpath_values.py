"""XPath 1.0's values: their conversions, comparisons (3.4), axes (2.2) and function library (4)."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.document import Document
from jitsuin_agent.xades.xml.nodes import Kind, Node, scope_of
from jitsuin_agent.xades.xml.parsing import Element

Value: TypeAlias = list[Node] | str | float | bool
"""A node-set is a list in document order."""

_NUMBER = re.compile(r"[ \t\r\n]*+-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[ \t\r\n]*+")
_WORD = re.compile(r"[^ \t\r\n]+")
COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def unsupported(cause: str) -> BadInput:
    return BadInput(
        "XML_TRANSFORM_UNSUPPORTED", tr("The XPath expression cannot be used: {cause}.", cause=cause)
    )


class Context(NamedTuple):
    document: Document
    here: Element | None
    node: Node
    position: int = 1
    size: int = 1

    def string(self, value: Value) -> str:
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, float):
            return "NaN" if math.isnan(value) else str(int(value) if value.is_integer() else value)
        if isinstance(value, list):
            return value[0].value if value else ""
        return value

    def number(self, value: Value) -> float:
        if isinstance(value, bool | float):
            return float(value)
        text = self.string(value)
        return float(text) if _NUMBER.fullmatch(text) else math.nan

    def ordered(self, nodes: Iterable[Node]) -> list[Node]:
        unique = dict.fromkeys(nodes)
        return sorted(unique, key=lambda node: node.rank(self.document)) if len(unique) > 1 else list(unique)

    def compare(self, sign: str, left: Value, right: Value) -> bool:
        if isinstance(left, bool) or isinstance(right, bool):
            left, right = (
                truth(side) if sign in ("=", "!=") or isinstance(side, list) else side
                for side in (left, right)
            )
        lefts, rights = (
            [self.string([node]) for node in side] if isinstance(side, list) else [side]
            for side in (left, right)
        )
        return any(self._compare(sign, one, other) for one in lefts for other in rights)

    def _compare(self, sign: str, left: Value, right: Value) -> bool:
        if sign in ("=", "!=") and isinstance(left, str) and isinstance(right, str):
            return (left == right) == (sign == "=")
        return COMPARISONS[sign](self.number(left), self.number(right))


def truth(value: Value) -> bool:
    return bool(value) and not (isinstance(value, float) and math.isnan(value))


def node_set(value: Value) -> list[Node]:
    if not isinstance(value, list):
        raise unsupported(tr("it uses a value as if it were a set of nodes"))
    return value


def _siblings(node: Node, document: Document, *, following: bool) -> list[Node]:
    if node.parent is None or node.kind in (Kind.ATTRIBUTE, Kind.NAMESPACE):
        return []
    family = list(node.parent.children(document))
    place = family.index(node)
    return family[place + 1 :] if following else family[:place][::-1]


def _beyond(node: Node, document: Document, *, following: bool) -> Iterator[Node]:
    if following and node.kind in (Kind.ATTRIBUTE, Kind.NAMESPACE):
        yield from islice(Node(Kind.MARKUP, node.owner).subtree(document), 1, None)
    for ancestor in node.lineage():
        for sibling in _siblings(ancestor, document, following=following):
            yield from sibling.subtree(document) if following else reversed(list(sibling.subtree(document)))


AXES: dict[str, Callable[[Node, Document], Iterable[Node]]] = {
    "self": lambda node, _: (node,),
    "parent": lambda node, _: islice(node.lineage(), 1, 2),
    "ancestor": lambda node, _: islice(node.lineage(), 1, None),
    "ancestor-or-self": lambda node, _: node.lineage(),
    "child": Node.children,
    "descendant": lambda node, document: islice(node.subtree(document), 1, None),
    "descendant-or-self": Node.subtree,
    "following-sibling": lambda node, document: _siblings(node, document, following=True),
    "preceding-sibling": lambda node, document: _siblings(node, document, following=False),
    "following": lambda node, document: _beyond(node, document, following=True),
    "preceding": lambda node, document: _beyond(node, document, following=False),
    "attribute": lambda node, _: (
        [Node(Kind.ATTRIBUTE, node.owner, key) for key in node.owner.attrib] if node.is_element else ()
    ),
    "namespace": lambda node, _: (
        [Node(Kind.NAMESPACE, node.owner, key) for key in ("xml", *scope_of(node.owner))]
        if node.is_element
        else ()
    ),
}


def _here(context: Context) -> Value:
    # XML-DSig, 6.6.3: the element that bears the expression, which must be in the document being filtered.
    if context.here is None or context.here.getroottree().getroot() is not context.document.root:
        raise unsupported(tr("here() is used on another document"))
    return [Node(Kind.MARKUP, context.here)]


def _id(context: Context, value: Value) -> Value:
    texts = [context.string([node]) for node in value] if isinstance(value, list) else [context.string(value)]
    found = (context.document.ids.find(word) for text in texts for word in _WORD.findall(text))
    return context.ordered(Node(Kind.MARKUP, element) for element in found if element is not None)


def _of_first(part: Callable[[Node], str]) -> Callable[[Context, Value], Value]:
    return lambda _, value: next(map(part, node_set(value)), "")


# By name and number of arguments. Those in ON_CONTEXT_NODE take the context node when given none.
FUNCTIONS: dict[tuple[str, int], Callable[..., Value]] = {
    ("here", 0): _here,
    ("id", 1): _id,
    ("last", 0): lambda context: float(context.size),
    ("position", 0): lambda context: float(context.position),
    ("count", 1): lambda _, value: float(len(node_set(value))),
    ("local-name", 1): _of_first(lambda node: node.name[1]),
    ("namespace-uri", 1): _of_first(lambda node: node.name[0]),
    ("name", 1): _of_first(lambda node: node.qualified_name),
    ("string", 1): Context.string,
    ("number", 1): Context.number,
    ("string-length", 1): lambda context, value: float(len(context.string(value))),
    ("normalize-space", 1): lambda context, value: " ".join(_WORD.findall(context.string(value))),
    ("starts-with", 2): lambda context, text, start: context.string(text).startswith(context.string(start)),
    ("contains", 2): lambda context, text, part: context.string(part) in context.string(text),
    ("boolean", 1): lambda _, value: truth(value),
    ("not", 1): lambda _, value: not truth(value),
    ("true", 0): lambda _: True,
    ("false", 0): lambda _: False,
}
ON_CONTEXT_NODE = frozenset(
    {"local-name", "namespace-uri", "name", "string", "number", "string-length", "normalize-space"}
)
