"""From UTF-8 to a tree, within the limits. libxml2 and searches of the bytes do the work, not a loop over elements."""

import re
from itertools import islice
from typing import NamedTuple, TypeAlias

from lxml import etree

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput

Element: TypeAlias = etree._Element

MAX_MARKUP = 1_000_000
MAX_DEPTH = 128
MAX_ATTRIBUTES = 256
MAX_NAMESPACES = 128
FEW_NAMESPACES = 24
"""Up to this many declarations in a document, it is not worth finding out how many are in scope at once."""

_ATTRIBUTE = re.compile(rb"""=[ \t\r\n]*+["']""")
_PROLOG = re.compile(rb"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+", re.DOTALL)
_NEITHER_TAG_NOR_EQUALS = bytes(set(range(256)) - set(b"<="))
_TOO_DEEP = etree.XPath("/*" * (MAX_DEPTH + 1))
_TOO_MANY_ATTRIBUTES = etree.XPath(f"boolean(//*/@*[{MAX_ATTRIBUTES + 1}])")
_LARGE = 1 << 20
_last_large: list[Element] = []
"""Freeing a large tree takes a third as long as parsing it. Its worker is about to end, so that is put off."""


class Tree(NamedTuple):
    root: Element
    namespaces: int
    """No element has more declarations in scope."""
    markup: int
    """There are no more tags than this, and no more attributes."""


def parse(utf8: bytes) -> Tree:
    prolog = _PROLOG.match(utf8)
    if prolog and utf8.startswith(b"<!DOCTYPE", prolog.end()):
        raise BadInput(
            "XML_DTD_FORBIDDEN",
            tr("The XML has a DOCTYPE, which can change what a signature appears to cover. Remove it."),
        )
    # Every tag has a "<", and every attribute an "=" before the next "<".
    signs = utf8.translate(None, _NEITHER_TAG_NOR_EQUALS)
    tags, equals = signs.count(b"<"), signs.count(b"=")
    if tags > MAX_MARKUP or (
        equals > MAX_MARKUP and next(islice(_ATTRIBUTE.finditer(utf8), MAX_MARKUP, None), None)
    ):
        raise _too_complex()
    if is_large := len(utf8) > _LARGE:
        _last_large.clear()
    root = _by_libxml2(utf8)
    if is_large:
        _last_large.append(root)
    if (namespaces := utf8.count(b"xmlns")) > FEW_NAMESPACES:
        namespaces = _most_in_scope(root)
    if (
        namespaces > MAX_NAMESPACES
        or _TOO_DEEP(root)
        or (b"=" * (MAX_ATTRIBUTES + 1) in signs and _TOO_MANY_ATTRIBUTES(root))
    ):
        raise _too_complex()
    return Tree(root, namespaces, max(tags, equals))


class NotWellFormed(BadInput):
    """The parser refused it. XML_MALFORMED has other causes too."""


def shown(text: str) -> str:
    """Someone else's text, made fit for a one-line message."""
    return repr(text if len(text) <= 120 else text[:120] + "…")


def _by_libxml2(utf8: bytes) -> Element:
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, no_network=True, huge_tree=True, collect_ids=False
    )
    try:
        # The line end keeps the parser from taking a second byte-order mark for the first.
        root = etree.fromstring(b"\n" + utf8 if utf8.startswith(b"\xef\xbb\xbf") else utf8, parser)
    except etree.XMLSyntaxError as error:
        if error.code == etree.ErrorTypes.ERR_NO_MEMORY:
            raise MemoryError from None
        raise (_too_complex() if error.msg.startswith("Excessive depth") else _malformed(error.msg)) from None
    # lxml overlooks a namespace error if a mere warning comes after it.
    if fault := next(iter(parser.error_log.filter_from_errors()), None):
        # not for translation
        raise _malformed(f"{fault.message}, line {fault.line}, column {fault.column}")
    if root.getroottree().docinfo.xml_version != "1.0":
        raise BadInput("XML_MALFORMED", tr("Canonical XML is defined for XML 1.0 only. Declare version 1.0."))
    return root


def _most_in_scope(root: Element) -> int:
    most = in_scope = 0
    for event, _ in etree.iterwalk(root, events=("start-ns", "end-ns")):
        in_scope += 1 if event == "start-ns" else -1
        most = max(most, in_scope)
    return most


def _malformed(cause: str) -> BadInput:
    return NotWellFormed(
        "XML_MALFORMED",
        tr("This is not well-formed XML: {cause}. Correct it, or copy it again.", cause=shown(cause)),
    )


def _too_complex() -> BadInput:
    return BadInput(
        "TOO_LARGE",
        tr(
            "An XML document may have {limit:,} tags and as many attributes, {max_depth} levels, and for one "
            "element {max_attributes} attributes and {max_namespaces} namespaces. Sign this one detached.",
            limit=MAX_MARKUP,
            max_depth=MAX_DEPTH,
            max_attributes=MAX_ATTRIBUTES,
            max_namespaces=MAX_NAMESPACES,
        ),
    )
