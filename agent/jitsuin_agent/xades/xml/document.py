"""An XML document: its bytes as received, its tree, and insertion that keeps every other byte."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.encoding import Encoding, Reading
from jitsuin_agent.xades.xml.ids import Ids
from jitsuin_agent.xades.xml.parsing import MAX_MARKUP, Element, parse

MAX_SIZE = 64 << 20
_LONGEST_END_TAG = 1 << 20

XML = "http://www.w3.org/XML/1998/namespace"
# Only ever run on text that has parsed, and that has no DTD.
_MARKUP = re.compile(
    r"""<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<(/?)([^ \t\r\n/>]+)(?:[^"'>]++|"[^"]*+"|'[^']*+')*+>""",
    re.DOTALL,
)
_END_OF_TEXT = re.compile(r"-->|]]>|\?>")


class Document:
    """A parsed document. It never changes: `append` gives a new one."""

    def __init__(self, data: bytes, reading: Reading = Reading.JIS) -> None:
        check_size(len(data))
        self.data, self.reading = data, reading
        self.encoding = Encoding.of(data)
        self._text = self.encoding.decode(data, reading)
        utf8 = data[len(self.encoding.mark) :] if self.encoding.codec == "utf-8" else self._text.encode()
        self.root, self.namespaces, self._markup = parse(utf8)
        self.ids = Ids(self.root, utf8)
        self._by_tag: dict[str, list[Element]] = {}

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

    def find_all(self, tag: str) -> list[Element]:
        if tag not in self._by_tag:
            self._by_tag[tag] = list(self.root.iter(tag))
        return self._by_tag[tag]

    def attribute_with(self, value: str) -> str:
        """The name of an attribute that is not taken for an ID here and has this value, or ""."""
        holders = (element for element in self.root.iter(etree.Element) if value in element.values())
        return next((str(key) for element in holders for key, found in element.items() if found == value), "")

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
        return Document(self.bytes_with(parent, markup), self.reading)

    def bytes_with(self, parent: Element, markup: str) -> bytes:
        """What `append` gives, not yet parsed."""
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
        return b"".join((memoryview(self.data)[:start], new, memoryview(self.data)[end:]))

    def has_room_for(self, markup: str) -> bool:
        """Whether the document is sure to stay within the limits on its size and its markup."""
        size = len(self.data) + len(self.encoding.encode(markup))
        return size + _LONGEST_END_TAG < MAX_SIZE and self._markup + len(markup) < MAX_MARKUP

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
        if near_end := self._tag_from_end(int(element.xpath("count(following::*) + count(ancestor::*)"))):
            return near_end
        ends = (node for _, node in etree.iterwalk(self.root, events=("end",)) if is_element(node))
        number = next(number for number, node in enumerate(ends) if node is element)
        return next(islice(filter(_ends_element, _MARKUP.finditer(self._text)), number, None))

    def _tag_from_end(self, later: int) -> re.Match[str] | None:
        """The tag that ends an element before `later` others end. None if a "<" on the way may be mere text."""
        end = len(self._text)
        while True:
            start = self._text.rindex("<", 0, end)
            tag = _MARKUP.match(self._text, start, end)
            if not tag or _END_OF_TEXT.search(self._text, start, end):
                return None
            if _ends_element(tag) and (later := later - 1) < 0:
                return tag
            end = start


def _ends_element(tag: re.Match[str]) -> bool:
    return bool(tag[2] and (tag[1] or tag[0].endswith("/>")))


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
            "TOO_LARGE",
            tr("An XML document may have {limit} MiB. Sign larger files detached.", limit=MAX_SIZE >> 20),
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
