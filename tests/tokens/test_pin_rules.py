"""The rules for PINs that a card and a PKCS#11 token share, and requests that meet an unlock."""

import glob
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

import jitsuin
from jitsuin.v1 import agent_pb2
from support.agent import wait_until
from support.card import SIGNING_PIN, card_desk
from support.faulty_agent import documents

WRONG_PIN = "mistyped-0815"


@pytest.fixture(scope="module")
def desk(faulty_module_home):
    """An agent with a card beside `soft`, and a wall clock that the tests set. Its other clock is the real one."""
    home = faulty_module_home(workers=4)
    set_clock(home, "+0")
    home.environment |= {
        "LD_PRELOAD": glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")[0],
        "FAKETIME_TIMESTAMP_FILE": str(home.path.parent / "clock"),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }
    with card_desk(home) as desk:
        desk.present()
        yield desk


@pytest.fixture
def home(desk):
    home = desk.home
    home.once.lock("soft")
    home.device.reset_counts()
    yield home
    home.device.heal()
    set_clock(home, "+0")


def set_clock(home, offset):
    draft = home.path.parent / "clock.new"
    draft.write_text(offset)
    draft.replace(home.path.parent / "clock")


def unlock_both(home, seconds):
    home.once.unlock("card", SIGNING_PIN, seconds=seconds)
    return home.once.unlock("soft", home.pin, seconds=seconds)


@pytest.mark.parametrize("way", ["sign", "unlock", "key that wants its PIN"])
def test_callers_who_wait_with_the_same_wrong_pin_spend_one_try(desk, home, way):
    def attempt():
        if way != "unlock":
            return home.outcome("soft/company" if way == "sign" else "soft/guarded", pin=WRONG_PIN)
        with pytest.raises(jitsuin.PinError) as raised:
            home.once.unlock("soft", WRONG_PIN)
        return raised.value.reason

    if way == "key that wants its PIN":
        home.once.unlock("soft", home.pin)
        home.settle()
    home.device.hide_pin_flags()
    home.device.stall("C_Login")
    with ThreadPoolExecutor(8) as threads:
        try:
            if way == "key that wants its PIN":
                # Each worker takes one caller, and the others show in the queue.
                calls = [threads.submit(attempt) for _ in range(8)]
                wait_until(lambda: home.device.count("faults") and desk.queued("soft") >= 4)
            else:
                # Each caller starts a worker of its own.
                calls = [threads.submit(attempt) for _ in range(4)]
                wait_until(lambda: home.device.count("faults") and home.device.count("loads") == 4)
        finally:
            home.device.go_on()
    assert [call.result() for call in calls] == ["PIN_INCORRECT"] * len(calls)
    assert home.device.count("failed_logins") == 1
    # A caller who comes later makes a new attempt.
    home.device.heal()
    assert (attempt(), home.device.count("failed_logins")) == ("PIN_INCORRECT", 2)


def test_an_unlock_ends_while_the_machine_sleeps(home):
    unlock_both(home, 600)
    assert (home.outcome(), home.outcome("card/sign")) == ("signed", "signed")
    set_clock(home, "+3h")
    assert (home.outcome(), home.outcome("card/sign")) == ("TOKEN_LOCKED", "PIN_REQUIRED")


def test_the_workers_log_out_after_a_sleep_though_nobody_calls(home):
    before = set(home.worker_pids)
    home.once.unlock("soft", home.pin, seconds=600)
    set_clock(home, "+3h")
    wait_until(lambda: set(home.worker_pids) <= before)


def test_a_clock_that_is_set_back_does_not_lengthen_an_unlock(home):
    assert unlock_both(home, 2).unlocked_until.ToDatetime(UTC) > datetime.now(UTC)
    set_clock(home, "-3h")
    wait_until(lambda: {token.state for token in home.once.status().tokens} == {agent_pb2.TOKEN_STATE_LOCKED})


@pytest.mark.parametrize("own_pin", [True, False])
@pytest.mark.parametrize("event", ["unlock", "expiry"])
def test_a_batch_outlasts_another_unlock_and_with_its_own_pin_an_expiry(home, event, own_pin):
    home.once.unlock("soft", home.pin, seconds=600)
    home.device.stall("C_Sign")
    with ThreadPoolExecutor() as threads:
        results = home.once.sign_many("soft/company", documents(200), pin=home.pin if own_pin else None)
        batch = threads.submit(list, results)
        wait_until(lambda: home.device.count("faults"))
        if event == "unlock":
            home.once.unlock("soft", home.pin)
        else:
            set_clock(home, "+3h")
            assert home.token.state == agent_pb2.TOKEN_STATE_LOCKED
        home.device.heal()
    reasons = {result.error.reason for result in batch.result() if result.error}
    assert reasons == (set() if own_pin or event == "unlock" else {"TOKEN_LOCKED"})
    # The second unlock had no limit, and the batch's own login serves nobody else.
    set_clock(home, "+3h")
    assert home.outcome() == ("signed" if event == "unlock" else "TOKEN_LOCKED")
