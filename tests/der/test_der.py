from contextlib import suppress
from datetime import UTC, datetime

import pytest
from asn1crypto import core
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.der import reader
from jitsuin_agent.errors import BadInput

trees = st.recursive(st.binary(max_size=200), lambda inner: st.lists(inner, max_size=4), max_leaves=20)


def encode(tree, indefinite=False):
    if isinstance(tree, bytes):
        return der.octet_string(tree)
    content = b"".join(encode(child, indefinite) for child in tree)
    return b"\x30\x80" + content + b"\0\0" if indefinite else der.sequence(content)


def decode(node):
    return [decode(child) for child in node.children] if node.constructed else node.octets()


def use_in_every_way(node):
    for method in ("boolean", "integer", "oid", "octets", "bits", "flags", "text", "time", "require_der"):
        with suppress(BadInput):
            getattr(node, method)()
    for child in node.children if node.constructed else ():
        use_in_every_way(child)


@given(st.integers())
def test_integers_agree_with_asn1crypto(value):
    assert der.integer(value) == core.Integer(value).dump()
    assert der.read_strict(core.Integer(value).dump()).integer() == value


@given(st.integers(0, 2), st.integers(0, 39), st.lists(st.integers(0, 2**70), max_size=6))
def test_object_identifiers_agree_with_asn1crypto(first, second, rest):
    dotted = ".".join(map(str, (first, second, *rest)))
    assert der.oid(dotted) == core.ObjectIdentifier(dotted).dump()
    assert der.read(der.oid(dotted)).oid() == dotted


@given(trees, st.booleans())
def test_a_tree_is_read_back_with_its_bytes_kept(tree, indefinite):
    data = encode(tree, indefinite)
    node = der.read(data)
    assert decode(node) == tree
    assert node.raw == data


@given(trees, st.booleans(), st.data())
def test_every_truncation_is_refused(tree, indefinite, data):
    whole = encode(tree, indefinite)
    with pytest.raises(BadInput):
        der.read(whole[: data.draw(st.integers(0, len(whole) - 1))])


@given(trees, st.booleans(), st.lists(st.tuples(st.integers(0), st.integers(0, 255)), min_size=1, max_size=4))
def test_damage_gives_the_same_bytes_or_a_clear_error(tree, indefinite, edits):
    data = bytearray(encode(tree, indefinite))
    for at, byte in edits:
        data[at % len(data)] = byte
    with suppress(BadInput):
        node = der.read(bytes(data))
        assert node.raw == data
        use_in_every_way(node)


@pytest.mark.parametrize(
    "encoded",
    [
        "30800000",
        "04810141",
        "02020001",
        "0202ff80",
        "010101",
        "050100",
        "2403040141",
        "03020101",
        "06028001",
        "1000",
    ],
)
def test_strict_reading_refuses_what_only_ber_allows(encoded):
    with pytest.raises(BadInput) as caught:
        der.read_strict(bytes.fromhex(encoded))
    assert caught.value.reason == "DER_MALFORMED"


def test_a_split_octet_string_is_joined():
    assert der.read(bytes.fromhex("2480 040141 2403040142 0000")).octets() == b"AB"


@pytest.mark.parametrize(
    ("tag", "text", "expected"),
    [
        (der.UTC_TIME, b"491231235959Z", datetime(2049, 12, 31, 23, 59, 59, tzinfo=UTC)),
        (der.UTC_TIME, b"5001010000Z", datetime(1950, 1, 1, tzinfo=UTC)),
        (der.GENERALIZED_TIME, b"20260101090000.25+0900", datetime(2026, 1, 1, 0, 0, 0, 250000, UTC)),
    ],
)
def test_times(tag, text, expected):
    assert der.read(der.tlv(tag, text)).time() == expected


def test_times_from_2050_are_written_as_generalized_time():
    assert der.time(datetime(2050, 1, 1, tzinfo=UTC)) == b"\x18\x0f20500101000000Z"


@pytest.mark.parametrize("indefinite", [False, True])
def test_nesting_is_read_up_to_the_limit_and_no_further(indefinite):
    tree = []
    for _ in range(reader.MAX_DEPTH - 1):
        tree = [tree]
    assert decode(der.read(encode(tree, indefinite))) == tree
    with pytest.raises(BadInput, match="deeper than 128"):
        decode(der.read(encode([tree], indefinite)))


def test_size_and_member_limits():
    with pytest.raises(BadInput, match="at most 16,777,216"):
        der.read(bytes(reader.MAX_SIZE + 1))
    with pytest.raises(BadInput, match="over 200,000 members"):
        der.read(der.sequence(der.null() * (reader.MAX_CHILDREN + 1))).members()
