"""Modules that never answer, and the agent's end while they do not."""

import os
import signal

import grpc
import pytest

from support.agent import is_alive, wait_until
from support.faulty_agent import OTHER_TOKEN, digest_of, documents, request

IMPATIENT = "timeout_seconds = 1"


@pytest.fixture(scope="module")
def running(faulty_module_home):
    return faulty_module_home(workers=1, token=IMPATIENT, settings=OTHER_TOKEN).start()


@pytest.fixture
def home(running):
    running.settle().device.reset_counts()
    yield running
    running.device.heal()


def test_a_hung_worker_is_killed_and_its_call_repeated(home):
    before = home.worker_pids
    home.device.hang("C_Sign", times=1)
    results = list(home.client.sign_many("soft/company", documents(5)))
    assert [signed.error for signed in results] == [None] * 5
    assert home.device.count("faults") == 1
    wait_until(lambda: not all(map(is_alive, before)))


def test_a_call_that_always_hangs_is_given_up(home):
    home.device.hang("C_Sign")
    assert home.outcome() == "TOKEN_TIMEOUT"
    assert home.device.count("faults") <= 2


def test_other_tokens_work_while_one_hangs_and_it_serves_again_afterwards(home):
    home.device.hang("all")
    assert home.outcome("other/spare") == "signed"
    wait_until(lambda: home.outcome("spare") == "signed")
    # The limit is below the 30 s that a module may take to load, which must not be waited out.
    wait_until(lambda: not home.serving(), 25)
    assert (home.outcome("spare"), home.outcome("company")) == ("signed", "TOKEN_TIMEOUT")
    assert home.serving("token/other")
    assert [key.name for key in home.once.list_keys().keys] == ["other/spare"]
    home.device.heal()
    wait_until(home.serving, 20)
    wait_until(lambda: home.outcome("company") == "signed")


def test_listing_a_hung_token_does_not_hold_its_worker_for_minutes(home):
    home.device.hang("C_FindObjectsInit", times=1)
    assert "soft/company" in [key.name for key in home.client.list_keys().keys]


def test_a_module_that_is_slow_to_load_is_waited_for(home):
    home.device.delay("C_Initialize", milliseconds=1200)
    home.kill_workers()
    wait_until(lambda: home.device.count("logins"), 60)
    wait_until(lambda: len(home.worker_pids) == 2)


def test_a_login_that_hangs_is_reported_and_not_sent_a_second_time(home):
    home.device.stall("C_Login.after")
    home.kill_workers()
    wait_until(lambda: home.device.count("faults"))
    assert (home.outcome(), home.serving()) == ("TOKEN_TIMEOUT", False)
    assert (home.outcome("other/spare"), home.device.count("logins")) == ("signed", 1)
    home.device.heal()
    wait_until(home.serving)


def test_a_bare_label_on_a_token_that_is_slow_to_answer_is_not_called_unknown(faulty_home):
    home = faulty_home(workers=1)
    home.configure(OTHER_TOKEN + (home.path / "config.toml").read_text(), replace=True).start()
    home.device.stall("C_FindObjectsInit")
    call = home.stub.Sign.future(request(b"contract", "company"))
    wait_until(lambda: call.done() or not home.serving())
    home.device.heal()
    home.require_valid(call.result().signature, b"contract")
    assert home.serving()


def test_a_bare_label_on_a_token_that_is_too_busy_to_be_asked_is_not_called_unknown(faulty_home):
    home = faulty_home(workers=1, token="queue = 1")
    home.configure(OTHER_TOKEN + (home.path / "config.toml").read_text(), replace=True).start()
    home.device.stall("C_Sign")
    calls = [home.stub.Sign.future(request(b"first", "soft/guarded"))]
    wait_until(lambda: home.device.count("faults"))
    calls += [home.stub.Sign.future(request(b"next", "soft/guarded")) for _ in range(2)]
    wait_until(lambda: any(call.done() for call in calls))
    assert home.outcome("company") == "QUEUE_FULL"


def test_no_worker_outlives_an_agent_that_is_killed(faulty_home):
    home = faulty_home().start().settle()
    home.device.hang("C_Sign")
    call = home.stub.Sign.future(request(b"contract"))
    wait_until(lambda: home.device.count("faults"))
    workers = home.worker_pids
    assert len(workers) == 2
    os.kill(home.pid, signal.SIGKILL)
    wait_until(lambda: not any(map(is_alive, workers)))
    assert call.code() is grpc.StatusCode.UNAVAILABLE


def test_sigterm_lets_calls_in_flight_finish_and_takes_no_new_ones(faulty_home):
    home = faulty_home().start().settle()
    pid, workers = home.pid, home.worker_pids
    home.device.stall("C_Sign")
    calls = {document: home.stub.Sign.future(request(document)) for document in documents(2)}
    wait_until(lambda: home.device.count("faults") == 2)
    # A service manager signals every process of the service.
    os.killpg(pid, signal.SIGTERM)

    def is_refused():
        with home.new_channel() as channel:
            try:
                channel.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=30)
            except grpc.RpcError:
                return True
        return False

    wait_until(is_refused)
    home.device.heal()
    for document, call in calls.items():
        home.require_valid(call.result().signature, document)
    wait_until(lambda: not any(map(is_alive, [pid, *workers])))
    assert set(home.signed_digests()[-2:]) == set(map(digest_of, calls))
    assert home.audit()[-1]["operation"] == "agent.stop"


def test_sigterm_does_not_wait_for_a_hung_call_beyond_stop_seconds(faulty_home):
    home = faulty_home(workers=1, settings="[agent]\nstop_seconds = 0.2").start()
    pid, workers = home.pid, home.worker_pids
    home.device.hang("C_Sign")
    call = home.stub.Sign.future(request(b"contract"))
    wait_until(lambda: home.device.count("faults"))
    os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not any(map(is_alive, [pid, *workers])))
    assert call.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
    assert "Traceback" not in (home.path / "agent.log").read_text()
