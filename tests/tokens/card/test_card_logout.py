"""A card's login ends with its request, or else everyone is told that it may not have."""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from threading import Event

import pytest

import jitsuin
from jitsuin.v1 import agent_pb2
from support.agent import wait_until
from support.card import SIGN, SIGNING_PIN, VERIFY, card_desk, intervene

LOG_OUT = bytes.fromhex("00A4040C07A0000001510000")
TAKE_IT_OUT = "may still be logged in, as its logout could not be confirmed. Take the card out"
# It signs with no PIN as soon as it can have the card, prints the card's status word, and keeps the card.
OTHER_PROGRAM = """
from smartcard.System import readers
import time
connection = readers()[0].createConnection()
print("polling", flush=True)
while True:
    try:
        connection.connect()
        break
    except Exception:
        time.sleep(0.005)
for command in ("00A4040C0AD392F000260100000001", "00A4020C02001A", "802A0080010000"):
    status = connection.transmit(list(bytes.fromhex(command)))[1:]
print(bytes(status).hex(), flush=True)
input()
"""


@pytest.fixture(scope="module")
def desk(new_module_home):
    with card_desk(new_module_home(), "timeout_seconds = 2") as desk:
        yield desk


@pytest.fixture
def card(desk):
    card = desk.present()
    # On a busy machine, a new worker's start may itself outlast the time-out.
    desk.wait_for("LOCKED")
    return card


def failure(call, *arguments, **options):
    with pytest.raises(jitsuin.Error) as raised:
        call(*arguments, **options)
    return raised.value


def failure_to_sign(desk):
    return failure(desk.client.sign, "card/sign", b"text", pin=SIGNING_PIN)


def hold_back(card, header):
    """Keep a logged-in card from answering `header` until the returned event is set."""
    obey, go_on = card.transmit, Event()

    def transmit(command):
        if command.startswith(header) and len(command) > 5 and (card.logged_in or header == VERIFY):
            go_on.wait(60)
        return obey(command)

    card.transmit = transmit
    return go_on


@contextmanager
def other_program(desk):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", OTHER_PROGRAM], env=desk.home.environment, **pipes) as other:
        try:
            assert other.stdout.readline() == b"polling\n"
            yield other
        finally:
            other.kill()


@pytest.mark.parametrize(
    ("late", "reason"), [(SIGN, "TOKEN_TIMEOUT"), (VERIFY, "PIN_UNANSWERED"), (LOG_OUT, None)], ids=range(3)
)
def test_a_card_that_answers_late_is_held_until_it_is_logged_out(desk, card, late, reason):
    go_on = hold_back(card, late)
    if reason:
        error = failure_to_sign(desk)
        assert (error.reason, TAKE_IT_OUT in error.message) == (reason, True)
    else:
        assert desk.client.sign("card/sign", b"text", pin=SIGNING_PIN)
    assert TAKE_IT_OUT in desk.wait_for("UNAVAILABLE").detail
    with other_program(desk) as other:
        go_on.set()
        assert other.stdout.readline() == b"6982\n"
        # The late worker's word is enough: no other can have the card now.
        desk.wait_for("LOCKED")
    assert card.signatures_made == (late != VERIFY)
    assert desk.client.sign("card/sign", b"text", pin=SIGNING_PIN)


def test_a_jammed_reader_is_reported_until_the_card_is_taken_out(desk, card):
    desk.client.unlock("card", SIGNING_PIN)
    obey = card.transmit
    card.transmit = lambda command: b"" if command.startswith(SIGN) else obey(command)
    assert TAKE_IT_OUT in failure_to_sign(desk).message
    assert card.logged_in
    locking = desk.home.cli("lock", "card", status=4)
    assert (locking.stdout, TAKE_IT_OUT in locking.stderr) == ("", True)
    assert TAKE_IT_OUT in desk.home.cli("status").stdout
    error = failure_to_sign(desk)
    assert (error.reason, "program" in error.message) == ("LOGOUT_UNCONFIRMED", False)

    desk.pcscd.remove()
    wait_until(lambda: "no card" in desk.token().detail)
    card.transmit = obey
    desk.pcscd.insert(card)
    assert desk.wait_for("LOCKED").state == desk.client.lock("card").state == agent_pb2.TOKEN_STATE_LOCKED
    assert desk.client.sign("card/sign", b"text", pin=SIGNING_PIN)


def test_a_card_that_garbles_every_answer_is_not_taken_to_be_logged_out(desk, card):
    obey = card.transmit
    intervene(card, SIGN, lambda: setattr(card, "transmit", lambda command: b"\x90") or b"\x90")
    assert TAKE_IT_OUT in failure_to_sign(desk).message
    card.transmit = obey
    desk.wait_for("LOCKED")
    assert not card.logged_in


def test_an_agent_that_stops_logs_an_error_if_the_answer_never_comes(desk, card):
    stopped = threading.Event()
    intervene(card, SIGN, lambda: stopped.wait(60) and None)
    assert failure_to_sign(desk).reason == "TOKEN_TIMEOUT"
    try:
        desk.home.stop()
    finally:
        stopped.set()
    events = [entry["event"] for entry in desk.home.log()]
    desk.pcscd.remove()
    desk.client = desk.home.start().client
    assert events[-2:] == ["card left without a confirmed logout", "stopped"]


def test_an_agent_that_stops_waits_for_the_late_answer(desk, card):
    intervene(card, SIGN, lambda: time.sleep(5))
    assert failure_to_sign(desk).reason == "TOKEN_TIMEOUT"
    with other_program(desk) as other:
        desk.home.stop()
        assert other.stdout.readline() == b"6982\n"
    desk.client = desk.home.start().client
