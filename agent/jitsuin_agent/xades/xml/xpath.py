"""The part of XPath 1.0 that signature filters use.

All axes, predicates, unions, comparisons, `and`, `or`, `+` and `-`, and the functions of `xpath_values`.

libxml2's XPath (2.14.6, through lxml) is far faster on a simple path, but cannot take the place of this one:

- It departs from XPath 1.0, so a filter would select other nodes than the signer's did. It reads "1e3" as a
  number (4.4), writes 12345678901 with an exponent (4.2), makes a text node of an empty CDATA section (5.7)
  and a namespace node of xmlns="" (5.4), and leaves an element's children out of what follows its attribute
  (2.2). tests/xades/test_xpath.py has each case.
- A union takes time in the square of its size. `//name | //price` over 10,000, 20,000 and 40,000 rows (2 MB)
  took it 1.4, 6.5 and 27 seconds of processor time, and this module 1.0, 2.6 and 4.6.
- lxml takes no attribute, text or namespace node as the context, and its results leave out the root node and
  do not say whose a namespace node is.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.xades.xml.document import XML, Document
from jitsuin_agent.xades.xml.nodes import Kind, Node
from jitsuin_agent.xades.xml.parsing import Element, shown
from jitsuin_agent.xades.xml.xpath_values import (
    AXES,
    FUNCTIONS,
    ON_CONTEXT_NODE,
    Context,
    Value,
    node_set,
    truth,
    unsupported,
)

MAX_LENGTH = 4096
MAX_TOKENS = 400
MAX_NESTING = 16

Expression: TypeAlias = Callable[[Context], Value]
_Test: TypeAlias = Callable[[Node], bool]

_NAME = r"[A-Za-z_\u00c0-\U000effff][A-Za-z0-9_.\u00b7\u00c0-\U000effff-]*"
_TOKEN = re.compile(
    rf""""[^"]*"|'[^']*'|[0-9]+\.?[0-9]*|\.[0-9]+|{_NAME}(?::(?:{_NAME}|\*))?|::|//|\.\.|[!<>]=|[^ \t\r\n]"""
)
_LITERAL = re.compile(r"""["'].""", re.DOTALL)
_PRECEDENCE = (("or",), ("and",), ("=", "!="), ("<", "<=", ">", ">="), ("+", "-"), ("|",))
_DOWNWARDS = ("child", "descendant")
_NODE_TYPES: dict[str, _Test] = {
    "node": lambda _: True,
    "text": lambda node: node.kind in (Kind.TEXT, Kind.TAIL),
    "comment": lambda node: node.kind is Kind.MARKUP and isinstance(node.owner, etree._Comment),
    "processing-instruction": lambda node: (
        node.kind is Kind.MARKUP and isinstance(node.owner, etree._ProcessingInstruction)
    ),
}


class _Hint(NamedTuple):
    """A step takes only elements, and only those that fit this."""

    local_name: str
    attribute: tuple[str, str] | None


def compile_xpath(text: str, namespaces: Mapping[str, str]) -> Expression:
    tokens = _TOKEN.findall(text[:MAX_LENGTH])
    if len(text) > MAX_LENGTH or len(tokens) > MAX_TOKENS:
        raise unsupported(
            tr(
                "it has more than {limit} characters or {max_tokens} tokens",
                limit=MAX_LENGTH,
                max_tokens=MAX_TOKENS,
            )
        )
    parser = _Parser(tokens, {**namespaces, "xml": XML})
    expression = parser.expression()
    parser.expect("")
    return expression


class _Parser:
    def __init__(self, tokens: list[str], namespaces: Mapping[str, str]) -> None:
        self._tokens = ["", "", *reversed(tokens)]
        self._namespaces = namespaces
        self._nesting = 0

    def expression(self) -> Expression:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise unsupported(tr("it nests more than {limit} deep", limit=MAX_NESTING))
        expression = self._binary(0)
        self._nesting -= 1
        return expression

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected()
        self._tokens.pop()

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in choices else ""

    def _unexpected(self) -> Exception:
        token = self._tokens[-1]
        return unsupported(
            tr("{token} is misplaced or not supported", token=shown(token))
            if token
            else tr("it ends too early")
        )

    def _binary(self, level: int) -> Expression:
        if level == len(_PRECEDENCE):
            return self._path()
        expression = self._binary(level + 1)
        while sign := self._take(*_PRECEDENCE[level]):
            expression = _operation(sign, expression, self._binary(level + 1))
        return expression

    def _path(self) -> Expression:
        if self._tokens[-1] in ("/", "//"):
            path: Expression = _root
            if self._tokens[-1] == "/" and not re.match(rf"[.@*]|{_NAME}", self._tokens[-2]):
                self._tokens.pop()
                return path
        elif (primary := self._primary()) is not None:
            predicates = self._predicates()
            path = _filtered(primary, predicates) if predicates else primary
        else:
            path = self._step(_context_node)
        while separator := self._take("/", "//"):
            if separator == "//":
                path = _step(path, "descendant-or-self", _NODE_TYPES["node"], [])
            path = self._step(path)
        return path

    def _primary(self) -> Expression | None:
        token = self._tokens[-1]
        if self._take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if _LITERAL.match(token) or re.match(r"\.?[0-9]", token):
            constant: Value = self._tokens.pop()[1:-1] if token[0] in "\"'" else float(self._tokens.pop())
            return lambda _: constant
        if self._tokens[-2] != "(" or token in _NODE_TYPES:
            return None
        del self._tokens[-2:]
        arguments: list[Expression] = []
        while not self._take(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.expression())
        if not arguments and token in ON_CONTEXT_NODE:
            arguments.append(_context_node)
        function = FUNCTIONS.get((token, len(arguments)))
        if function is None:
            raise unsupported(
                tr(
                    "the function {token} with {count} arguments is not supported",
                    token=shown(token),
                    count=len(arguments),
                )
            )
        return _call(function, arguments)

    def _step(self, start: Expression) -> Expression:
        if dots := self._take(".", ".."):
            return _step(start, "self" if dots == "." else "parent", _NODE_TYPES["node"], [])
        axis = "attribute" if self._take("@") else "child"
        if axis == "child" and self._tokens[-2] == "::" and self._tokens[-1] in AXES:
            axis = self._tokens.pop()
            self._tokens.pop()
        name = "" if self._tokens[-2] == "(" else self._tokens[-1].rpartition(":")[2]
        test, local_name = self._narrowed(self._test(axis))
        hint = _Hint(local_name or name, self._attribute_ahead()) if name else None
        return _step(start, axis, test, self._predicates(), hint)

    def _attribute_ahead(self) -> tuple[str, str] | None:
        """The name and value, if the next predicate is like [@Id='x']."""
        match self._tokens[:-7:-1]:
            case ["[", "@", name, "=", value, "]"] if (
                name.isascii() and name.isalpha() and _LITERAL.match(value)
            ):
                return name, value[1:-1]
        return None

    def _narrowed(self, test: _Test) -> tuple[_Test, str]:
        """Fold [local-name()='x'] into the node test, as it is common. That name is returned too."""
        ahead = self._tokens[:-8:-1]
        if ahead[:5] + ahead[6:] != ["[", "local-name", "(", ")", "=", "]"] or not _LITERAL.match(ahead[5]):
            return test, ""
        del self._tokens[-7:]
        name = ahead[5][1:-1]
        return lambda node: node.name[1] == name and test(node), name

    def _test(self, axis: str) -> _Test:
        if self._tokens[-2] == "(" and (kind := self._take(*_NODE_TYPES)):
            self.expect("(")
            self.expect(")")
            return _NODE_TYPES[kind]
        if not re.match(rf"\*|{_NAME}", self._tokens[-1]):
            raise self._unexpected()
        prefix, _, local = self._tokens.pop().rpartition(":")
        if prefix and prefix not in self._namespaces:
            raise unsupported(tr("the prefix {prefix} is not declared", prefix=shown(prefix)))
        namespace = self._namespaces[prefix] if prefix else ""

        def test(node: Node) -> bool:
            if not node.is_element and axis not in ("attribute", "namespace"):
                return False
            return (
                (not prefix or node.name[0] == namespace) if local == "*" else node.name == (namespace, local)
            )

        return test

    def _predicates(self) -> list[Expression]:
        predicates = []
        while self._take("["):
            predicates.append(self.expression())
            self.expect("]")
        return predicates


def _root(context: Context) -> Value:
    return [Node(Kind.ROOT, context.document.root)]


def _context_node(context: Context) -> Value:
    return [context.node]


def _call(function: Callable[..., Value], arguments: list[Expression]) -> Expression:
    def evaluate(context: Context) -> Value:
        return function(context, *(argument(context) for argument in arguments))

    return evaluate


def _operation(sign: str, left: Expression, right: Expression) -> Expression:
    def evaluate(context: Context) -> Value:
        first = left(context)
        if sign in ("or", "and"):
            return truth(first) if truth(first) == (sign == "or") else truth(right(context))
        second = right(context)
        if sign == "|":
            return context.ordered(node_set(first) + node_set(second))
        if sign in ("+", "-"):
            return context.number(first) + context.number(second) * (1 if sign == "+" else -1)
        return context.compare(sign, first, second)

    return evaluate


def _filtered(start: Expression, predicates: list[Expression]) -> Expression:
    return lambda context: _select(context, node_set(start(context)), predicates)


def _step(
    start: Expression, axis: str, test: _Test, predicates: list[Expression], hint: _Hint | None = None
) -> Expression:
    def evaluate(context: Context) -> Value:
        found, origins = [], node_set(start(context))
        for origin in origins:
            matches = list(filter(test, _along(axis, origin, context.document, hint)))
            found += _select(context, matches, predicates)
        return found if len(origins) == 1 and axis in _DOWNWARDS else context.ordered(found)

    return evaluate


def _along(axis: str, origin: Node, document: Document, hint: _Hint | None) -> Iterable[Node]:
    """The nodes on an axis. lxml passes over those that `hint` rules out, which in a large document are most."""
    from_root, owner = origin.kind is Kind.ROOT and axis == "descendant", origin.owner
    if not hint or not (from_root or (axis in _DOWNWARDS and origin.is_element)):
        return AXES[axis](origin, document)
    tag = "{*}" + (hint.local_name if re.fullmatch(_NAME, hint.local_name) else "*")
    if hint.attribute:
        name, value = hint.attribute
        elements: Iterable[Element] = owner.xpath(
            f"{'/' * from_root}{axis}::*/@{name}[.=$value]/..", value=value
        )
    elif axis == "child":
        elements = owner.iterchildren(tag)
    else:
        elements = owner.iter(tag) if from_root else owner.iterdescendants(tag)
    return (Node(Kind.MARKUP, element) for element in elements)


def _select(context: Context, nodes: list[Node], predicates: list[Expression]) -> list[Node]:
    for predicate in predicates:
        kept = []
        for position, node in enumerate(nodes, 1):
            value = predicate(Context(context.document, context.here, node, position, len(nodes)))
            if value == position if isinstance(value, float) else truth(value):
                kept.append(node)
        nodes = kept
    return nodes
