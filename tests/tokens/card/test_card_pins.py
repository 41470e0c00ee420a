"""Signing with a card, and what that may cost in tries."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import pytest

import jitsuin
from jitsuin.v1 import card_pb2, report_pb2
from jitsuin_agent.sandbox.card import Device, VirtualCard
from support.agent import wait_until
from support.card import AUTHENTICATION_PIN, CHANGE_PIN, SIGNING_PIN, VERIFY, card_desk, intervene, new_card
from support.tools import openssl, samples

WRONG = "WRONG123"
DOCUMENTS = [b"%d" % number for number in range(100)]


@pytest.fixture(scope="module")
def desk(new_module_home):
    with card_desk(new_module_home()) as desk:
        yield desk


def failure(call, *arguments, **options):
    with pytest.raises(jitsuin.Error) as raised:
        call(*arguments, **options)
    return raised.value.reason, raised.value.pin_tries_left


def sign(desk, pin=None, key="card/sign"):
    return desk.client.sign(key, b"text", pin=pin)


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"login_persists": False},
        {"read_size": 37},
        {"staged_answers": True},
        {"staged_answers": True, "read_size": 100},
        {"counter_hidden_after_login": True},
        {"device": Device.ANDROID},
        {"device": Device.ANDROID, "login_persists": False},
        {"device": Device.IPHONE},
    ],
    ids=str,
)
def test_both_keys_sign_and_the_card_is_left_logged_out(desk, variant):
    card = desk.present(**variant)
    for label, pin, credential in (
        ("sign", SIGNING_PIN, card.credentials.signing),
        ("auth", AUTHENTICATION_PIN, card.credentials.authentication),
    ):
        results = sorted(desk.client.sign_many(label, [b"0", b"1", b"2"], pin=pin), key=lambda r: r.index)
        assert [result.error for result in results] == [None] * 3
        assert not card.logged_in
        assert desk.signer_of(results[2].signature, b"2") == credential.certificate
    assert card.pins_received == (2 if card.behaviour.login_persists else 6)


def test_export_certificate_request_and_challenge(desk, tmp_path):
    card, client = desk.present(), desk.client
    signing, authentication = card.credentials.signing, card.credentials.authentication
    assert list(client.export_certificate("card/auth")) == [
        authentication.certificate,
        authentication.ca_certificate,
    ]
    assert card.pins_received == 0
    assert list(client.export_certificate("card/sign", pin=SIGNING_PIN)) == [
        signing.certificate,
        signing.ca_certificate,
    ]
    request = client.create_csr("card/sign", "CN=Hanako", hash="sha512", pin=SIGNING_PIN)
    assert b"Hanako" in openssl("req", "-inform", "der", "-verify", "-noout", "-subject", stdin=request)

    nonce = bytes(range(32))
    (tmp_path / "answer").write_bytes(
        client.sign_challenge("card/auth", nonce, pin=AUTHENTICATION_PIN).signature
    )
    public = openssl("x509", "-inform", "der", "-pubkey", "-noout", stdin=authentication.certificate)
    (tmp_path / "key").write_bytes(public)
    check = ("dgst", "-sha256", "-verify", tmp_path / "key", "-signature", tmp_path / "answer")
    assert openssl(*check, stdin=b"jitsuin challenge v1\0" + nonce) == b"Verified OK\n"


def test_verify_accepts_a_card_signature_and_names_the_holder(desk):
    desk.present()
    report = desk.client.verify(
        sign(desk, SIGNING_PIN), b"text", trust=[desk.ca_file], offline=True, waive_revocation=True
    )
    assert report.verdict == report_pb2.VERDICT_VALID
    assert report.signatures[0].signer.jpki.name == "見本　花子"


def test_carrying_a_genuine_root_does_not_make_a_card_genuine(desk):
    root = (samples() / "jpki-ca/signca03.cer").read_bytes()
    issued = desk.present().credentials
    # Only J-LIS has other certificates that its root has signed.
    for own, genuine in ((issued.authentication.certificate, False), (root, True)):
        credential = replace(issued.authentication, certificate=own, ca_certificate=root)
        desk.pcscd.swap(VirtualCard(replace(issued, authentication=credential)))
        key = desk.client.card_status().keys[1]
        assert (key.ca_certificate.genuine_jpki_root, key.issued_by_genuine_root) == (True, genuine)


def test_what_a_card_cannot_do(desk):
    card = desk.present()
    assert failure(desk.client.sign, "card/auth", b"", scheme="rsa-pss", pin="1234")[0] == "SCHEME_MISMATCH"
    # The signing key's certificate can be read only with its PIN.
    for call, argument in (
        (desk.client.sign, b"text"),
        (desk.client.sign_challenge, bytes(32)),
        (desk.client.create_csr, "CN=Sample"),
    ):
        assert failure(call, "card/sign", argument, scheme="rsa-pss", pin=WRONG)[0] == "SCHEME_MISMATCH"
    assert failure(desk.client.create_key, "card/new")[0] == "TOKEN_CANNOT"
    assert failure(sign, desk, SIGNING_PIN, "card/other")[0] == "KEY_NOT_FOUND"
    assert card.pins_received == 0


@pytest.mark.parametrize("key", ["card/sign", "card/auth"])
def test_a_batch_of_100_sends_its_pin_once_right_or_wrong(desk, key):
    card = desk.present()
    right, wrong = (SIGNING_PIN, WRONG) if key == "card/sign" else (AUTHENTICATION_PIN, "0000")
    assert [result.error for result in desk.client.sign_many(key, DOCUMENTS, pin=right)] == [None] * 100
    assert (card.pins_received, card.signatures_made) == (1, 100)
    try:
        errors = [result.error for result in desk.client.sign_many(key, DOCUMENTS, pin=wrong)]
    except jitsuin.PinError as error:
        errors = [error]
    assert {(error.reason, error.pin_tries_left) for error in errors} == {
        ("PIN_INCORRECT", 4 if key == "card/sign" else 2)
    }
    assert (card.pins_received, card.signatures_made) == (2, 100)


@pytest.mark.parametrize("typed", ["practice1", "ｐｒａｃｔｉｃｅ１", "ＰＲＡＣＴＩＣＥ１　"])
def test_case_and_width_do_not_matter(desk, typed):
    card = desk.present()
    sign(desk, typed)
    sign(desk, "１２３４", "card/auth")
    assert card.signatures_made == 2


@pytest.mark.parametrize(
    ("label", "typed"),
    [("sign", pin) for pin in ("1234", "ABCDE", "A" * 17, "PASS WORD", "PRACTICE①", "straße1", " ")]
    + [("auth", pin) for pin in ("123", "12345", "12A4", "١٢٣٤", SIGNING_PIN)],
)
def test_a_pin_of_the_wrong_form_never_reaches_the_card(desk, label, typed):
    card = desk.present()
    assert failure(sign, desk, typed, label)[0] == "PIN_MALFORMED"
    assert failure(desk.client.unlock, "card", typed, key_label=label)[0] == "PIN_MALFORMED"
    assert card.pins_received == 0


def test_the_last_try_is_spent_only_when_allowed(desk):
    card = desk.present()
    assert failure(sign, desk) == ("PIN_REQUIRED", 5)
    assert [failure(sign, desk, WRONG) for _ in range(4)] == [
        ("PIN_INCORRECT", left) for left in (4, 3, 2, 1)
    ]
    assert failure(sign, desk, SIGNING_PIN) == ("PIN_LAST_TRY", 1)
    assert failure(desk.client.unlock, "card", SIGNING_PIN) == ("PIN_LAST_TRY", 1)
    assert failure(desk.client.change_card_pin, SIGNING_PIN, "NEWPASS1") == ("PIN_LAST_TRY", 1)
    assert card.pins_received == 4
    sign(desk, jitsuin.Pin(SIGNING_PIN, allow_last_try=True))
    assert card.signing_pin.tries == 5


def test_a_blocked_pin(desk):
    card = desk.present()
    card.signing_pin.tries = 1
    assert failure(sign, desk, jitsuin.Pin(WRONG, allow_last_try=True)) == ("PIN_BLOCKED", 0)
    assert failure(sign, desk, jitsuin.Pin(SIGNING_PIN, allow_last_try=True)) == ("PIN_BLOCKED", 0)
    assert failure(sign, desk) == ("PIN_BLOCKED", 0)
    assert card.pins_received == 1
    assert "0 of 5: blocked" in desk.home.cli("card", "status").stdout
    sign(desk, AUTHENTICATION_PIN, "card/auth")


def concurrently(desk, card, pins):
    """The outcomes of requests that have all arrived before the card answers the first PIN."""
    arrived = Event()
    intervene(card, VERIFY, lambda: arrived.wait(30) and None)
    with ThreadPoolExecutor(len(pins)) as pool:
        futures = [pool.submit(sign, desk, pins[0])]
        wait_until(lambda: card.pins_received)
        futures += [pool.submit(sign, desk, pin) for pin in pins[1:]]
        wait_until(lambda: desk.queued() >= len(pins) - 1)
        arrived.set()
    return [future.exception() and future.exception().reason for future in futures]


def test_concurrent_requests_share_one_login(desk):
    card = desk.present()
    assert concurrently(desk, card, [SIGNING_PIN] * 6) == [None] * 6
    assert (card.pins_received, card.logged_in) == (1, False)


def test_concurrent_requests_with_one_wrong_pin_spend_one_try(desk):
    card = desk.present()
    assert concurrently(desk, card, [WRONG, WRONG.lower()] * 3) == ["PIN_INCORRECT"] * 6
    assert card.signing_pin.tries == 4


def test_nobody_rides_on_the_login_of_another_request(desk):
    card = desk.present()
    assert concurrently(desk, card, [SIGNING_PIN, None, WRONG]) == [None, "PIN_REQUIRED", "PIN_INCORRECT"]
    assert (card.signatures_made, card.logged_in) == (1, False)


def test_nobody_rides_on_the_login_of_another_program(desk):
    card = desk.present()
    card.signing_pin.verified = True
    assert failure(desk.client.export_certificate, "card/sign") == ("PIN_REQUIRED", 5)


def test_unlock_holds_one_keys_pin_and_leaves_the_card_logged_out(desk):
    card = desk.present()
    assert desk.client.unlock("card", SIGNING_PIN.lower()).HasField("unlocked_until")
    assert not card.logged_in
    assert desk.signer_of(sign(desk), b"text") == card.credentials.signing.certificate
    assert not card.logged_in
    assert failure(sign, desk, key="card/auth") == ("PIN_REQUIRED", 3)
    assert failure(sign, desk, WRONG) == ("PIN_INCORRECT", 4)
    desk.client.lock("card")
    assert failure(sign, desk) == ("PIN_REQUIRED", 4)


def test_a_held_pin_expires(desk):
    desk.present()
    assert failure(desk.client.unlock, "card", SIGNING_PIN, seconds=10**6)[0] == "FIELD_INVALID"
    desk.client.unlock("card", AUTHENTICATION_PIN, seconds=1, key_label="auth")
    desk.wait_for("LOCKED")
    assert failure(sign, desk, key="card/auth") == ("PIN_REQUIRED", 3)


def test_a_held_pin_that_is_rejected_is_forgotten(desk):
    card = desk.present()
    desk.client.unlock("card", SIGNING_PIN)
    card.signing_pin.value = "ELSEWHERE1"
    with ThreadPoolExecutor(4) as pool:
        outcomes = sorted(pool.map(lambda _: failure(sign, desk), range(4)))
    assert outcomes == [("PIN_INCORRECT", 4)] + [("PIN_REQUIRED", 4)] * 3
    assert "forgotten" in desk.wait_for("PIN_REJECTED").detail


def test_a_held_pin_never_takes_the_last_try(desk):
    card = desk.present()
    desk.client.unlock("card", jitsuin.Pin(SIGNING_PIN, allow_last_try=True))
    card.signing_pin.tries = 1
    with pytest.raises(jitsuin.PinError, match="jitsuin unlock --allow-last-try") as raised:
        sign(desk)
    assert (raised.value.reason, raised.value.pin_tries_left, card.pins_received) == ("PIN_LAST_TRY", 1, 1)
    desk.client.unlock("card", jitsuin.Pin(SIGNING_PIN, allow_last_try=True))
    assert sign(desk)


@pytest.mark.parametrize("pin", [SIGNING_PIN, None], ids=["given", "held"])
def test_a_certificate_that_was_renewed_while_unlocked_is_the_one_used(desk, pin):
    before, renewed = desk.present().credentials, new_card(1).credentials.signing
    desk.client.unlock("card", SIGNING_PIN)
    desk.pcscd.swap(VirtualCard(replace(before, signing=renewed)))
    assert desk.client.export_certificate("card/sign", pin=pin)[0] == renewed.certificate
    assert desk.signer_of(sign(desk, pin), b"text") == renewed.certificate


def test_a_held_pin_goes_only_to_the_card_that_accepted_it(desk):
    first, second = desk.present(), new_card(1)
    desk.client.unlock("card", SIGNING_PIN)
    desk.pcscd.swap(second)
    assert failure(sign, desk) == ("PIN_REQUIRED", 5)
    assert failure(desk.client.export_certificate, "card/sign") == ("PIN_REQUIRED", 5)
    assert not desk.client.card_status().keys[0].HasField("certificate")
    assert second.pins_received == 0
    assert desk.signer_of(sign(desk, SIGNING_PIN), b"text") == second.credentials.signing.certificate
    desk.pcscd.swap(first)
    assert desk.signer_of(sign(desk), b"text") == first.credentials.signing.certificate


def test_no_pin_is_held_for_a_phone_that_cannot_be_recognised(desk):
    phone = desk.present(device=Device.ANDROID)
    assert failure(desk.client.unlock, "card", SIGNING_PIN)[0] == "CARD_UNRECOGNISABLE"
    status = desk.client.card_status()
    assert (status.kind, status.recognisable, phone.pins_received) == (card_pb2.CARD_KIND_ANDROID, False, 0)
    assert {key.certificate_state for key in status.keys} == {card_pb2.CARD_CERTIFICATE_STATE_NEEDS_PIN}


@pytest.mark.parametrize("form", ["blank", "absent"])
def test_a_card_with_no_signing_certificate(desk, form):
    card = desk.present(signing_certificate=form)
    assert failure(sign, desk, SIGNING_PIN)[0] == "CARD_CERTIFICATE_ABSENT"
    assert failure(desk.client.unlock, "card", SIGNING_PIN)[0] == "CARD_CERTIFICATE_ABSENT"
    assert not card.logged_in
    sign(desk, AUTHENTICATION_PIN, "card/auth")


def test_looking_sends_no_pin_even_when_one_is_held(desk):
    card = desk.present()
    card.authentication_pin.tries = 2

    def look():
        keys = {key.name: key.HasField("certificate") for key in desk.client.list_keys().keys}
        desk.client.status()
        assert failure(desk.client.get_key, "nothing")[0] == "KEY_NOT_FOUND"
        return keys, desk.client.card_status()

    keys, status = look()
    assert keys == {"card/auth": True, "card/sign": False}
    assert (status.reader, status.kind) == ("Virtual PCD 00 00", card_pb2.CARD_KIND_CARD)
    assert [(key.name, key.pin_tries_left, key.pin_max_tries) for key in status.keys] == [
        ("card/sign", 5, 5),
        ("card/auth", 2, 3),
    ]
    assert status.keys[0].ca_certificate.der == card.credentials.signing.ca_certificate
    assert status.keys[1].certificate.der == card.credentials.authentication.certificate
    assert not status.keys[1].issued_by_genuine_root
    desk.client.unlock("card", SIGNING_PIN)
    keys, status = look()
    assert (keys["card/sign"], status.keys[0].certificate.jpki.name) == (True, "見本　花子")
    assert card.pins_received == 1


def test_changing_either_pin(desk):
    card = desk.present()
    desk.client.unlock("card", SIGNING_PIN)
    assert failure(desk.client.change_card_pin, SIGNING_PIN, "short")[0] == "PIN_MALFORMED"
    assert failure(desk.client.change_card_pin, "", "NEWPASS1")[0] == "PIN_MALFORMED"
    assert card.pins_received == 1
    assert failure(desk.client.change_card_pin, WRONG, "NEWPASS1") == ("PIN_INCORRECT", 4)
    assert desk.client.change_card_pin(SIGNING_PIN, "ｎｅｗpass1").key == "card/sign"
    desk.client.change_card_pin(AUTHENTICATION_PIN, "９８７６", key_label="auth")
    assert (card.signing_pin.value, card.authentication_pin.value, card.logged_in) == (
        "NEWPASS1",
        "9876",
        False,
    )
    assert failure(sign, desk) == ("PIN_REQUIRED", 5)
    records = [record for record in desk.home.audit() if record["operation"] == "card.change_pin"]
    assert (records[-1]["key"], records[-1]["outcome"]) == ("card/auth", "done")


@pytest.mark.parametrize(
    ("status", "outcome"),
    [("6a80", "REFUSED"), ("6982", "REFUSED"), ("6581", "UNKNOWN"), ("6300", "UNKNOWN"), ("6f00", "UNKNOWN")],
)
def test_the_old_pin_is_said_to_stand_only_when_that_is_sure(desk, status, outcome):
    intervene(desk.present(), CHANGE_PIN, lambda: bytes.fromhex(status))
    assert failure(desk.client.change_card_pin, SIGNING_PIN, "NEWPASS1")[0] == f"PIN_CHANGE_{outcome}"


def test_change_pin_asks_for_nothing_that_would_not_be_sent(desk):
    card = desk.present()
    for card.signing_pin.tries, words in ((0, "is blocked"), (1, "--allow-last-try")):
        terminal = desk.home.terminal("card", "change-pin")
        assert terminal.expect([words, "Current"]) == 0
        assert terminal.wait() == 5
    terminal = desk.home.terminal("card", "change-pin", "--allow-last-try")
    terminal.expect("Current.*1 of 5")
    terminal.close()
    both = ("--pin-file", "-", "--new-pin-file", "-")
    assert "Only one" in desk.home.cli("card", "change-pin", *both, status=2).stderr
    assert card.pins_received == 0


def test_the_commands_ask_at_a_terminal(desk, tmp_path):
    card = desk.present()
    (tmp_path / "a.txt").write_bytes(b"text")
    terminal = desk.home.terminal("sign", "--key", "card/sign", tmp_path / "a.txt")
    terminal.expect(r"tries left: 5")
    terminal.sendline("practice1")
    assert "practice1" not in terminal.read()
    assert (
        desk.signer_of((tmp_path / "a.txt.p7s").read_bytes(), b"text") == card.credentials.signing.certificate
    )

    terminal = desk.home.terminal("card", "change-pin", "card/auth")
    for prompt, answer in (("Current.*3 of 3", "1234"), ("New", "4321"), ("Repeat", "4321")):
        terminal.expect(f"{prompt}.*: ")
        terminal.sendline(answer)
    assert "Changed" in terminal.read()
    assert card.authentication_pin.value == "4321"


def test_no_pin_or_personal_detail_is_written_down(desk):
    desk.present()
    sign(desk, SIGNING_PIN)
    failure(sign, desk, WRONG)
    desk.client.unlock("card", SIGNING_PIN)
    desk.client.card_status()
    written = b"".join(path.read_bytes() for path in desk.home.path.rglob("*") if path.is_file())
    assert b"card/sign" in written
    for secret in (SIGNING_PIN, WRONG, "見本", r"\u898b\u672c", "Mihon-ku"):
        assert secret.encode() not in written
