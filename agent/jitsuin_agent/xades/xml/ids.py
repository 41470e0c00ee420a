"""Elements by their ID: the value of an attribute named Id, ID or id, in any namespace.

A large document may have an ID on every row, and its signature at the end. So its text is searched first, to see
where an ID could be. Only if that leaves many elements are they all indexed.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.parsing import Element, shown

_NAMES = frozenset({"Id", "ID", "id"})
_FEW_TAGS = 2000
_BYTES_TO_A_TAG = 64
# Each finds every attribute of its names, with the value if that is plain. They may find text too.
_PLAIN_VALUE = rb"""[ \t\r\n]*+=[ \t\r\n]*+(?=["']([\w.-]++)["']|)"""
_MUST_BE_UNIQUE = (re.compile(b"I[dD]" + _PLAIN_VALUE), re.compile(b":id" + _PLAIN_VALUE))
_MAY_BE_ESCAPED = re.compile(r"""[\s&<>"']""")
_HOLDERS = etree.XPath(
    "descendant-or-self::*[@*[local-name()='Id' or local-name()='ID' or local-name()='id']]"
)


class Ids:
    def __init__(self, root: Element, utf8: bytes) -> None:
        """It refuses a repeated ID. Business data repeats a plain `id` freely, so `find` alone refuses that."""
        self._root, self._utf8 = root, utf8
        self._found: dict[str, list[Element]] = {}
        self._all_found = False
        self._tags_left = len(utf8) // _BYTES_TO_A_TAG
        """Searches for many IDs would together cost more than the index."""
        values = [value for pattern in _MUST_BE_UNIQUE for value in pattern.findall(utf8)]
        if not all(values) or len(set(values)) < len(values):
            self._find_all()

    def has(self, value: str) -> bool:
        return bool(self._holders(value))

    def find(self, value: str) -> Element | None:
        found = self._holders(value)
        if len(found) > 1:
            raise _duplicate(value, found[0], found[1])
        return found[0] if found else None

    def first_mention(self, text: str) -> int | None:
        """No attribute that has `text` in its value ends before this byte. None if there is no such attribute."""
        if _MAY_BE_ESCAPED.search(text):
            return 0
        places = (self._utf8.find(written) for written in (text.encode(errors="replace"), b"&#"))
        return min((place for place in places if place >= 0), default=None)

    def _holders(self, value: str) -> list[Element]:
        if not self._all_found and value not in self._found:
            start = self.first_mention(value)
            candidates = 0 if start is None else self._utf8.count(b"<", start) + 1
            if candidates > _FEW_TAGS or self._tags_left < 0:
                self._find_all()
            else:
                self._tags_left -= candidates
                last = list(islice(_backwards(self._root), candidates))
                self._found[value] = _index(reversed(last)).get(value, [])
        return self._found.get(value, [])

    def _find_all(self) -> None:
        self._found, self._all_found = _index(_HOLDERS(self._root)), True


def _backwards(element: Element) -> Iterator[Element]:
    """The elements of a subtree, from the last to start."""
    for child in element.iterchildren(etree.Element, reversed=True):
        yield from _backwards(child)
    yield element


def _index(elements: Iterable[Element]) -> dict[str, list[Element]]:
    found: dict[str, list[Element]] = defaultdict(list)
    unique: dict[str, Element] = {}
    for element in elements:
        for name, written in element.items():
            if name.rpartition("}")[2] in _NAMES:
                holders = found[value := written.strip()]
                if not holders or holders[-1] is not element:
                    holders.append(element)
                if name != "id" and value and unique.setdefault(value, element) is not element:
                    raise _duplicate(value, unique[value], element)
    return found


def _duplicate(value: str, first: Element, second: Element) -> BadInput:
    return BadInput(
        "XML_DUPLICATE_ID",
        tr(
            "The ID {value} is on two elements (lines {first} and {second}), so a reference to it could mean "
            "either. Give each element its own ID.",
            value=shown(value),
            first=first.sourceline,
            second=second.sourceline,
        ),
    )
