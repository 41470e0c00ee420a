"""The RFC 3161 client believes only what it can check."""

import base64
from dataclasses import replace
from datetime import timedelta

import pytest

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.network import Network
from jitsuin_agent.pki.oids import EXTENDED_KEY_USAGE
from jitsuin_agent.pki.timestamp import TIME_STAMPING
from jitsuin_agent.pki.timestamp_client import TimestampClient
from support.blocking import Blocking
from support.canned import canned, http

DIGEST = Hash.SHA256.of(b"document")


def refusal(pki, respond, **options):
    pki.routes["/faulty"] = respond
    with pytest.raises(Unavailable) as caught:
        replace(pki.extender(), tsa=Blocking(TimestampClient(f"{pki.url}/faulty", **options))).stamp(DIGEST)
    return f"{caught.value.reason} {caught.value.message}"


def test_a_faulty_answer_is_refused(pki):
    respond = pki.tsa.service.respond
    granted = der.sequence(der.integer(0))
    for faulty, words in [
        (lambda _: der.sequence(granted, pki.tsa.service.token(DIGEST)), "nonce"),
        (lambda request: respond(request.replace(DIGEST.value, bytes(32))), "other data"),
        (lambda request: respond(request)[:-4] + bytes(4), "changed or forged"),
        (lambda request: respond(request[:-1] + b"\0"), "certificate is not in"),
        (lambda _: der.sequence(granted), "malformed"),
        (lambda _: b"<html>", "A web page came from http://127.0.0.1"),
        (lambda _: der.sequence(der.sequence(der.integer(3))), "TIMESTAMP_REJECTED"),
    ]:
        assert words in refusal(pki, faulty)


def test_the_policy_must_be_the_one_asked_for(pki):
    def ignoring(request):
        return pki.tsa.service.respond(request.replace(der.oid("2.999.2"), der.oid("2.999.1")))

    assert "not 2.999.2" in refusal(pki, ignoring, policy="2.999.2")


@pytest.mark.parametrize("purposes", [None, ["1.3.6.1.5.5.7.3.1"], [TIME_STAMPING, "1.3.6.1.5.5.7.3.1"]])
def test_the_certificate_must_be_for_time_stamping_alone(pki, purposes):
    usage = [Extension(EXTENDED_KEY_USAGE, der.sequence(*map(der.oid, purposes)))] if purposes else []
    tsa = replace(pki.tsa.service, key=pki.signer(extensions=usage))
    assert "time-stamping alone" in refusal(pki, tsa.respond)


def test_a_wrong_clock_or_an_expired_tsa_is_refused(pki):
    slow = replace(pki.tsa.service, clock=lambda: pki.clock() + timedelta(minutes=10))
    assert "TIMESTAMP_CLOCK" in refusal(pki, slow.respond)
    pki.clock.advance(days=6 * 365)
    assert "expired" in refusal(pki, pki.tsa.service.respond)


def test_https_with_credentials(pki, tmp_path):
    def answer(head, body):
        allowed = f"Basic {base64.b64encode('経理:pass:word'.encode()).decode()}" in head
        return http(pki.tsa.service.respond(body)) if allowed else http(status=401)

    with canned(answer, pki.tls(tmp_path)) as server:
        client = TimestampClient(
            server.url, Network(ca_file=pki.write_anchor(tmp_path)), None, "経理:pass:word"
        )
        assert Blocking(client).stamp(DIGEST, pki.clock()).imprint == DIGEST.value
        assert "application/timestamp-query" in server.requests[0][0]
        assert "pass" not in repr(replace(client, network=Network()))
        with pytest.raises(Unavailable, match="credentials"):
            Blocking(replace(client, credentials="a:b")).stamp(DIGEST, pki.clock())
