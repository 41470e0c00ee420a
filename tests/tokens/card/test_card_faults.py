"""Cards, readers, pcscd, workers and clients that go away at the worst moment."""

import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from queue import Queue
from threading import Event

import grpc
import pytest

import jitsuin
from jitsuin.v1 import common_pb2, signing_pb2, signing_pb2_grpc
from jitsuin_agent.sandbox.card import CardPulled, Device
from support.agent import wait_until
from support.card import CHANGE_PIN, SIGN, SIGNING_PIN, VERIFY, card_desk, intervene, new_card

SETTINGS = """idle_seconds = 600
[tokens.second]
kind = "mynumber"
reader = "pcd 00 01"
"""
HOLD_THE_CARD = """
from smartcard.System import readers
connection = readers()[0].createConnection()
connection.connect()
print("held", flush=True)
input()
"""


@pytest.fixture(scope="module")
def desk(new_module_home):
    with card_desk(new_module_home(), SETTINGS) as desk:
        desk.client.create_key("soft/company")
        desk.client.self_sign("company", "CN=Sample Shoji")
        yield desk


@pytest.fixture(scope="module")
def hasty_desk(new_module_home):
    """It releases an idle card almost at once, whereas `desk` keeps one for as long as any test takes."""
    with card_desk(new_module_home(), "idle_seconds = 0.1") as desk:
        yield desk


def sign(desk, pin=SIGNING_PIN, key="card/sign"):
    return desk.client.sign(key, b"text", pin=pin)


def failure(call, *arguments, **options):
    with pytest.raises(jitsuin.Error) as raised:
        call(*arguments, **options)
    return raised.value


def pull():
    raise CardPulled


def kill_card_workers(desk):
    for pid in desk.home.worker_pids:
        if b"tokens.card" in Path(f"/proc/{pid}/cmdline").read_bytes():
            os.kill(pid, signal.SIGKILL)


class Stream:
    """A SignStream call that the test feeds one document at a time."""

    def __init__(self, desk, pin=SIGNING_PIN):
        self._channel = grpc.insecure_channel(f"unix:{desk.home.socket}")
        self._requests = Queue()
        options = signing_pb2.SignOptions(key="card/sign", pin=common_pb2.Pin(value=pin))
        self._requests.put(signing_pb2.SignStreamRequest(options=options))
        self.call = signing_pb2_grpc.SigningServiceStub(self._channel).SignStream(
            iter(self._requests.get, None)
        )

    def send(self):
        item = signing_pb2.SignItem(documents=[common_pb2.Document(data=b"text")])
        self._requests.put(signing_pb2.SignStreamRequest(items=signing_pb2.SignItems(items=[item])))

    def sign(self):
        self.send()
        return next(self.call).results[0]

    def close(self):
        self._requests.put(None)
        self._channel.close()


def test_an_idle_stream_does_not_keep_the_card_logged_in_and_can_go_on(hasty_desk):
    desk = hasty_desk
    card = desk.present()
    with closing(Stream(desk)) as stream:
        assert stream.sign().signature
        wait_until(lambda: desk.client.card_status("card") and not card.logged_in)
        assert desk.signer_of(stream.sign().signature, b"text") == card.credentials.signing.certificate
    wait_until(lambda: not card.logged_in)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("device", [Device.CARD, Device.ANDROID])
def test_a_card_swapped_between_certificate_and_signature_gets_no_pin(desk, hasty_desk, device, released):
    desk = hasty_desk if released else desk
    first, second = desk.present(device=device), new_card(1, device)
    with closing(Stream(desk)) as stream:
        wait_until(lambda: first.pins_received)
        desk.client.card_status("card")
        if released:
            wait_until(lambda: not first.logged_in)
        desk.pcscd.swap(second)
        assert [stream.sign().error.reason for _ in range(2)] == ["CARD_CHANGED"] * 2
    assert (second.pins_received, second.signatures_made) == (0, 0)


@pytest.mark.parametrize("login_persists", [True, False])
@pytest.mark.parametrize("pin", [SIGNING_PIN, None], ids=["given", "held"])
def test_a_swap_in_the_middle_of_a_batch_ends_it(desk, pin, login_persists):
    first, second = desk.present(login_persists=login_persists), new_card(1)
    desk.client.unlock("card", SIGNING_PIN)
    intervene(first, SIGN, lambda: desk.pcscd.swap(second), at=3)
    results = list(desk.client.sign_many("card/sign", [b"text"] * 20, pin=pin))
    made = first.signatures_made
    assert 0 < made <= 3
    assert [r.error and r.error.reason for r in results] == [None] * made + ["CARD_CHANGED"] * (20 - made)
    assert (second.pins_received, second.signatures_made) == (0, 0)


@pytest.mark.parametrize("arriving", ["while it connects", "while it works"])
def test_requests_that_wait_for_one_card_do_not_go_to_the_next(desk, arriving):
    first, second, started, queued = desk.present(), new_card(1), Event(), Event()
    header = VERIFY if arriving == "while it works" else bytes.fromhex("00A4040C")
    intervene(first, header, lambda: started.set() or (queued.wait(30) and None))
    intervene(first, VERIFY, lambda: desk.pcscd.swap(second))
    with ThreadPoolExecutor(4) as pool:
        calls = [pool.submit(failure, sign, desk)]
        assert started.wait(30)
        calls += [pool.submit(failure, sign, desk) for _ in range(3)]
        wait_until(lambda: desk.queued() == 3)
        queued.set()
        assert [call.result().reason for call in calls] == ["CARD_CHANGED"] * 4
    assert second.pins_received == 0
    assert desk.signer_of(sign(desk), b"text") == second.credentials.signing.certificate


def test_a_card_swapped_under_an_idle_stream_serves_the_next_request(desk):
    desk.present()
    with closing(Stream(desk)) as stream:
        assert stream.sign().signature
        desk.pcscd.swap(second := new_card(1))
        assert desk.signer_of(sign(desk), b"text") == second.credentials.signing.certificate


def test_a_login_that_hides_the_counter_and_outlives_wrong_pins_does_not_cost_the_last_try(desk):
    card = desk.present(counter_hidden_after_login=True)
    with closing(Stream(desk)) as stream:
        assert stream.sign().signature
        for count in range(1, 6):
            intervene(card, VERIFY, lambda: setattr(card.signing_pin, "verified", True), at=count)
        reasons = [failure(sign, desk, f"WRONG{count}").reason for count in range(5)]
    assert (reasons, card.signing_pin.tries) == (["PIN_INCORRECT"] * 4 + ["PIN_LAST_TRY"], 1)


def test_removal_in_mid_signature(desk):
    card = desk.present()
    intervene(card, SIGN, pull, at=2)
    results = list(desk.client.sign_many("card/sign", [b"text"] * 5, pin=SIGNING_PIN))
    assert [result.error and result.error.reason for result in results] == [None] + ["CARD_REMOVED"] * 4
    wait_until(lambda: "no card" in desk.wait_for("UNAVAILABLE").detail)
    assert failure(sign, desk).reason == "CARD_ABSENT"
    assert desk.client.list_keys().warnings[0].reason == "CARD_ABSENT"
    desk.pcscd.insert(card)
    sign(desk)
    assert card.pins_received == 2


def test_a_held_pin_whose_verdict_is_lost_is_never_sent_again(desk):
    card = desk.present()
    desk.client.unlock("card", SIGNING_PIN)
    intervene(card, VERIFY, pull)
    assert failure(sign, desk, None).reason == "PIN_UNANSWERED"
    desk.pcscd.insert(card)
    assert failure(sign, desk, None).reason == "PIN_REQUIRED"
    assert card.pins_received == 2


@pytest.mark.parametrize("status", ["6c08", "6300", "6f00"])
def test_a_strange_answer_to_verify_leads_to_the_counter_and_no_repeat(desk, status):
    card = desk.present()
    intervene(card, VERIFY, lambda: bytes.fromhex(status))
    error = failure(sign, desk, "WRONG123")
    assert (error.reason, error.pin_tries_left, card.pins_received) == ("PIN_UNANSWERED", 4, 1)


def test_a_worker_that_dies_during_verify(desk):
    card = desk.present()
    intervene(card, VERIFY, lambda: kill_card_workers(desk))
    error = failure(sign, desk)
    assert (error.reason, error.pin_tries_left) == ("PIN_UNANSWERED", 5)
    assert (card.pins_received, card.logged_in) == (1, False)


def test_the_successor_of_a_worker_that_died_logs_the_card_out(desk):
    card = desk.present()
    intervene(card, SIGN, lambda: kill_card_workers(desk))
    assert failure(sign, desk).reason == "TOKEN_CRASHED"
    wait_until(lambda: not card.logged_in, 4)
    assert card.pins_received == 1
    sign(desk)


def test_a_cancelled_call_leaves_the_card_logged_out_and_its_worker_alive(desk):
    card, signing, cancelled = desk.present(), Event(), Event()
    desk.client.card_status("card")
    workers = desk.home.worker_pids
    intervene(card, SIGN, lambda: signing.set() or (cancelled.wait(30) and None))
    with closing(Stream(desk)) as stream:
        for _ in range(5):
            stream.send()
        assert signing.wait(30)
        # The agent looks at the reader every second. That waits too, and is nobody's call.
        time.sleep(1.2)
        wait_until(lambda: desk.queued() == 4)
        stream.call.cancel()
        wait_until(lambda: not desk.queued())
        cancelled.set()
        wait_until(lambda: not card.logged_in)
    assert card.signatures_made == 1
    assert set(workers) <= set(desk.home.worker_pids)


def test_lock_stops_a_batch_that_uses_the_held_pin(desk):
    card = desk.present()
    desk.client.unlock("card", SIGNING_PIN)
    with closing(Stream(desk, "")) as stream:
        assert stream.sign().signature
        desk.client.lock("card")
        assert not card.logged_in
        assert stream.sign().error.reason == "PIN_REQUIRED"


def test_a_pin_that_was_changed_under_a_request_is_not_sent_again(desk):
    card = desk.present()
    with closing(Stream(desk)) as stream:
        assert stream.sign().signature
        desk.client.change_card_pin(SIGNING_PIN, "NEWPASS1", token="card")
        assert stream.sign().error.reason == "PIN_CHANGED"
    assert card.signing_pin.tries == 5


def test_a_change_whose_answer_is_lost(desk):
    intervene(desk.present(), CHANGE_PIN, pull)
    error = failure(desk.client.change_card_pin, SIGNING_PIN, "NEWPASS1", token="card")
    assert (type(error), error.reason) == (jitsuin.OutcomeUnknown, "PIN_CHANGE_UNKNOWN")


def test_a_swap_just_before_the_change_is_known_to_have_changed_nothing(desk):
    first, second = desk.present(), new_card(1)
    intervene(first, VERIFY, lambda: desk.pcscd.swap(second))
    assert (
        failure(desk.client.change_card_pin, SIGNING_PIN, "NEWPASS1", token="card").reason == "CARD_CHANGED"
    )
    assert first.signing_pin.value == second.signing_pin.value == SIGNING_PIN


def test_a_wrong_signature_never_leaves(desk):
    card = desk.present()
    intervene(card, SIGN, lambda: b"\1" * 256 + b"\x90\x00")
    assert failure(sign, desk).reason == "TOKEN_BAD_SIGNATURE"
    assert not card.logged_in


def test_a_card_that_hangs_holds_up_no_other_token(desk):
    card, signing, go_on = desk.present(), Event(), Event()
    intervene(card, SIGN, lambda: signing.set() or (go_on.wait(60) and None))
    with ThreadPoolExecutor() as pool:
        stuck = pool.submit(sign, desk)
        assert signing.wait(30)
        try:
            assert sign(desk, None, "company")
            assert [key.name for key in desk.client.list_keys().keys] == ["soft/company"]
        finally:
            go_on.set()
        assert stuck.result()


def test_a_card_that_another_program_holds(desk):
    card = desk.present()
    command, pipes = (
        [sys.executable, "-c", HOLD_THE_CARD],
        dict.fromkeys(("stdin", "stdout"), subprocess.PIPE),
    )
    with subprocess.Popen(command, env=desk.home.environment, **pipes) as other:
        assert other.stdout.readline() == b"held\n"
        assert failure(sign, desk).reason == "CARD_BUSY"
        other.communicate(b"\n")
    assert card.pins_received == 0
    sign(desk)


def test_several_cards(desk):
    first, second, foreign = desk.present(), new_card(1), new_card(1)
    desk.pcscd.insert(second, 1)
    error = failure(sign, desk)
    assert error.reason == "CARD_AMBIGUOUS"
    assert "'Virtual PCD 00 00', 'Virtual PCD 00 01'" in error.message
    assert desk.signer_of(sign(desk, key="second/sign"), b"text") == second.credentials.signing.certificate
    assert (first.pins_received, second.pins_received) == (0, 1)

    seen = []
    foreign.transmit = lambda command: seen.append(command) or b"\x6a\x82"
    desk.pcscd.swap(foreign, 1)
    assert desk.signer_of(sign(desk), b"text") == first.credentials.signing.certificate
    assert seen == [bytes.fromhex("00A4040C0AD392F000260100000001")]
    assert "not a My Number card" in failure(sign, desk, key="second/sign").message
    desk.pcscd.remove(1)


def test_pcscd_can_restart(desk):
    card = desk.present()
    desk.client.unlock("card", SIGNING_PIN)
    with closing(Stream(desk)) as stream:
        assert stream.sign().signature
        desk.pcscd.stop()
        assert stream.sign().error.reason == "PCSCD_UNAVAILABLE"
    # The agent looks for its cards once a second, and `check` reports what it last saw.
    wait_until(lambda: "apt install pcscd" in desk.token().detail)
    (line,) = re.findall("Token card: .*", desk.home.daemon("check", status=4).stdout)
    assert "apt install pcscd" in line
    assert "may still be logged in" in line
    assert sign(desk, None, "company")
    desk.pcscd.start()
    desk.pcscd.insert(card)
    assert sign(desk, None)


def test_without_pyscard_the_other_tokens_work(new_home, tmp_path):
    (tmp_path / "smartcard.py").write_text("raise ImportError")
    home = new_home().configure('[tokens.card]\nkind = "mynumber"')
    home.environment |= {"PYTHONPATH": str(tmp_path), "PCSCLITE_CSOCK_NAME": str(tmp_path / "none")}
    assert "pip install pyscard" in home.daemon("check", status=4).stdout
    home.start().client.create_key("company")
    listing = home.client.list_keys()
    assert ([key.name for key in listing.keys], listing.warnings[0].reason) == (
        ["soft/company"],
        "PYSCARD_MISSING",
    )
