"""Callers pass over what they cannot read, so a value that fails must count like one that is read."""

import pytest

from jitsuin_agent import der
from jitsuin_agent.der import reader
from jitsuin_agent.errors import BadInput

CUT_SHORT = der.sequence(der.null() * 100 + b"\x05")


def reason_of(node):
    with pytest.raises(BadInput) as refusal:
        node.members()
    return refusal.value.reason


def test_members_before_a_malformed_one_count_towards_the_limit_of_the_input(monkeypatch):
    monkeypatch.setattr(reader, "MAX_VALUES", 250)
    broken = der.read(der.sequence(CUT_SHORT * 4)).members()
    assert list(map(reason_of, broken)) == ["DER_MALFORMED"] * 2 + ["DER_LIMIT"] * 2


def test_an_input_past_its_limit_is_not_read_further(monkeypatch):
    monkeypatch.setattr(reader, "MAX_VALUES", 250)
    assert list(map(reason_of, der.read(der.sequence(CUT_SHORT * 20)).members()))[-1] == "DER_LIMIT"
