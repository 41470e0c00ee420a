"""Design rule 2, judged by the logins that the token itself counts."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import jitsuin
from jitsuin.v1 import agent_pb2
from jitsuin_agent.errors import PinError
from jitsuin_agent.tokens.pkcs11.latch import Latch
from support.agent import wait_until
from support.faulty_agent import documents
from support.faulty_module import CKR_DEVICE_ERROR

NEW_PIN = "changed-4711"
WRONG_PIN = "mistyped-0815"


@pytest.fixture(scope="module")
def running(faulty_module_home):
    return faulty_module_home().start()


@pytest.fixture
def home(running):
    running.settle().device.reset_counts()
    yield running
    running.device.heal()
    running.device.set_wrong_pins(0)
    if not running.serving():
        running.once.unlock("soft", running.pin)


def errors_of(results):
    return [signed.error and signed.error.reason for signed in results]


def require_no_secret(home, *pins):
    for path in (home.path / "agent.log", home.path / "audit.jsonl", *home.path.glob("latches/*")):
        assert not [pin for pin in pins if pin in path.read_text()]


def test_a_changed_pin_costs_one_failed_login_across_workers_restarts_and_checks(faulty_home):
    home = faulty_home(workers=3)
    # With no counter to read, only the agent's own memory protects the token.
    home.device.hide_pin_flags()
    old_pin = home.start().settle().pin
    home.change_pin(NEW_PIN)
    home.device.reset_counts()
    home.kill_workers()
    with ThreadPoolExecutor(4) as threads:
        outcomes = set(threads.map(lambda _: home.outcome(), range(8)))
    assert outcomes <= {"PIN_INCORRECT", "PIN_LATCHED"}
    assert home.token.state == agent_pb2.TOKEN_STATE_PIN_REJECTED
    assert home.reload().outcome() == "PIN_LATCHED"

    home.kill()
    (home.path / "soft.pin").write_text(old_pin + "\n")
    assert "is not sent again" in home.daemon("check", status=5).stdout
    assert home.start().outcome() == "PIN_LATCHED"
    assert (home.device.count("failed_logins"), home.device.count("logins")) == (1, 1)

    (home.path / "soft.pin").write_text(NEW_PIN)
    home.reload().settle()
    assert home.device.count("failed_logins") == 1
    require_no_secret(home, old_pin, NEW_PIN)


def test_a_pin_that_check_found_wrong_is_not_sent_by_the_agent(faulty_home):
    home = faulty_home()
    right_pin = home.pin
    (home.path / "soft.pin").write_text(WRONG_PIN)
    home.daemon("check", status=5)
    assert home.start().outcome() == "PIN_LATCHED"
    assert home.device.count("logins") == 1
    home.once.unlock("soft", right_pin)
    assert (home.outcome(), home.device.count("failed_logins")) == ("signed", 1)


def test_a_pin_file_that_is_changed_with_the_pin_costs_nothing_and_a_stale_one_one_try(faulty_home):
    home = faulty_home().start().settle()
    home.change_pin(NEW_PIN)
    (home.path / "soft.pin").write_text(NEW_PIN)
    home.device.reset_counts()
    before = set(home.worker_pids)
    home.reload()
    # A worker is replaced at its first call once it is a second old. That must not meet the next change of the PIN.
    wait_until(lambda: home.outcome() == "signed" and before.isdisjoint(home.worker_pids))
    wait_until(lambda: home.device.count("logins") >= 2)
    assert (home.settle().outcome("guarded"), home.device.count("failed_logins")) == ("signed", 0)

    home.change_pin("changed-again")
    assert set(errors_of(home.client.sign_many("guarded", documents(100)))) == {"PIN_INCORRECT"}
    assert home.outcome() == "PIN_LATCHED"
    assert home.stop().start().outcome("guarded") == "PIN_LATCHED"
    assert home.device.count("failed_logins") == 1


def test_a_pin_rejected_for_a_request_is_not_sent_by_the_workers_that_were_unlocked_with_it(faulty_home):
    home = faulty_home(workers=1).start()
    home.device.hide_pin_flags()
    home.once.unlock("soft", home.pin)
    home.change_pin(NEW_PIN)
    assert home.outcome("guarded", pin=home.pin) == "PIN_INCORRECT"
    wait_until(lambda: home.outcome() == "PIN_LATCHED")
    assert home.device.count("failed_logins") == 1


def test_a_requests_lost_login_counts_against_the_same_pin_in_the_file(faulty_home):
    home = faulty_home(workers=2).start().settle()
    home.change_pin(NEW_PIN)
    home.device.crash("C_Login.after", times=1)
    assert home.outcome("guarded", pin=home.pin) == "PIN_UNANSWERED"
    wait_until(lambda: home.token.state == agent_pb2.TOKEN_STATE_PIN_REJECTED)
    assert home.device.count("failed_logins") == 1


def test_a_key_that_wants_its_pin_gets_it_for_each_signature(home):
    batch = documents(10)
    results = list(home.once.sign_many("guarded", batch))
    assert errors_of(results) == [None] * 10
    home.require_valid(results[9].signature, batch[9])
    assert home.outcome() == "signed"
    assert (home.device.count("context_logins"), home.device.count("logins")) == (10, 0)


def test_a_batch_of_100_with_a_wrong_pin_spends_one_try_and_one_worker(home):
    results = home.client.sign_many("guarded", documents(100), pin=WRONG_PIN)
    assert errors_of(results) == ["PIN_INCORRECT"] * 100
    assert home.settle().outcome("guarded", pin=home.pin) == "signed"
    assert (home.device.count("failed_logins"), home.device.count("loads")) == (1, 1)
    require_no_secret(home, WRONG_PIN, home.pin)


def test_the_last_try_is_spent_only_when_a_person_says_so(home):
    home.device.limit_pin_tries(3)
    home.device.set_wrong_pins(1)
    with pytest.raises(jitsuin.PinError) as wrong:
        home.client.unlock("soft", WRONG_PIN)
    assert (wrong.value.reason, wrong.value.pin_tries_left) == ("PIN_INCORRECT", 1)

    assert home.outcome("guarded", pin=home.pin) == "PIN_LAST_TRY"
    with pytest.raises(jitsuin.PinError, match="allow_last_try=True"):
        home.client.unlock("soft", home.pin)
    home.kill_workers()
    wait_until(lambda: home.outcome() == "PIN_LAST_TRY")
    assert (home.device.count("logins"), home.device.count("context_logins")) == (1, 0)

    home.client.unlock("soft", jitsuin.Pin(home.pin, allow_last_try=True))
    assert home.outcome() == "signed"


def test_a_blocked_pin_is_not_tried_and_a_reload_sees_its_reset(home):
    home.device.limit_pin_tries(3)
    home.device.set_wrong_pins(3)
    home.kill_workers()
    wait_until(lambda: home.outcome() == "PIN_BLOCKED")
    assert home.outcome(pin=jitsuin.Pin(home.pin, allow_last_try=True)) == "PIN_BLOCKED"
    assert home.device.count("logins") == 0
    home.device.set_wrong_pins(0)
    assert home.reload().outcome() == "signed"


def test_a_reload_restores_service_after_a_request_has_shown_the_stored_pin_to_be_right(faulty_home):
    home = faulty_home(workers=1)
    home.device.limit_pin_tries(3)
    home.device.set_wrong_pins(2)
    assert home.start().outcome() == "PIN_LAST_TRY"
    assert home.outcome(pin=jitsuin.Pin(home.pin, allow_last_try=True)) == "signed"
    assert home.reload().outcome() == "signed"


def test_a_reload_that_is_under_way_does_not_undo_a_lock(faulty_home):
    home = faulty_home(workers=1)
    home.device.limit_pin_tries(3)
    home.device.set_wrong_pins(3)
    assert home.start().outcome() == "PIN_BLOCKED"
    home.device.set_wrong_pins(0)
    # The reload waits for this request's login, as PINs are dealt with one at a time.
    home.device.stall("C_Login", times=1)
    with ThreadPoolExecutor() as threads:
        threads.submit(home.outcome, pin=home.pin)
        wait_until(lambda: home.device.count("faults"))
        reloading = threads.submit(home.reload)
        wait_until(lambda: home.audit()[-1]["operation"] == "agent.reload")
        home.once.lock("soft")
        home.device.heal()
        reloading.result()
    assert home.outcome() == "TOKEN_LOCKED"


def test_a_pin_from_a_request_is_not_sent_again_after_a_crash_during_its_login(home):
    home.device.hide_pin_flags()
    home.device.crash("C_Login.after", times=1)
    with pytest.raises(jitsuin.PinError, match="cut short"):
        home.client.unlock("soft", WRONG_PIN)
    home.device.crash("C_Login.after", times=1)
    assert set(errors_of(home.client.sign_many("guarded", documents(5), pin=WRONG_PIN))) == {"PIN_UNANSWERED"}
    assert home.device.count("failed_logins") == 2


def test_a_crash_during_the_login_of_a_pin_that_works_is_survived(home):
    home.device.crash("C_Login.after", times=2)
    home.kill_workers()
    assert home.settle().device.count("faults") == 2


def test_dead_sessions_do_not_count_against_a_pin(home):
    home.device.kill_sessions(CKR_DEVICE_ERROR)
    assert home.outcome("guarded", pin=home.pin) == "signed"
    assert home.device.count("context_logins") == 1


def test_a_rejection_that_was_lost_in_a_crash_or_a_hang_still_costs_one_try(faulty_home):
    home = faulty_home(workers=1).start()
    home.change_pin(NEW_PIN)
    home.device.crash("C_Login.after", times=1)
    home.kill_workers()
    wait_until(lambda: home.outcome() == "PIN_UNANSWERED")
    assert home.device.count("failed_logins") == 1

    # A person offers the stored PIN once more, the login hangs, and the agent is killed meanwhile.
    home.device.hang("C_Login.after", times=1)
    with ThreadPoolExecutor() as threads:
        unlocking = threads.submit(home.once.unlock, "soft", home.pin)
        wait_until(lambda: home.device.count("faults") == 2)
        home.kill()
        assert isinstance(unlocking.exception(), jitsuin.Error)
    assert home.start().outcome() == "PIN_UNANSWERED"
    assert home.device.count("failed_logins") == 2
    latch = json.loads((home.path / "latches/soft.json").read_text())
    assert (latch["format"], latch["rejected"], latch["unanswered"]) == (1, [], 2)


def test_a_latch_of_format_1_is_read(tmp_path):
    # From `openssl kdf -keylen 32 -kdfopt pass:1234 -kdfopt hexsalt:00ff -kdfopt n:16384 -kdfopt r:8 ... SCRYPT`.
    rejected = "ece66783342926a1343ef40a1a3a244926cb4186390aa384408973d6dd774a0c"
    saved = {"format": 1, "salt": "00ff", "rejected": [rejected], "unanswered": 0}
    (tmp_path / "latch").write_text(json.dumps(saved))
    latch = Latch(tmp_path / "latch")
    latch.load()
    assert (latch.holds("1234"), latch.holds("1235")) == (True, False)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "[" * 100_000,
        '{"format": 2, "salt": "", "rejected": [], "unanswered": 0}',
        '{"format": 1, "salt": "", "rejected": [], "unanswered": -9}',
        '{"format": 1, "salt": "", "rejected": [], "unanswered": Infinity}',
    ],
    ids=range(6),
)
def test_a_latch_that_cannot_be_read_holds_the_pin_back(tmp_path, text):
    (tmp_path / "latch").write_text(text)
    with pytest.raises(PinError, match="is not sent"):
        Latch(tmp_path / "latch").load()
