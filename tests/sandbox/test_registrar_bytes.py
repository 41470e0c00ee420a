"""The practice registrar against messages written out from the notice, and against OpenSSL."""

import hashlib
import http.client
import re
import secrets
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives.asymmetric import padding
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent.errors import AgentError
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.profiles import Profile, describe
from jitsuin_agent.sandbox.folder import Folder
from jitsuin_agent.sandbox.registrar.certificates import expiry
from jitsuin_agent.sandbox.server import Sandbox
from support import registrar_bytes as wire
from support import shinsei
from support.sandbox import application, rsa_key, sandbox
from support.tools import openssl, run

KEY, NONCE = rsa_key("subscriber"), "CD" * 16
CMP, OCSP = "application/pkixcmp", "application/ocsp-request"


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    with sandbox(tmp_path_factory.mktemp("sandbox")) as running:
        running.time = datetime.now(UTC).replace(microsecond=0)
        with running.opened() as register:
            running.key = register.newest
        yield running


def send(practice, body, content_type=CMP, path="/registrar"):
    connection = http.client.HTTPConnection("127.0.0.1", practice.folder.port)
    connection.request("GET" if body is None else "POST", path, body, {"Content-Type": content_type})
    with connection.getresponse() as answer:
        return answer, answer.read()


class Talk:
    """One transaction, whose start answer is checked byte for byte."""

    def __init__(self, practice, start=wire.START, expected=wire.STARTED):
        self.practice, self.transaction = practice, secrets.token_hex(16)
        self.http, body = send(
            practice, wire.raw(wire.wrap("30", wire.first_header(self.transaction, NONCE), start))
        )
        self.registrars = body[82:98].hex()
        assert body == self.answer(expected)
        self.header = wire.second_header(self.transaction, NONCE, self.registrars)

    def answer(self, body):
        return wire.answer(self.practice.key, self.transaction, self.registrars, NONCE, body)

    def send(self, body):
        return send(self.practice, wire.raw(wire.wrap("30", self.header, body)))[1]

    def suspension(self, certificate, code=shinsei.CODE, header=None, **changes):
        secret = code.encode() + hashlib.sha1(wire.raw(header or self.header)).digest()
        encrypted = self.practice.key.private.public_key().encrypt(secret, padding.PKCS1v15())
        parts = {"serial": certificate.serial, "issuer": certificate.issuer, "encrypted": encrypted}
        return self.send(wire.suspension_request(**parts | changes))


def test_the_start_answer_has_the_notices_headers(practice):
    headers = Talk(practice).http.headers
    assert (headers["Content-Type"], headers["Connection"]) == (CMP, "close")
    assert all(headers[name] for name in ("Content-Length", "Date", "Server", "Set-Cookie"))


def test_other_algorithms_get_status_2_and_the_null_is_optional(practice):
    Talk(practice, wire.START.replace("F70D0307", "F70D0302"), wire.START_REFUSED)
    bare = f"302C 302A 300A {wire.TRIPLE_DES} 300D {wire.RSA} 300D 0609608648016503040201 0500"
    Talk(practice, f"B53D 303B 3039 {wire.MOJ_2}15 {bare}")


@pytest.mark.parametrize(
    "message",
    [
        "",
        "3000",
        f"3076 {wire.first_header(NONCE, NONCE).replace('020101', '020102')} {wire.START}",
        f"3076 {wire.first_header(NONCE, NONCE)} {wire.START.replace('010215', '010216')}",
        f"308176 {wire.first_header(NONCE, NONCE)} {wire.START}",
        wire.wrap("30", f"3044 020101 A4023000 A4023000 A423 0421{'00' * 33} A512 0410{NONCE}", wire.START),
    ],
    ids=range(6),
)
def test_a_malformed_start_gets_the_shift_jis_page(practice, message):
    answer, body = send(practice, wire.raw(message))
    assert (answer.status, answer.headers["Content-Type"]) == (200, "text/html")
    assert wire.PAGE in body


def test_openssl_decrypts_the_delivered_certificate(practice):
    certificate, talk = practice.issue(), Talk(practice)
    body = talk.send(wire.fetch_request(KEY, certificate.serial))
    at = body.index(wire.raw(f"A114 {wire.TRIPLE_DES} 0408")) + 14
    iv, encrypted_key = body[at : at + 8], body[at + 13 : at + 269]
    ciphertext = body[at + 289 :][: len(certificate.raw) // 8 * 8 + 8]
    assert body == talk.answer(wire.fetch_answer(iv, encrypted_key, ciphertext))
    key = KEY.private.decrypt(encrypted_key, padding.PKCS1v15())
    assert len(key) == 24
    plain = openssl("enc", "-d", "-des-ede3-cbc", "-K", key.hex(), "-iv", iv.hex(), stdin=ciphertext)
    assert plain == certificate.raw
    assert talk.send(wire.fetch_request(KEY, certificate.serial)) == talk.answer(wire.FETCH_REFUSED)


def test_retrieval_needs_the_serial_the_key_the_proof_and_the_nonce(practice):
    serial, other = practice.issue().serial, rsa_key("stranger")
    for request, expected in [
        (wire.fetch_request(KEY, serial + 1), wire.FETCH_REFUSED),
        (wire.fetch_request(other, serial), wire.FETCH_REFUSED),
        (wire.fetch_request(KEY, serial, signer=other), wire.ERROR),
        ("A002 3000", wire.ERROR),
    ]:
        talk = Talk(practice)
        assert talk.send(request) == talk.answer(expected)
    talk = Talk(practice)
    talk.registrars = NONCE
    talk.header = wire.second_header(talk.transaction, NONCE, NONCE)
    assert talk.send(wire.fetch_request(KEY, serial)) == talk.answer(wire.FETCH_REFUSED)


def test_suspension_needs_every_field_right(practice):
    certificate = practice.issue()
    refused = wire.suspension_answer(certificate.serial, certificate.issuer, 2)
    for changes, expected in [
        ({"code": "Wrong-2468"}, refused),
        ({"header": "3000"}, refused),
        ({"issuer": certificate.subject}, refused),
        ({"encrypted": b"\xff" * 256}, refused),
        ({"reason": "03020640"}, wire.ERROR),
        ({}, wire.suspension_answer(certificate.serial, certificate.issuer)),
        ({}, refused),
    ]:
        talk = Talk(practice)
        assert talk.suspension(certificate, **changes) == talk.answer(expected)


def test_a_code_change_file_replaces_the_code(practice):
    certificate = practice.issue()
    old, new = (hashlib.sha256(code).digest() for code in (shinsei.CODE.encode(), b"Another-1357"))
    practice.hand_in(shinsei.CODE_CHANGE.replace(old, new), certificate.serial)
    for code, status in [(shinsei.CODE, 2), ("Another-1357", 0)]:
        talk = Talk(practice)
        expected = wire.suspension_answer(certificate.serial, certificate.issuer, status)
        assert talk.suspension(certificate, code) == talk.answer(expected)


def test_the_counter_is_strict(practice):
    good = application(KEY)
    for data, serial, reason in [
        (good.replace(wire.raw("8CA9967B"), wire.raw("967B8CA9")), None, "SHINSEI_NONCONFORMING"),
        (good[:-2] + b"04", None, "SHINSEI_NONCONFORMING"),
        (good + b"\n", None, "SHINSEI_NONCONFORMING"),
        (b"text", None, "SHINSEI_MALFORMED"),
        (good, 1, "SANDBOX_SERIAL_UNWANTED"),
        (shinsei.CODE_CHANGE, None, "SANDBOX_SERIAL_NEEDED"),
        (shinsei.CODE_CHANGE, 1, "SANDBOX_SERIAL_UNKNOWN"),
    ]:
        with pytest.raises(AgentError) as caught:
            practice.hand_in(data, serial)
        assert caught.value.reason == reason


@pytest.mark.parametrize(
    ("events", "crl_reason", "code"),
    [
        ([], None, 0),
        (["discontinue"], 5, 1),
        (["change-registered"], 3, 2),
        (["registry-accident"], 2, 4),
        (["withdraw"], 5, 2),
        (["change-filed"], 6, 2),
        (["suspend"], 6, 1),
        (["suspend", "change-filed"], 6, 3),
        (["suspend", "change-filed", "resume"], 6, 2),
        (["change-filed", "change-rejected"], None, 0),
        (["suspend", "change-registered"], 3, 2),
    ],
)
def test_status_answers_are_byte_for_byte_the_notices(practice, events, crl_reason, code):
    certificate, now = practice.issue(), practice.now()
    practice.record(certificate, *events)
    state = wire.revoked(now, crl_reason) if crl_reason else "8000"
    for at in (None, now):
        answer, body = send(practice, wire.status_request(practice.key, certificate.serial, NONCE, at), OCSP)
        assert body == wire.status_answer(
            practice.key, certificate.serial, NONCE, now, state, f"02010{code}", at
        )
        assert answer.headers["Content-Type"] == "application/ocsp-response"


def test_unknown_and_malformed_status_requests(practice):
    key, now, serial = practice.key, practice.now(), practice.issue().serial
    assert send(practice, wire.status_request(key, 1, NONCE), OCSP)[1] == wire.status_answer(
        key, 1, NONCE, now, "8200"
    )
    without_nonce = ("ocsp", "-issuer", practice.trust_file, "-serial", serial, "-no_nonce", "-reqout", "-")
    early, late = (wire.status_request(key, serial, NONCE, now + timedelta(seconds=step)) for step in (-1, 1))
    for request in (b"", openssl(*without_nonce), early, late):
        assert send(practice, request, OCSP)[1] == wire.raw(wire.MALFORMED_REQUEST)


def test_openssl_accepts_the_certificates_ocsp_answers_and_lists(practice, tmp_path):
    certificate, file, trust = practice.issue(), tmp_path / "subscriber.pem", practice.trust_file
    file.write_text(pem.wrap(certificate.raw, "CERTIFICATE"))

    def opinions():
        for name in ("certificate", "authority"):
            listing = send(practice, None, path=f"/{name}RevocationList.crl")[1]
            checked = run("openssl", "crl", "-inform", "DER", "-CAfile", trust, "-text", stdin=listing)
            assert b"verify OK" in checked.stderr
            assert (b"Only CA" if name == "authority" else b"Only User") in checked.stdout
            (tmp_path / name).write_bytes(checked.stdout)
        ask = (
            "-issuer",
            trust,
            "-cert",
            file,
            "-url",
            practice.url,
            "-CAfile",
            trust,
            "-no_proxy",
            "127.0.0.1",
        )
        asked = run("openssl", "ocsp", *ask)
        assert asked.stderr.strip() == b"Response verify OK"
        lists = ("-crl_check", "-CRLfile", tmp_path / "certificate")
        verified = run("openssl", "verify", "-CAfile", trust, *lists, file, check=False)
        return (asked.stdout + verified.stdout + verified.stderr).decode()

    assert re.search(r": good\n.*: OK\n", opinions(), re.DOTALL)
    practice.record(certificate, "suspend")
    assert re.search(r": revoked\n.*Reason: certificateHold.*certificate revoked", opinions(), re.DOTALL)


def test_certificates_follow_the_profile_but_for_saying_that_they_are_practice(practice):
    certificate = practice.issue()
    subscriber, registrar = describe(certificate), describe(practice.key.certificate)
    assert (subscriber.profile, registrar.profile) == (
        Profile.REGISTRY_SUBSCRIBER,
        Profile.REGISTRY_REGISTRAR,
    )
    assert [finding.field for finding in (*subscriber.findings, *registrar.findings)] == ["issuer", "issuer"]
    identity = subscriber.registry
    assert {name: getattr(identity, name, 3) for name in shinsei.FIELDS} == shinsei.FIELDS
    assert all("練習用" in text for text in (identity.registrar, identity.registry_office, identity.notice))
    for raw in (certificate.raw, practice.key.certificate.raw):
        assert b"PRACTICE ONLY" in raw
        assert not re.search(rb"Ministry|Japanese Government|go\.jp|" + "法務".encode(), raw)


@pytest.mark.parametrize(
    ("issued", "months", "last_day"),
    [
        ("2027-04-10T10:00+09:00", 3, "2027-07-10"),
        ("2027-04-09T15:00+00:00", 12, "2028-04-10"),
        ("2027-02-28T10:00+09:00", 1, "2027-03-31"),
        ("2027-01-30T10:00+09:00", 1, "2027-02-28"),
        ("2027-11-29T10:00+09:00", 3, "2028-02-29"),
        ("2027-12-31T10:00+09:00", 27, "2030-03-31"),
    ],
)
def test_the_period_counts_from_the_next_day_in_japan(issued, months, last_day):
    assert expiry(datetime.fromisoformat(issued), months) == datetime.fromisoformat(f"{last_day}T14:59:59Z")


def test_it_listens_on_loopback_and_a_second_one_says_so(practice):
    assert practice.server.socket.getsockname()[0] == "127.0.0.1"
    with pytest.raises(AgentError, match="running already"):
        Sandbox(Folder.open(practice.folder.path))


def test_other_http_requests_are_refused(practice):
    assert send(practice, None, path="/register.json")[0].status == 404
    assert send(practice, b"", "text/plain")[0].status == 415


@given(st.integers(0, 3), st.integers(0, 700), st.integers(0, 255))
def test_any_damaged_request_gets_an_answer(practice, kind, place, byte):
    header, name = wire.second_header(NONCE, NONCE, NONCE), practice.key.certificate.subject
    text = [
        wire.wrap("30", wire.first_header(NONCE, NONCE), wire.START),
        wire.wrap("30", header, wire.fetch_request(KEY, 1)),
        wire.wrap("30", header, wire.suspension_request(1, name, bytes(256))),
        wire.status_request(practice.key, 1, NONCE, practice.now()).hex(),
    ][kind]
    request = bytearray(wire.raw(text))
    request[place % len(request)] = byte
    assert practice.server.post("/registrar", OCSP if kind == 3 else CMP, bytes(request)).status == 200
