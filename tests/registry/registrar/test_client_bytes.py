"""The client against a scripted registrar that shares no code with it or with the sandbox."""

import hashlib
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent.errors import AgentError, BadInput, OutcomeUnknown, Refused, Unavailable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.network import Network, Response
from jitsuin_agent.registry.registrar.channel import Registrar
from jitsuin_agent.registry.registrar.serial import parse_serial
from jitsuin_agent.registry.registrar.trust import Trust
from support import registrar_bytes as wire
from support.canned import canned, http
from support.registrar_client import (
    fetch,
    prepare_suspension,
    send_suspension,
    status_of_certificate,
)
from support.sandbox import Subscriber, rsa_key
from support.tools import openssl

NOW = datetime(2027, 4, 1, 3, tzinfo=UTC)
HOUR, YEAR = timedelta(hours=1), timedelta(days=365)
SERIAL, CODE, THEIRS, OTHER = 0x80_0000_0001, b"Mihon-2468", "AB" * 16, "CD" * 16
CONTENT_KEY, IV = bytes(range(24)), bytes(range(8))


@cache
def certificate(subject, issuer, serial=SERIAL, end=NOW + YEAR, retired=None):
    """Keys whose names start alike have one X.509 name."""

    def name(key):
        return x509.Name.from_rfc4514_string(f"CN={key.split()[0]},C=JP")

    builder = x509.CertificateBuilder(
        name(issuer), name(subject), rsa_key(subject).private.public_key(), serial, NOW - YEAR, end
    )
    if retired:
        period = wire.raw(wire.wrap("30", "80", wire.time(NOW - YEAR)[2:], "81", wire.time(retired)[2:]))
        builder = builder.add_extension(
            x509.UnrecognizedExtension(x509.ObjectIdentifier("2.5.29.16"), period), False
        )
    signed = builder.sign(rsa_key(issuer).private, hashes.SHA256())
    return Certificate(signed.public_bytes(serialization.Encoding.DER))


def authority(name, **options):
    return replace(rsa_key(name), chain=(certificate(name, name, 1, **options),))


NEW, OLD, STRANGER = authority("registrar new"), authority("registrar old"), authority("stranger")
ISSUED = certificate("subscriber", "registrar new")


@cache
def encipher(content, *options):
    return openssl("enc", "-des-ede3-cbc", "-K", CONTENT_KEY.hex(), "-iv", IV.hex(), *options, stdin=content)


def encrypt(secret):
    return rsa_key("subscriber").private.public_key().encrypt(secret, padding.PKCS1v15())


def delivery(issued=ISSUED):
    return wire.fetch_answer(IV, encrypt(CONTENT_KEY), encipher(issued.raw))


@contextmanager
def scripted(second, first=None, anchors=(OLD, NEW)):
    """`first` and `second` are changes to a correct answer's parts, or a whole HTTP answer."""

    def respond(_, request):
        at = request.index(bytes.fromhex("A4120410")) + 4
        parts = {
            "key": NEW,
            "transaction": request[at : at + 16].hex(),
            "nonce": request[at + 20 : at + 36].hex(),
        }
        change = second if len(server.requests) > 1 else first or {}
        if isinstance(change, bytes):
            return change
        message = wire.answer(**{**parts, "registrars": THEIRS, "body": wire.STARTED, **change})
        return http(message, content_type="application/pkixcmp", extra="Set-Cookie: id=7; Path=/\r\n")

    with canned(respond) as server:
        trust = Trust(tuple(key.certificate for key in anchors))
        yield Registrar(f"{server.url}/cert/cert", trust, Network()), server.requests


def opening(requests):
    """The client's two random values, after checking the rest of its first message."""
    body = requests[0][1]
    transaction, nonce = body[19:35].hex(), body[39:55].hex()
    assert body == wire.raw(f"3076 {wire.first_header(transaction, nonce)} {wire.START}")
    return transaction, nonce


def suspend(registrar):
    send_suspension(prepare_suspension(registrar, SERIAL, CODE, NOW))


def failure(call, *arguments, **options):
    with pytest.raises(AgentError) as caught:
        call(*arguments, **options)
    return caught.value


def test_retrieval_is_byte_for_byte_the_notices():
    with scripted({"body": delivery()}) as (registrar, requests):
        assert fetch(registrar, Subscriber(), SERIAL, NOW) == (ISSUED, NEW.certificate)
    header = wire.second_header(*opening(requests), THEIRS)
    assert requests[1][1] == wire.raw(
        wire.wrap("30", header, wire.fetch_request(rsa_key("subscriber"), SERIAL))
    )
    for (head, body), cookies in zip(requests, ([], ["Cookie: id=7"]), strict=True):
        assert head.splitlines() == [
            "POST /cert/cert HTTP/1.1",
            f"Host: {registrar.url.split('/')[2]}",
            "Content-Type: application/pkixcmp",
            *cookies,
            f"Content-Length: {len(body)}",
            "Connection: close",
        ]


def test_suspension_is_byte_for_byte_the_notices():
    name = NEW.certificate.subject
    # Nothing protects extraCerts, so the code must not be encrypted to the certificate found there.
    swapped = {"certificates": [STRANGER.certificate]}
    with scripted({"body": wire.suspension_answer(SERIAL, name)}, swapped) as (registrar, requests):
        suspend(registrar)
    header, encrypted = wire.second_header(*opening(requests), THEIRS), requests[1][1][-256:]
    assert requests[1][1] == wire.raw(
        wire.wrap("30", header, wire.suspension_request(SERIAL, name, encrypted))
    )
    assert (
        NEW.private.decrypt(encrypted, padding.PKCS1v15()) == CODE + hashlib.sha1(wire.raw(header)).digest()
    )


BAD_ANSWERS = [
    ({"signer": STRANGER}, "REGISTRAR_SIGNATURE_INVALID"),
    ({"signer": OLD}, "REGISTRAR_SIGNATURE_INVALID"),
    ({"signer": STRANGER, "nonce": OTHER, "body": wire.ERROR}, "REGISTRAR_SIGNATURE_INVALID"),
    ({"key": STRANGER}, "REGISTRAR_UNTRUSTED"),
    ({"transaction": OTHER}, "REGISTRAR_ANSWER_MISMATCH"),
    ({"nonce": OTHER}, "REGISTRAR_ANSWER_MISMATCH"),
    ({"nonce": OTHER, "body": wire.ERROR}, "REGISTRAR_ANSWER_MISMATCH"),
    ({"body": "B602 3000"}, "REGISTRAR_ANSWER_MALFORMED"),
    (http(b"\x30\x00"), "REGISTRAR_ANSWER_MALFORMED"),
    (http(wire.PAGE, content_type="text/html"), "REGISTRAR_MESSAGE_REJECTED"),
    (http(b"<html>Log in</html>", content_type="text/html"), "REGISTRAR_UNEXPECTED_PAGE"),
    (http(status=500), "NETWORK_HTTP_ERROR"),
    (http(bytes(70_000)), "NETWORK_ANSWER_TOO_LARGE"),
    (http(b"cut")[:-1], "NETWORK_ANSWER_BROKEN"),
]
BAD_STARTS = [*BAD_ANSWERS, ({"body": wire.START_REFUSED}, "REGISTRAR_ALGORITHMS_REJECTED")]
BAD_ENDS = [*BAD_ANSWERS, ({"registrars": OTHER}, "REGISTRAR_ANSWER_MISMATCH")]


@pytest.mark.parametrize(("first", "reason"), BAD_STARTS, ids=range(len(BAD_STARTS)))
def test_after_a_bad_start_the_key_is_not_used_and_no_code_is_sent(first, reason):
    key = Subscriber()
    for action in (lambda registrar: fetch(registrar, key, SERIAL, NOW), suspend):
        with scripted({}, first) as (registrar, requests):
            assert failure(action, registrar).reason == reason
        assert (len(requests), key.uses) == (1, [])


@pytest.mark.parametrize(("second", "reason"), BAD_ENDS, ids=range(len(BAD_ENDS)))
def test_a_bad_second_answer_is_never_decrypted_and_leaves_a_suspension_unknown(second, reason):
    def given_body(body):
        return second if isinstance(second, bytes) else {"body": body, **second}

    key = Subscriber()
    with scripted(given_body(delivery())) as (registrar, _):
        assert failure(fetch, registrar, key, SERIAL, NOW).reason == reason
    assert key.uses == ["sign"]
    with scripted(given_body(wire.suspension_answer(SERIAL, NEW.certificate.subject))) as (
        registrar,
        requests,
    ):
        error = failure(suspend, registrar)
    assert isinstance(error, OutcomeUnknown)
    assert f"registry status --serial {SERIAL}" in error.message
    assert len(requests) == 2


def test_each_signed_refusal_has_its_own_reason():
    def fetching(registrar):
        fetch(registrar, Subscriber(), SERIAL, NOW)

    for action, body, reason in [
        (fetching, wire.FETCH_REFUSED, "REGISTRAR_FETCH_REFUSED"),
        (fetching, wire.ERROR, "REGISTRAR_REQUEST_MALFORMED"),
        (suspend, wire.suspension_answer(SERIAL, NEW.certificate.subject, 2), "REGISTRAR_SUSPENSION_REFUSED"),
        (suspend, wire.ERROR, "REGISTRAR_REQUEST_MALFORMED"),
    ]:
        with scripted({"body": body}) as (registrar, _):
            error = failure(action, registrar)
        assert (type(error), error.reason) == (Refused, reason)


def test_the_suspension_of_another_certificate_is_not_success():
    for serial, issuer in [(SERIAL + 1, NEW), (SERIAL, STRANGER)]:
        with scripted({"body": wire.suspension_answer(serial, issuer.certificate.subject)}) as (registrar, _):
            assert isinstance(failure(suspend, registrar), OutcomeUnknown)


def test_a_suspension_that_never_left_is_known_not_to_have_happened():
    with scripted({}) as (registrar, _):
        suspension = prepare_suspension(registrar, SERIAL, CODE, NOW)
    assert failure(send_suspension, suspension).reason == "NETWORK_UNREACHABLE"


def test_with_no_trust_the_offered_fingerprint_is_shown():
    printed = openssl(
        "x509", "-inform", "DER", "-noout", "-fingerprint", "-sha256", stdin=NEW.certificate.raw
    )
    fingerprint = printed.decode().strip().partition("=")[2].replace(":", "").lower()
    for action in (suspend, lambda registrar: status_of_certificate(registrar, ISSUED, NOW)):
        with scripted({}, anchors=()) as (registrar, requests):
            error = failure(action, registrar)
        assert (error.reason, len(requests)) == ("REGISTRAR_UNTRUSTED", 1)
        assert fingerprint in error.message
        assert "官報" in error.message


def test_an_expired_registrar_certificate_vouches_for_nothing():
    with scripted({}, anchors=[authority("registrar new", end=NOW - HOUR)]) as (registrar, _):
        assert failure(suspend, registrar).reason == "REGISTRAR_CERTIFICATE_EXPIRED"


def test_a_retired_key_gets_no_code_and_gives_no_status_but_is_still_an_issuer():
    retired, issued = (
        authority("registrar old", retired=NOW - HOUR),
        certificate("subscriber", "registrar old"),
    )
    anchors = [retired, authority("registrar new", retired=NOW)]
    with scripted({}, {"key": retired}, anchors) as (registrar, requests):
        assert (failure(suspend, registrar).reason, len(requests)) == ("REGISTRAR_CERTIFICATE_EXPIRED", 1)
    assert failure(ask, None, issued, anchors, key=retired).reason == "REGISTRAR_CERTIFICATE_EXPIRED"
    with scripted({"body": delivery(issued)}, anchors=anchors) as (registrar, _):
        assert fetch(registrar, Subscriber(), SERIAL, NOW) == (issued, retired.certificate)


def test_an_older_issuer_must_be_trusted_itself():
    issued = certificate("subscriber", "registrar old")
    second = {"body": delivery(issued), "certificates": [OLD.certificate, NEW.certificate]}
    with scripted(second) as (registrar, _):
        assert fetch(registrar, Subscriber(), SERIAL, NOW) == (issued, OLD.certificate)
    with scripted(second, anchors=[NEW]) as (registrar, _):
        error = failure(fetch, registrar, Subscriber(), SERIAL, NOW)
    assert error.reason == "REGISTRAR_UNTRUSTED"
    assert OLD.certificate.fingerprint in error.message
    assert "show-registrar" not in error.message  # That would save the newest certificate again.


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        (("stranger", "registrar new"), "another key"),
        (("subscriber", "registrar new", SERIAL + 1), "serial number"),
        (("subscriber", "stranger"), "not issued by"),
    ],
)
def test_the_certificate_must_be_the_one_asked_for(made, cause):
    with scripted({"body": delivery(certificate(*made))}, anchors=[NEW, STRANGER]) as (registrar, _):
        error = failure(fetch, registrar, Subscriber(), SERIAL, NOW)
    assert error.reason == "REGISTRAR_CERTIFICATE_MISMATCH"
    assert cause in error.message


def test_all_decryption_failures_look_alike():
    key, good, seen = encrypt(CONTENT_KEY), encipher(ISSUED.raw), set()
    for parts in [
        (IV, bytes(255) + b"\x02", good),
        (IV, b"\xff" * 256, good),
        (IV, key[:-1], good),
        (IV, encrypt(CONTENT_KEY[:16]), good),
        (IV, encrypt(b""), good),
        (IV, encrypt(bytes(range(100, 124))), good),
        (bytes(8), key, good),
        (IV, key, good[:-1]),
        (IV, key, b""),
        (IV, key, encipher(bytes(16), "-nopad")),
        (IV, key, encipher(b"not a certificate")),
    ]:
        with scripted({"body": wire.fetch_answer(*parts)}) as (registrar, requests):
            error = failure(fetch, registrar, Subscriber(), SERIAL, NOW)
        seen.add((type(error), error.reason, error.message, error.__context__, len(requests)))
    assert [found[:2] for found in seen] == [(Unavailable, "REGISTRAR_DECRYPTION_FAILED")]


def ask(at=None, issued=ISSUED, anchors=(OLD, NEW, STRANGER), **changes):
    def respond(_, request):
        parts = {"key": NEW, "serial": SERIAL, "nonce": request[-16:].hex(), "now": NOW, "at": at}
        parts |= {"at" if name == "echo" else name: value for name, value in changes.items()}
        return http(
            parts.get("whole") or wire.status_answer(**parts), content_type="application/ocsp-response"
        )

    with canned(respond) as server:
        registrar = Registrar(server.url, Trust(tuple(key.certificate for key in anchors)), Network())
        return status_of_certificate(registrar, issued, NOW, at=at), server.requests[0]


@pytest.mark.parametrize("at", [None, NOW - HOUR])
def test_a_status_request_is_byte_for_byte_the_notices(at):
    report, (head, body) = ask(at, certificate("subscriber", "registrar old"), issuer=OLD)
    assert body == wire.status_request(OLD, SERIAL, body[-16:].hex(), at)
    assert {"Content-Type: application/ocsp-request", "Connection: close"} <= set(head.splitlines())
    assert (report.meaning.state.value, report.signer) == ("good", NEW.certificate)


@pytest.mark.parametrize(
    ("crl_reason", "code", "state", "reason"),
    [
        (5, "020101", "revoked", "DISCONTINUED"),
        (3, "020102", "revoked", "REGISTRATION_CHANGED"),
        (2, "020104", "revoked", "REGISTRY_ACCIDENT"),
        (5, "020102", "revoked", "WITHDRAWN_BY_REGISTRAR"),
        (6, "020102", "suspended", "CHANGE_PENDING"),
        (6, "020101", "suspended", "SUSPENDED_BY_HOLDER"),
        (6, "020103", "suspended", "SUSPENDED_AND_CHANGE_PENDING"),
        (6, "0A0101", "suspended", "SUSPENDED_BY_HOLDER"),
        (1, "020109", "revoked", "CAUSE_NOT_IN_NOTICE"),
    ],
)
def test_each_pair_of_numbers_has_its_meaning(crl_reason, code, state, reason):
    report, _ = ask(status=wire.revoked(NOW - HOUR, crl_reason), code=code)
    assert (report.meaning.state.value, report.meaning.reason) == (state, reason)
    assert report.revocation.time == NOW - HOUR


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"signer": STRANGER}, "REGISTRAR_SIGNATURE_INVALID"),
        ({"key": STRANGER, "issuer": NEW}, "REGISTRAR_UNTRUSTED"),
        ({"nonce": OTHER}, "REGISTRAR_ANSWER_MISMATCH"),
        ({"serial": SERIAL + 1}, "REGISTRAR_ANSWER_MISMATCH"),
        ({"issuer": OLD}, "REGISTRAR_ANSWER_MISMATCH"),
        ({"echo": NOW - HOUR}, "REGISTRAR_ANSWER_MISMATCH"),
        ({"at": NOW - HOUR, "echo": None}, "REGISTRAR_ANSWER_MISMATCH"),
        ({"code": "020101"}, "REGISTRAR_ANSWER_MALFORMED"),
        ({"whole": wire.raw(wire.MALFORMED_REQUEST)}, "REGISTRAR_STATUS_REQUEST_MALFORMED"),
        ({"whole": wire.raw("3003 0A0103")}, "OCSP_REFUSED"),
    ],
)
def test_a_status_answer_must_be_the_registrars_and_to_this_question(changes, reason):
    assert failure(ask, **changes).reason == reason


class Damaging(Network):
    """Answers without a socket, correctly signed over a body with one byte changed."""

    async def post(self, url, body, content_type, **_):
        at = body.index(bytes.fromhex("A4120410")) + 4
        content = bytearray(wire.raw(self.answers.pop(0)))
        if len(self.answers) == self.stage:
            content[self.place % len(content)] = self.byte
        message = wire.answer(
            NEW, body[at : at + 16].hex(), THEIRS, body[at + 20 : at + 36].hex(), content.hex()
        )
        return Response(200, content_type, (), message)


@given(st.booleans(), st.integers(0, 1), st.integers(0, 400), st.integers(0, 255))
def test_any_signed_body_gives_a_result_or_blames_the_registrar(fetching, stage, place, byte):
    network = Damaging()
    last = delivery() if fetching else wire.suspension_answer(SERIAL, NEW.certificate.subject)
    vars(network).update(answers=[wire.STARTED, last], stage=stage, place=place, byte=byte)
    registrar = Registrar("unused", Trust((NEW.certificate,)), network)
    with suppress(Unavailable, Refused, OutcomeUnknown):
        fetch(registrar, Subscriber(), SERIAL, NOW) if fetching else suspend(registrar)


@pytest.mark.parametrize(
    "typed",
    ["1234567", "001234567", "１２３４\u3000５６７", " 1 234 567\n", "0x12d687", "０Ｘ１２ Ｄ６ ８７"],
)
def test_a_serial_number_is_taken_as_printed(typed):
    assert parse_serial(typed) == 1234567


@pytest.mark.parametrize(
    "typed", ["", "0", "-1", "12D687", "0x", "1_000", "①", "1²", "٣", "1.0", "9" * 49, "9" * 9999]
)
def test_anything_else_is_no_serial_number(typed):
    assert failure(parse_serial, typed).reason == "SERIAL_MALFORMED"


@given(st.text())
def test_any_text_is_a_serial_number_or_a_printable_error(typed):
    try:
        assert parse_serial(typed) > 0
    except BadInput as error:
        message = error.message
        assert message.isprintable()
