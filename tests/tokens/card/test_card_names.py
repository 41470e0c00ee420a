"""No request that a card cannot serve, or that was meant for another token, reaches the card."""

import pytest

import jitsuin
from support.card import card_desk
from support.tools import ROOT

WRONG = "WRONG1"


@pytest.fixture(scope="module")
def desk(new_module_home):
    with card_desk(new_module_home()) as desk:
        yield desk


@pytest.fixture
def untouched(desk):
    def tries():
        return [key.pin_tries_left for key in desk.client.card_status().keys]

    desk.present()
    before = tries()
    yield desk.client
    assert tries() == before


@pytest.mark.parametrize("key", ["card/sign", "sign"])
def test_what_a_card_cannot_do_is_refused_before_its_pin_is_sent(untouched, key):
    for attempt in (
        lambda: untouched.delete_key(key, pin=WRONG),
        lambda: untouched.self_sign(key, "CN=x", replace=True, pin=WRONG),
        lambda: untouched.import_certificate(key, b"", pin=WRONG),
    ):
        with pytest.raises(jitsuin.Unsuitable, match="cannot be changed"):
            attempt()
    with pytest.raises(jitsuin.BadInput) as caught:
        untouched.create_shinsei(key, ROOT / "examples/application.toml", "correct-horse", pin=WRONG)
    assert [fault.reason for fault in caught.value.faults] == ["KEY_ON_CARD"]


def test_a_bare_label_that_a_locked_token_may_hold_does_not_mean_the_card(desk, untouched):
    untouched.lock("soft")
    with pytest.raises(jitsuin.BadInput, match="card/sign or soft/sign"):
        untouched.sign("sign", b"x", pin=WRONG)
    untouched.unlock("soft", desk.home.pin)
