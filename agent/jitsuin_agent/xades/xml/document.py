"""An XML document: its bytes as received, its tree, its IDs, and insertion that keeps every other byte."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import TypeAlias

from lxml import etree

from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.encoding import Encoding, Reading

Element: TypeAlias = etree._Element

NOT_WELL_FORMED = "This is not well-formed XML"
MAX_SIZE = 64 << 20
MAX_MARKUP = 1_000_000
MAX_DEPTH = 128
MAX_ATTRIBUTES = 256
MAX_NAMESPACES = 128

XML = "http://www.w3.org/XML/1998/namespace"
_ID_NAMES = frozenset({"Id", "ID", "id"})
_ATTRIBUTE = re.compile(r"""=[ \t\r\n]*+["']""")
_PROLOG = re.compile(r"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+", re.DOTALL)
# Only ever run on text that has parsed, and that has no DTD.
_MARKUP = re.compile(
    r"""<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<(/?)([^ \t\r\n/>]+)(?:[^"'>]++|"[^"]*+"|'[^']*+')*+>""",
    re.DOTALL,
)


class Document:
    """A parsed document. It never changes: `append` gives a new one."""

    def __init__(self, data: bytes, reading: Reading = Reading.JIS) -> None:
        check_size(len(data))
        self.data, self.reading = data, reading
        self.encoding = Encoding.of(data)
        self._text = self.encoding.decode(data, reading)
        self.root = _parse(self._text)
        self._ids: dict[str, list[Element]] = {}
        self.namespaces = 0
        """The most declarations in scope at one element."""
        self._index()

    def other_readings(self) -> Iterator["Document"]:
        """The same bytes as other programs read them, where that gives other characters."""
        seen = [self._text]
        for reading in Reading if self.encoding.is_disputed else ():
            try:
                if (text := self.encoding.decode(self.data, reading)) not in seen:
                    seen.append(text)
                    yield Document(self.data, reading)
            except BadInput:
                continue

    def has_id(self, value: str) -> bool:
        return value in self._ids

    def attribute_with(self, value: str) -> str:
        """The name of an attribute that is not taken for an ID here and has this value, or ""."""
        holders = (element for element in self.root.iter(etree.Element) if value in element.values())
        return next((str(key) for element in holders for key, found in element.items() if found == value), "")

    def by_id(self, value: str) -> Element | None:
        found = self._ids.get(value, [])
        if len(found) > 1:
            raise _duplicate(value, found[0], found[1])
        return found[0] if found else None

    def top_level(self) -> list[Element]:
        """The root element, with the comments and processing instructions around it."""
        return [*reversed(list(self.root.itersiblings(preceding=True))), self.root, *self.root.itersiblings()]

    @cached_property
    def order(self) -> dict[Element, tuple[int, int]]:
        """The rank of each element's, comment's and instruction's start and end in the document."""
        ranks: dict[Element, tuple[int, int]] = {}

        def visit(node: Element, start: int) -> int:
            end = start + 1
            for child in node:
                end = visit(child, end)
            ranks[node] = (start, end)
            return end + 1

        rank = 0
        for node in self.top_level():
            rank = visit(node, rank)
        return ranks

    def append(self, parent: Element, markup: str) -> "Document":
        """This document with `markup` as the last content of `parent`."""
        closing = self._end_of(parent)
        new = self.encoding.encode(markup)
        if closing[1]:
            start = end = self.encoding.offset(self.data, self._text, closing.start())
        else:
            # <a/> has no inside, so it becomes <a>…</a>, which is the same to every signature.
            end = self.encoding.offset(self.data, self._text, closing.end() - 1)
            start = end - len(self.encoding.encode("/"))
            opening = self.encoding.offset(self.data, self._text, closing.start())
            name = self.encoding.name_of(self.data[opening:start], closing[2])
            new = self.encoding.encode(">") + new + self.encoding.encode("</") + name
        return Document(self.data[:start] + new + self.data[end:], self.reading)

    def insert_before(self, element: Element, markup: str) -> "Document":
        """This document with `markup` just before `element`."""
        number = next(n for n, node in enumerate(self.root.iter(etree.Element)) if node is element)
        tags = (tag for tag in _MARKUP.finditer(self._text) if tag[2] and not tag[1])
        start = self.encoding.offset(self.data, self._text, next(islice(tags, number, None)).start())
        return Document(self.data[:start] + self.encoding.encode(markup) + self.data[start:], self.reading)

    def wrap(self, name: str) -> "Document":
        """This document with its root element inside a new one."""
        first = next(tag for tag in _MARKUP.finditer(self._text) if tag[2])
        start = self.encoding.offset(self.data, self._text, first.start())
        end = self.encoding.offset(self.data, self._text, self._end_of(self.root).end() - 1)
        end += len(self.encoding.encode(">"))
        opening, closing = self.encoding.encode(f"<{name}>"), self.encoding.encode(f"</{name}>")
        data = self.data[:start] + opening + self.data[start:end] + closing + self.data[end:]
        return Document(data, self.reading)

    def _end_of(self, element: Element) -> re.Match[str]:
        """The end tag of `element`, or its only tag if it is empty."""
        ends = (node for _, node in etree.iterwalk(self.root, events=("end",)) if is_element(node))
        number = next(number for number, node in enumerate(ends) if node is element)
        tags = (tag for tag in _MARKUP.finditer(self._text) if tag[2] and (tag[1] or tag[0].endswith("/>")))
        return next(islice(tags, number, None))

    def _index(self) -> None:
        depth = namespaces = 0
        unique: dict[str, Element] = {}
        for event, node in etree.iterwalk(self.root, events=("start", "end", "start-ns", "end-ns")):
            if event == "start" and isinstance(node, etree._Element):
                depth += 1
                names = node.keys()
                if depth > MAX_DEPTH or len(names) > MAX_ATTRIBUTES or namespaces > MAX_NAMESPACES:
                    raise _too_complex()
                for name in names:
                    if name.rpartition("}")[2] in _ID_NAMES:
                        self._note_id(node, name, unique)
            elif event == "end":
                depth -= 1
            else:
                namespaces += 1 if event == "start-ns" else -1
                self.namespaces = max(self.namespaces, namespaces)

    def _note_id(self, element: Element, name: str, unique: dict[str, Element]) -> None:
        value = element.attrib[name].strip()
        holders = self._ids.setdefault(value, [])
        if not holders or holders[-1] is not element:
            holders.append(element)
        # Business data repeats a plain `id` freely, so that one is refused only when something refers to it.
        if name != "id" and value and unique.setdefault(value, element) is not element:
            raise _duplicate(value, unique[value], element)


def read(data: bytes, reading: Reading = Reading.JIS) -> Document:
    """Parse a received document, which may have Windows' characters under the name of Shift_JIS."""
    try:
        return Document(data, reading)
    except BadInput as error:
        if error.reason != "XML_ENCODING":
            raise
        try:
            return Document(data, Reading.WINDOWS)
        except BadInput as second:
            raise error if second.reason == "XML_ENCODING" else second from None


def check_size(size: int) -> None:
    if size > MAX_SIZE:
        raise BadInput(
            "TOO_LARGE", f"An XML document may have {MAX_SIZE >> 20} MiB. Sign larger files detached."
        )


def is_element(node: Element) -> bool:
    """False for comments and processing instructions, which lxml gives the same type."""
    return isinstance(node.tag, str)


def split_name(name: object) -> tuple[str, str]:
    """The namespace and local name in lxml's "{namespace}local"."""
    namespace, _, local = str(name).rpartition("}")
    return namespace[1:], local


def local_name(element: Element) -> str:
    return split_name(element.tag)[1]


def qualified_name(element: Element) -> str:
    return f"{element.prefix}:{local_name(element)}" if element.prefix else local_name(element)


def path_of(element: Element) -> str:
    """Where an element is, such as /order/item[2]."""
    steps = []
    for node in (element, *element.iterancestors()):
        before = sum(1 for _ in node.itersiblings(str(node.tag), preceding=True))
        alone = not before and next(node.itersiblings(str(node.tag)), None) is None
        steps.append(qualified_name(node) + ("" if alone else f"[{before + 1}]"))
    return "/" + "/".join(reversed(steps))


def text_of(element: Element | None) -> str:
    """All the text inside. A comment is not signed, so it must not be able to cut a value short."""
    if element is None:
        return ""
    try:
        return etree.tostring(element, method="text", encoding=str, with_tail=False)
    except etree.SerialisationError:
        # Nothing else makes lxml fail to copy text.
        raise MemoryError from None


def shown(text: str) -> str:
    """Someone else's text, made fit for a one-line message."""
    return repr(text if len(text) <= 120 else text[:120] + "…")


def _parse(text: str) -> Element:
    prolog = _PROLOG.match(text)
    if prolog and text.startswith("<!DOCTYPE", prolog.end()):
        raise BadInput(
            "XML_DTD_FORBIDDEN",
            "The XML has a DOCTYPE, which can change what a signature appears to cover. Remove it.",
        )
    if text.count("<") > MAX_MARKUP or next(islice(_ATTRIBUTE.finditer(text), MAX_MARKUP, None), None):
        raise _too_complex()
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, no_network=True, huge_tree=True, collect_ids=False
    )
    try:
        # The line end keeps the parser from taking a second byte-order mark for the first.
        root = etree.fromstring((f"\n{text}" if text.startswith("\ufeff") else text).encode(), parser)
    except etree.XMLSyntaxError as error:
        if error.code == etree.ErrorTypes.ERR_NO_MEMORY:
            raise MemoryError from None
        raise (_too_complex() if error.msg.startswith("Excessive depth") else _malformed(error.msg)) from None
    # lxml overlooks a namespace error if a mere warning comes after it.
    if fault := next(iter(parser.error_log.filter_from_errors()), None):
        raise _malformed(f"{fault.message}, line {fault.line}, column {fault.column}")
    if root.getroottree().docinfo.xml_version != "1.0":
        raise BadInput("XML_MALFORMED", "Canonical XML is defined for XML 1.0 only. Declare version 1.0.")
    return root


def _malformed(cause: str) -> BadInput:
    return BadInput("XML_MALFORMED", f"{NOT_WELL_FORMED}: {shown(cause)}. Correct it, or copy it again.")


def _too_complex() -> BadInput:
    return BadInput(
        "TOO_LARGE",
        f"An XML document may have {MAX_MARKUP:,} tags and as many attributes, {MAX_DEPTH} levels, and for "
        f"one element {MAX_ATTRIBUTES} attributes and {MAX_NAMESPACES} namespaces. Sign this one detached.",
    )


def _duplicate(value: str, first: Element, second: Element) -> BadInput:
    return BadInput(
        "XML_DUPLICATE_ID",
        f"The ID {shown(value)} is on two elements (lines {first.sourceline} and {second.sourceline}), so a "
        "reference to it could mean either. Give each element its own ID.",
    )
