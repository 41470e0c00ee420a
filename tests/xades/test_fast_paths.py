"""Each short way through a large document gives what the plain way does, on random documents."""

from datetime import UTC, datetime
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from jitsuin_agent import xades
from jitsuin_agent.content import Content
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.xades.xml import c14n, xpath
from jitsuin_agent.xades.xml.document import Document
from jitsuin_agent.xades.xml.nodes import Kind, Node, NodeSet
from jitsuin_agent.xades.xml.xpath_values import AXES, Context
from support.pki import practice_pki

with practice_pki() as pki:
    SIGNER = pki.signer()

IDS = ("one", "two", "申請", "a b", "&#111;ne", " two ", "")
OUTSIDE = ("", "", "<!--<a Id='one'>-->", "<?go </a>?>", "\n")
TEXTS = (*OUTSIDE, "円 ~ \\", "&amp;&#13;", "<![CDATA[</a> Id='two']]>", 'Id="', "a > b")
ATTRIBUTES = {
    "xmlns": ("urn:a", "urn:b", "", "http://www.w3.org/2000/09/xmldsig#"),
    "xmlns:p": ("urn:a", "urn:p", "urn:p?a&amp;b"),
    "xmlns:ds": ("http://www.w3.org/2000/09/xmldsig#", "urn:other"),
    "xml:lang": ("ja", "en"),
    "xml:space": ("preserve",),
    "xml:base": ("urn:base",),
    "note": ("/>", "Id='one'", "a&#9;b"),
    **dict.fromkeys(("Id", "ID", "id", "p:id"), IDS),
}


@st.composite
def elements(draw, depth=0):
    name = draw(st.sampled_from(("a", "b", "p:a", "行")))
    keys = draw(st.lists(st.sampled_from(list(ATTRIBUTES)), max_size=3, unique=True))
    keys += ["xmlns:p"] if not depth and "xmlns:p" not in keys else []
    start = name + "".join(f' {key}="{draw(st.sampled_from(ATTRIBUTES[key]))}"' for key in keys)
    parts = draw(st.lists(st.sampled_from(TEXTS) | elements(depth + 1), max_size=4)) if depth < 3 else []
    return f"<{start}>{''.join(parts)}</{name}>" if parts or draw(st.booleans()) else f"<{start}/>"


@st.composite
def files(draw):
    encoding = draw(st.sampled_from(("UTF-8", "UTF-8", "UTF-16", "Shift_JIS", "EUC-JP")))
    before, after = (draw(st.sampled_from(OUTSIDE)) for _ in range(2))
    return f'<?xml version="1.0" encoding="{encoding}"?>{before}{draw(elements())}{after}'.encode(encoding)


def outcome(work, *arguments):
    try:
        return work(*arguments)
    except AgentError as error:
        return error.reason


documents = (
    files().map(lambda data: outcome(Document, data)).filter(lambda found: isinstance(found, Document))
)


def some_elements(document, data, **sizes):
    return data.draw(st.lists(st.sampled_from(list(document.root.iter(etree.Element))), **sizes))


@settings(max_examples=200)
@given(documents, st.data(), st.sampled_from(c14n.Canonicalization), st.booleans(), st.booleans())
def test_libxml2_writes_the_canonical_form_that_we_do(document, data, kind, comments, from_root):
    removed = frozenset(some_elements(document, data, max_size=3))
    nodes = NodeSet(document, document.root if from_root else None, comments, removed)
    before, method = etree.tostring(document.root), c14n.Method(kind, comments)
    fast = c14n.canonicalize(nodes, method)
    assert etree.tostring(document.root) == before
    with patch.object(c14n, "_by_libxml2", return_value=None):
        assert fast == c14n.canonicalize(nodes, method)


@settings(max_examples=200)
@given(files(), st.sampled_from((0, 2000)))
def test_ids_are_those_that_a_walk_through_the_tree_finds(data, few):
    holders, strict = {}, {}
    for element in etree.fromstring(data).iter(etree.Element):
        for name, value in element.items():
            if etree.QName(name).localname in ("Id", "ID", "id"):
                holders.setdefault(value.strip(), set()).add(element)
                strict.setdefault(value.strip(), set()).update(
                    [element] * (name != "id" and bool(value.strip()))
                )
    with patch("jitsuin_agent.xades.xml.ids._FEW_TAGS", few):
        document = outcome(Document, data)
        assert (document == "XML_DUPLICATE_ID") == any(len(found) > 1 for found in strict.values())
        for value in ("one", "two", "申請", "a b", "", "none") if isinstance(document, Document) else ():
            found, expected = outcome(document.ids.find, value), holders.get(value, set())
            if len(expected) == 1:
                assert place_of(found) == place_of(*expected)
            else:
                assert found == ("XML_DUPLICATE_ID" if expected else None)


def place_of(element):
    return element.xpath("count(preceding::*) + count(ancestor::*)")


@settings(max_examples=150)
@given(documents, st.data())
def test_an_end_tag_is_the_same_from_either_end(document, data):
    for parent in some_elements(document, data, min_size=1, max_size=3):
        fast = document.bytes_with(parent, "<new/>")
        with patch.object(Document, "_tag_from_end", return_value=None):
            assert fast == document.bytes_with(parent, "<new/>")


@settings(max_examples=100)
@given(documents)
def test_a_step_by_name_selects_what_a_test_of_each_node_does(document):
    context = Context(document, None, Node(Kind.ROOT, document.root))
    for text in (
        "/*/a",
        "/*/*[local-name()='a']",
        "/descendant::p:a",
        "//b/descendant::行[1]",
        "//*/a[2]",
        "/descendant::*[@Id='one']",
        "//*[@id='a b'][1]",
        "/*/descendant::*[@note='/>'][2]",
    ):
        expression = xpath.compile_xpath(text, {"p": "urn:a"})
        fast = expression(context)
        with patch.object(xpath, "_along", lambda axis, origin, found, _: AXES[axis](origin, found)):
            assert fast == context.ordered(expression(context))


@settings(max_examples=150)
@given(
    files(),
    st.sampled_from((Level.PLAIN, Level.BES)),
    st.sampled_from(xades.Canonicalization),
    st.sampled_from(("", "", "b", "#one")),
    st.sampled_from(((), (), ("one",), ("two", "申請"))),
    st.sampled_from(("sealed", "one")),
)
def test_a_signature_drafted_apart_has_the_bytes_of_one_drafted_in_place(
    data, level, kind, parent, ids, own_id
):
    options = xades.SignOptions(
        level, canonicalization=kind, parent=parent, element_ids=ids, signature_id=own_id
    )
    now = datetime.now(UTC)

    def sign():
        return outcome(lambda: xades.sign([Content(data)], SIGNER, options, now).data)

    fast = sign()
    with patch("jitsuin_agent.xades.signing._can_draft_apart", return_value=False):
        assert fast == sign()


def test_a_signature_that_would_pass_a_limit_is_refused_before_the_key_is_used():
    deep, full = b"<a>" * 125 + b"<b/>" + b"</a>" * 125, b"<b>" + b"<a/>" * 999_990 + b"</b>"
    for data in (deep, full):
        with patch.object(type(SIGNER), "sign") as key, pytest.raises(BadInput, match="tags"):
            xades.sign([Content(data)], SIGNER, xades.SignOptions(parent="b"), datetime.now(UTC))
        assert not key.called
