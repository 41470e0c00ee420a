"""Our XPath gives what libxml2's gives, except where that departs from XPath 1.0."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.document import Document
from jitsuin_agent.xades.xml.nodes import Kind, Node
from jitsuin_agent.xades.xml.xpath import compile_xpath
from jitsuin_agent.xades.xml.xpath_values import AXES, Context

XML = (
    b'<r xmlns:p="urn:p" n="0">s<a n="1" p:m="x">1<b>2</b>3<!--4--><b n="2"> 5  6</b></a>'
    b"7<p:a><a>8</a><?i 9?></p:a></r>"
)
NAMESPACES = {"p": "urn:p"}

TESTS = st.sampled_from(
    ["*", "a", "b", "p:a", "p:*", "node()", "text()", "comment()", "processing-instruction()"]
)
PREDICATES = st.sampled_from(
    [
        *("", "", "[1]", "[last()]", "[position() > 1][1]", "[@n]", "[@n = 2]", "[@n != '1']", "[. = ../b]"),
        *(
            "[not(*) or @p:m]",
            "[count(node()) - 1 >= 1]",
            "[name() = 'p:a']",
            "[contains(., '5')]",
            "[b = true()]",
        ),
        *("[normalize-space() = '5 6']", "[starts-with(local-name(), 'a') and namespace-uri()]", "[. < 3]"),
        *(
            "[string-length() + 1 = 2]",
            "[boolean(number(.))]",
            "[local-name() = 'b'][2]",
            "[string(@n) = string(1)]",
        ),
    ]
)
STEPS = st.builds(
    "{}::{}{}".format, st.sampled_from(sorted(AXES.keys() - {"namespace", "attribute"})), TESTS, PREDICATES
)
PATHS = st.builds(
    lambda steps, end: "/r//" + "/".join(steps) + end,
    st.lists(STEPS, min_size=1, max_size=3),
    st.sampled_from(["", "/@*"]),
)


def evaluate(expression, data=XML):
    document = Document(data)
    return compile_xpath(expression, NAMESPACES)(Context(document, None, Node(Kind.ROOT, document.root)))


@settings(max_examples=400)
@given(st.one_of(PATHS, st.builds("({} | {}){}".format, PATHS, PATHS, PREDICATES)))
def test_paths_select_what_libxml2_selects(path):
    theirs = Document(XML).root.getroottree()
    count = int(theirs.xpath(f"count({path})", namespaces=NAMESPACES))
    expected = sorted(
        [theirs.xpath(f"{part}(({path})[{n + 1}])", namespaces=NAMESPACES) for part in ("name", "string")]
        for n in range(count)
    )
    assert sorted([node.qualified_name, node.value] for node in evaluate(path)) == expected


@pytest.mark.parametrize(
    ("data", "expression", "expected"),
    [
        (b"<a>1e3</a>", "/a > 5", False),
        (b"<a/>", "string(12345678901)", "12345678901"),
        (b"<a><![CDATA[]]></a>", "count(/a/text())", 0),
        (b'<a xmlns="urn:a"><b xmlns=""/></a>', "count(//b/namespace::*)", 1),
        (b'<a n="1"><b/></a>', "count(/a/@n/following::*)", 1),
    ],
    ids=["section 4.4", "section 4.2", "section 5.7", "section 5.4", "section 2.2"],
)
def test_the_specification_is_followed_where_libxml2_departs_from_it(data, expression, expected):
    assert evaluate(expression, data) == expected


@pytest.mark.parametrize(
    "expression", ["", "a[", "$v", "document('x')", "q:a", "1 div 2", "(" * 17 + "1" + ")" * 17, "1/a"]
)
def test_what_is_not_understood_is_refused(expression):
    with pytest.raises(BadInput, match="XPath"):
        evaluate(expression)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*"()[]/@*.,|=<+-'\"1a ", "//", "::", "..", "id", "name", "here", "text", "or", "self"]
        )
    )
)
def test_any_expression_gives_a_value_or_an_error(tokens):
    with contextlib.suppress(BadInput):
        evaluate("".join(tokens))
