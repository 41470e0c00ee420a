"""Workers that die, sessions that die, and tokens that leave or lie."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import jitsuin
from support.agent import wait_until
from support.faulty_agent import digest_of, documents
from support.faulty_module import (
    CKR_DEVICE_ERROR,
    CKR_GENERAL_ERROR,
    CKR_SESSION_HANDLE_INVALID,
    CKR_TOKEN_WRITE_PROTECTED,
)


@pytest.fixture(scope="module")
def running(faulty_module_home):
    home = faulty_module_home()
    # Every test here runs on a token that refuses read-only sessions.
    home.device.refuse_read_only_sessions()
    return home.start()


@pytest.fixture
def home(running):
    pid = running.pid
    running.settle().device.reset_counts()
    yield running
    running.device.heal()
    running.device.refuse_read_only_sessions()
    assert running.pid == pid


def test_a_batch_survives_the_killing_of_its_workers(home):
    batch = documents(120, "killed")
    home.device.delay("C_Sign", milliseconds=5)
    with ThreadPoolExecutor() as threads:
        home.device.stall("C_Sign.after")
        results = threads.submit(lambda: list(home.once.sign_many("company", batch)))
        # Both workers die with a signature in their hands, twice over.
        try:
            for held in (2, 4):
                wait_until(lambda: home.device.count("faults") == held)  # noqa: B023
                home.kill_workers()
        finally:
            home.device.heal()
    assert [(signed.index, signed.error) for signed in results.result()] == [(n, None) for n in range(120)]
    for signed in results.result()[:3]:
        home.require_valid(signed.signature, batch[signed.index])
    assert sorted(home.signed_digests()[-120:]) == sorted(map(digest_of, batch))


def test_a_batch_survives_a_module_that_crashes(home):
    home.device.crash("C_Sign", times=3)
    results = list(home.once.sign_many("company", documents(20)))
    assert [signed.error for signed in results] == [None] * 20
    assert home.device.count("faults") == 3


def test_a_call_that_always_crashes_the_module_is_given_up(home):
    home.device.crash("C_Sign")
    assert home.outcome() == "TOKEN_CRASHED"
    assert home.device.count("faults") == 6
    assert home.serving("")


def test_an_error_from_the_module_is_retried_on_a_fresh_worker(home):
    home.device.fail("C_Sign", CKR_GENERAL_ERROR, times=1)
    home.require_valid(home.once.sign("company", b"contract"), b"contract")
    wait_until(lambda: home.device.count("logins") == 1)


def test_a_passing_error_of_softhsm_during_another_login_costs_no_worker(home):
    home.device.fail("C_GetTokenInfo", CKR_GENERAL_ERROR, times=2)
    assert home.outcome("guarded") == "signed"
    assert (home.device.count("faults"), home.device.count("loads")) == (2, 0)


@pytest.mark.parametrize("code", [CKR_SESSION_HANDLE_INVALID, CKR_DEVICE_ERROR])
def test_callers_do_not_notice_dead_sessions(home, code):
    home.device.kill_sessions(code)
    assert home.outcome() == "signed"
    wait_until(lambda: home.device.count("logins") == 2)


def test_a_session_that_was_logged_out_does_not_make_keys_vanish(home):
    home.device.log_out()
    assert home.outcome() == "signed"
    wait_until(lambda: home.device.count("logins") == 2)
    home.settle().device.log_out()
    assert "soft/company" in [key.name for key in home.once.list_keys().keys]
    wait_until(lambda: home.device.count("logins") == 4)


@pytest.mark.parametrize(
    ("leave", "reason"),
    [
        (lambda device: device.remove(), "TOKEN_ABSENT"),
        (lambda device: device.fail("all", CKR_DEVICE_ERROR), "TOKEN_MODULE"),
        (lambda device: device.crash("all"), "TOKEN_CRASHED"),
    ],
    ids=["removed", "failing", "crashing"],
)
def test_a_token_that_goes_away_is_reported_and_serves_again_on_its_return(home, leave, reason):
    leave(home.device)
    wait_until(lambda: home.outcome() == reason and not home.serving())
    assert home.serving("")
    home.device.heal()
    wait_until(home.serving)
    assert home.outcome() == "signed"


def test_an_outage_that_refuses_sessions_costs_no_patience_with_the_pin(home):
    home.device.fail("C_OpenSession", CKR_DEVICE_ERROR, times=6)  # One more than a PIN may lose.
    home.device.kill_sessions()
    wait_until(lambda: home.device.count("faults") == 6, 90)
    home.settle()


def test_a_wrong_signature_never_leaves(home):
    home.device.corrupt_signatures()
    batch = documents(40, "corrupted")
    results = list(home.once.sign_many("company", batch))
    assert {(signed.signature, signed.error.reason) for signed in results} == {(b"", "TOKEN_BAD_SIGNATURE")}
    assert home.outcome("guarded") == "TOKEN_BAD_SIGNATURE"
    with pytest.raises(jitsuin.Unavailable, match="does not match"):
        home.once.create_csr("company", "CN=Sample Shoji")
    outcomes = {record["outcome"] for record in home.audit() if record.get("digest") in map(digest_of, batch)}
    assert outcomes == {"failed"}

    home.device.corrupt_signatures(times=1)
    home.require_valid(home.client.sign("company", b"contract"), b"contract")
    wait_until(lambda: home.device.count("logins") >= 2)


def test_one_wrong_signature_deep_in_a_fast_batch_is_caught_and_every_other_is_recorded(home):
    batch, results = documents(1500, "fast"), []
    # The client waits at this pipe, so the batch cannot end before the fault is set.
    reading, writing = os.pipe()
    os.write(writing, batch[700])
    for signed in home.once.sign_many("company", [*batch[:700], Path(f"/dev/fd/{reading}"), *batch[701:]]):
        results.append(signed)
        if len(results) == 500:
            home.device.corrupt_signatures(times=1)
            os.close(writing)
    os.close(reading)
    assert {signed.error.reason for signed in results if signed.error} == {"TOKEN_BAD_SIGNATURE"}
    recorded = {record.get("digest") for record in home.audit() if record["outcome"] == "done"}
    assert [digest_of(batch[signed.index]) in recorded for signed in results] == [
        not signed.error for signed in results
    ]
    for signed in [signed for signed in results if not signed.error][::149]:
        home.require_valid(signed.signature, batch[signed.index])


def test_a_pipe_is_not_read_again_when_its_item_is_repeated(home):
    reading, writing = os.pipe()
    os.write(writing, b"piped")
    os.close(writing)
    home.device.corrupt_signatures(times=2)
    results = {
        signed.index: signed
        for signed in home.client.sign_many("company", [Path(f"/dev/fd/{reading}"), b"x"])
    }
    os.close(reading)
    home.require_valid(results[0].signature, b"piped")


def test_another_key_under_the_same_label_does_not_sign(home):
    # An earlier wrong signature may have marked a worker for replacement, and no login must meet OpenSC's changes.
    home.kill_workers()
    first = home.settle().once.create_key("swapped", "p256")
    home.once.self_sign("swapped", "CN=Sample Shoji")
    for kind in ("privkey", "pubkey"):
        home.pkcs11_tool("--delete-object", "--type", kind, "--label", "swapped")
    home.pkcs11_tool("--keypairgen", "--key-type", "EC:prime256v1", "--label", "swapped", "--usage-sign")
    signatures = home.device.count("signatures")
    for _ in range(3):
        with pytest.raises(jitsuin.Unsuitable, match="Another key has taken the label"):
            home.once.create_csr("swapped", "CN=Sample Shoji")
        assert home.outcome("swapped") == "KEY_CHANGED"
    assert home.device.count("signatures") == signatures

    home.reload()
    assert home.once.get_key("swapped").fingerprint != first.fingerprint
    assert home.outcome("swapped") == "CERTIFICATE_MISSING"


def test_a_change_that_was_cut_short_is_not_repeated(home):
    home.device.crash("C_GenerateKeyPair.after")
    with pytest.raises(jitsuin.OutcomeUnknown, match="may or may not"):
        home.client.create_key("half-made", "p256")
    assert home.device.count("changes") == 1
    assert [record["outcome"] for record in home.audit()[-2:]] == ["started", "failed"]
    assert home.client.get_key("half-made").name == "soft/half-made"

    home.device.fail("C_DestroyObject", CKR_DEVICE_ERROR)
    with pytest.raises(jitsuin.OutcomeUnknown):
        home.client.delete_key("half-made")
    assert home.device.count("faults") == 2


def test_a_change_is_not_lost_to_a_session_that_was_already_dead(home):
    home.device.kill_sessions(CKR_DEVICE_ERROR)
    assert home.once.create_key("after-restart", "p256").name == "soft/after-restart"
    assert home.device.count("changes") == 1


def test_a_write_protected_token_is_opened_read_only(home):
    home.device.heal()
    home.device.fail("C_OpenSession", CKR_TOKEN_WRITE_PROTECTED, times=1)
    home.kill_workers()
    wait_until(lambda: home.device.count("logins") == 2)
    assert home.device.count("loads") == 2


def test_a_session_limit_below_the_number_of_workers_is_lived_with(faulty_home):
    home = faulty_home(workers=3)
    home.device.limit_sessions(1)
    home.start()
    wait_until(lambda: home.device.count("refused_sessions"))
    home.device.crash("C_Sign", times=1)
    assert [signed.error for signed in home.client.sign_many("company", documents(20))] == [None] * 20
    assert home.token.workers == 1
    home.device.heal()
    home.settle(workers=3)


def test_a_call_is_not_handed_from_one_dead_session_to_the_next(faulty_home):
    home = faulty_home(workers=7).start().settle()
    home.device.kill_sessions()
    assert home.outcome() == "signed"


def test_softhsm_survives_a_worker_that_is_killed_while_it_rewrites_the_token(home):
    # Each login empties this file and then writes it again.
    (header,) = home.path.glob("soft/tokens/*/token.object")
    header.write_bytes(b"")
    home.kill_workers()
    assert home.outcome() == "signed"
    assert b"company" in home.settle().pkcs11_tool("--list-objects").stdout
