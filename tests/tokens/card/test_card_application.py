"""The APDU layer against answers written out by hand, and against any answers at all."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.errors import AgentError
from jitsuin_agent.tokens.card.application import Application
from jitsuin_agent.tokens.card.facts import Role
from support.card import new_card


def scripted(*exchanges):
    remaining = [tuple(map(bytes.fromhex, exchange)) for exchange in exchanges]

    def transmit(command):
        expected, answer = remaining.pop(0)
        assert command == expected
        return answer

    return Application(transmit)


def test_the_commands_byte_for_byte():
    application = scripted(
        ("00A4040C0AD392F000260100000001", "9000"),
        ("00A4020C02001B", "9000"),
        ("0020008006414243313233", "9000"),
        ("00A4020C02001A", "9000"),
        ("802A008002AABB00", "6100"),
        ("00C0000000", "11" * 255 + "6101"),
        ("00C0000001", "229000"),
        ("00A4020C020018", "9000"),
        ("002401800439383736", "9000"),
        ("00A4040C07A0000001510000", "9000"),
    )
    assert application.select()
    assert application.verify(Role.SIGN, "ABC123") is None
    assert application.sign(Role.SIGN, b"\xaa\xbb") == b"\x11" * 255 + b"\x22"
    application.change_pin(Role.AUTH, "9876")
    assert application.log_out()


@pytest.mark.parametrize(
    ("status", "tries"), [("63C2", 2), ("63C0", 0), ("6984", 0), ("6983", 0), ("9000", 3), ("6A86", None)]
)
def test_the_counter(status, tries):
    assert scripted(("00A4020C020018", "9000"), ("00200080", status)).tries(Role.AUTH) == tries


ANSWERS = st.tuples(
    st.binary(max_size=6), st.sampled_from(["9000", "6100", "6c00", "6c01", "6282", "6982", "63c1", "6a82"])
).map(lambda parts: parts[0] + bytes.fromhex(parts[1]))


@settings(max_examples=200)
@given(st.dictionaries(st.integers(0, 40), ANSWERS), st.none() | ANSWERS)
def test_any_answers_give_a_result_or_an_error_and_one_verify(replaced, ever_after):
    card, sent = new_card(), []

    def transmit(command):
        sent.append(command)
        assert len(sent) < 20_000
        answer = card.transmit(command)
        return replaced.get(len(sent), ever_after if ever_after and len(sent) > 20 else answer)

    application = Application(transmit)
    for step in (
        application.select,
        application.kind,
        lambda: application.verify(Role.AUTH, "1234"),
        lambda: application.certificates(Role.AUTH),
        lambda: application.confirm(card.credentials.authentication.certificate),
        lambda: application.tries(Role.SIGN),
        lambda: application.sign(Role.SIGN, b"digest"),
    ):
        with suppress(AgentError):
            step()
    assert card.pins_received <= 1
