"""A certificate's life, between the client and the practice registrar."""

import asyncio
import http.client
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from jitsuin_agent.errors import AgentError
from jitsuin_agent.pki.network import Network
from jitsuin_agent.registry.registrar.report import Source
from support import shinsei
from support.canned import canned
from support.canned import http as http_answer
from support.registrar_client import (
    fetch,
    prepare_suspension,
    send_suspension,
    status_of_certificate,
    status_of_serial,
)
from support.sandbox import Subscriber, sandbox
from support.slapd import slapd

SECOND, DAY = timedelta(seconds=1), timedelta(days=1)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with sandbox(tmp_path_factory.mktemp("sandbox")) as practice:
        yield practice


@pytest.fixture
def practice(running):
    running.time = datetime.now(UTC).replace(microsecond=0)
    return running


def ask(practice, certificate, registrar=None, **options):
    return status_of_certificate(registrar or practice.registrar(), certificate, practice.now(), **options)


def reason(call, *arguments, **options):
    try:
        return call(*arguments, **options).meaning.reason
    except AgentError as error:
        return error.reason


def suspend(practice, certificate):
    send_suspension(
        prepare_suspension(practice.registrar(), certificate.serial, shinsei.CODE.encode(), practice.now())
    )


def download(practice, name):
    return asyncio.run(
        Network().get(f"{practice.folder.url}/{name}RevocationList.crl", max_size=1 << 20)
    ).body


def test_a_past_time_shows_a_suspension_that_has_ended(practice):
    certificate, start = practice.issue(), practice.now()
    practice.time += DAY
    suspend(practice, certificate)
    practice.time += DAY
    practice.record(certificate, "resume")
    times = (start, start + DAY - SECOND, start + DAY, start + 2 * DAY, None)
    assert [reason(ask, practice, certificate, at=at) for at in times] == [
        *("GOOD", "GOOD", "SUSPENDED_BY_HOLDER", "GOOD", "GOOD")
    ]
    for at in (start - SECOND, practice.now() + SECOND):
        assert reason(ask, practice, certificate, at=at) == "STATUS_TIME_OUT_OF_RANGE"
    assert reason(ask, practice, certificate, at=start, source=Source.LIST) == "STATUS_TIME_NEEDS_OCSP"


def test_an_expired_certificate_can_be_asked_about_for_seven_days(practice):
    certificate = practice.issue()
    end, serial = certificate.not_after, certificate.serial
    for practice.time, at, expected, by_serial in [
        (end, None, "GOOD", "GOOD"),
        (end + SECOND, None, "EXPIRED", "NOT_KNOWN_TO_REGISTRAR"),
        (end + 7 * DAY, end, "GOOD", "GOOD"),
        (end + 7 * DAY, end + SECOND, "STATUS_TIME_OUT_OF_RANGE", "REGISTRAR_STATUS_REQUEST_MALFORMED"),
        (end + 7 * DAY + SECOND, end, "EXPIRED_TOO_LONG_AGO", "NOT_KNOWN_TO_REGISTRAR"),
    ]:
        assert reason(ask, practice, certificate, at=at) == expected
        assert reason(status_of_serial, practice.registrar(), serial, practice.now(), at=at) == by_serial
    assert ask(practice, certificate, source=Source.LIST).meaning.state.value == "unknown"


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("discontinue", "DISCONTINUED_OR_WITHDRAWN"),
        ("change-registered", "REGISTRATION_CHANGED"),
        ("registry-accident", "REGISTRY_ACCIDENT"),
        ("suspend", "ON_HOLD"),
    ],
)
def test_the_crl_says_as_much_as_it_can(practice, event, expected):
    certificate = practice.issue()
    assert reason(ask, practice, certificate, source=Source.LIST) == "NOT_LISTED"
    practice.record(certificate, event)
    assert reason(ask, practice, certificate, source=Source.LIST) == expected


def test_a_certificate_outlives_a_restart_and_the_key_that_issued_it(tmp_path):
    with sandbox(tmp_path) as practice:
        certificate, [old] = practice.issue(), practice.anchors
    with sandbox(tmp_path) as practice:
        new = practice.rotate()
        assert reason(ask, practice, certificate, practice.registrar((old,))) == "REGISTRAR_UNTRUSTED"
        assert fetch(practice.registrar(), Subscriber(), certificate.serial, practice.now()) == (
            certificate,
            old,
        )
        assert reason(ask, practice, certificate, source=Source.LIST) == "NOT_LISTED"
        suspend(practice, certificate)
        report = status_of_serial(practice.registrar(), certificate.serial, practice.now())
        assert (report.meaning.reason, report.signer) == ("SUSPENDED_BY_HOLDER", new)

        later = practice.issue()
        practice.rotate(compromised=True)
        assert reason(ask, practice, later, source=Source.LIST) == "AUTHORITY_REVOKED"
        assert [reason(ask, practice, each) for each in (old, new)] == ["NOT_LISTED", "AUTHORITY_REVOKED"]
        practice.record(later, "suspend")
        assert reason(ask, practice, later, source=Source.LIST) == "AUTHORITY_REVOKED"


def test_a_retired_key_may_list_only_what_it_issued(tmp_path):
    with sandbox(tmp_path) as practice:
        [first] = practice.anchors
        practice.time = first.not_before + 5 * 365 * DAY
        own = practice.issue()
        practice.rotate()
        other = practice.issue()
        practice.time += 7 * DAY
        registrar = practice.registrar()
        with practice.opened() as register:
            register.authorities.reverse()
        assert reason(ask, practice, own, registrar, source=Source.LIST) == "NOT_LISTED"
        assert reason(ask, practice, other, registrar, source=Source.LIST) == "REGISTRAR_CERTIFICATE_EXPIRED"


def test_lists_are_read_from_a_real_ldap_server(practice, tmp_path):
    good, held = practice.issue(), practice.issue()
    practice.record(held, "suspend")
    assert reason(ask, practice, held, source=Source.LDAP) == "NETWORK_ADDRESS_UNUSABLE"
    lists = {f"{name}RevocationList": download(practice, name) for name in ("certificate", "authority")}
    with slapd(tmp_path) as directory:
        registrar = practice.registrar(ldap_url=directory.url)

        def by_ldap(certificate):
            return reason(ask, practice, certificate, registrar, source=Source.LDAP)

        assert by_ldap(held) == "REGISTRAR_LIST_MISSING"
        directory.publish(str(held.issuer), **lists)
        assert list(map(by_ldap, (good, held, *practice.anchors))) == ["NOT_LISTED", "ON_HOLD", "NOT_LISTED"]
        assert ask(practice, held, registrar, source=Source.LIST).source is Source.LIST
        practice.fail("http-error")
        assert ask(practice, held, registrar, source=Source.LIST).source is Source.LDAP

        practice.time += DAY + SECOND
        assert by_ldap(good) == "REGISTRAR_LIST_STALE"
        directory.publish(str(held.issuer), certificateRevocationList=download(practice, "authority"))
        assert by_ldap(held) == "REGISTRAR_LIST_MISSING"
        for name in ("certificate", "authority"):
            practice.fail("bad-signature")
            directory.publish(str(held.issuer), certificateRevocationList=download(practice, name))
            assert by_ldap(held) == "REGISTRAR_SIGNATURE_INVALID"


def test_a_list_that_no_trusted_key_signed_neither_counts_nor_hides_one_that_does(practice):
    certificate = practice.issue()
    practice.record(certificate, "suspend")
    values = [download(practice, "certificate"), download(practice, "authority")]
    practice.time += SECOND
    practice.record(certificate, "resume")
    practice.fail("bad-signature")
    values.insert(0, download(practice, "certificate"))

    class Directory(Network):
        async def directory(self, *_, max_size):
            return values

    registrar = replace(practice.registrar(), network=Directory())
    assert reason(ask, practice, certificate, registrar, source=Source.LDAP) == "ON_HOLD"


def test_everything_goes_through_the_proxy_and_an_untrusted_certificate_nowhere(practice, tmp_path):
    def forward(head, body):
        method, url, _ = head.splitlines()[0].split()
        headers = dict(line.split(": ", 1) for line in head.splitlines()[1:])
        connection = http.client.HTTPConnection("127.0.0.1", practice.folder.port)
        connection.request(method, url.removeprefix(practice.folder.url), body, headers)
        with connection.getresponse() as answer:
            return http_answer(answer.read(), answer.status, answer.headers["Content-Type"])

    certificate = practice.issue()
    with canned(forward) as proxy, sandbox(tmp_path) as namesake:
        registrar, foreign = practice.registrar(proxy=proxy.url), namesake.issue()
        for source in Source:
            assert reason(ask, practice, foreign, registrar, source=source) == "REGISTRAR_ISSUER_UNTRUSTED"
        assert proxy.requests == []
        fetch(registrar, Subscriber(), certificate.serial, practice.now())
        # Status uses the certificate's own address, so it needs no `url`.
        assert reason(ask, practice, certificate, replace(registrar, url=None)) == "GOOD"
        assert reason(ask, practice, certificate, registrar, source=Source.LIST) == "NOT_LISTED"
    assert len(proxy.requests) == 2 + 1 + 2


@pytest.mark.parametrize(
    ("fault", "fetching", "asking"),
    [
        ("error-page", "REGISTRAR_MESSAGE_REJECTED", None),
        ("algorithms-rejected", "REGISTRAR_ALGORITHMS_REJECTED", None),
        ("error-message", "REGISTRAR_REQUEST_MALFORMED", None),
        ("refusal", "REGISTRAR_FETCH_REFUSED", None),
        ("undecryptable", "REGISTRAR_DECRYPTION_FAILED", None),
        ("lost-answer", "NETWORK_ANSWER_BROKEN", None),
        ("malformed-request", None, "REGISTRAR_STATUS_REQUEST_MALFORMED"),
        ("http-error", *["NETWORK_HTTP_ERROR"] * 2),
        ("time-out", *["NETWORK_TIMEOUT"] * 2),
        ("oversized", *["NETWORK_ANSWER_TOO_LARGE"] * 2),
        ("bad-signature", *["REGISTRAR_SIGNATURE_INVALID"] * 2),
        ("wrong-nonce", *["REGISTRAR_ANSWER_MISMATCH"] * 2),
    ],
)
def test_each_failure_can_be_rehearsed_once(practice, fault, fetching, asking):
    certificate = practice.issue()
    registrar = practice.registrar(timeout=0.5 if fault == "time-out" else 20)
    if fetching:
        practice.fail(fault)
        assert reason(fetch, registrar, Subscriber(), certificate.serial, practice.now()) == fetching
    if asking:
        practice.fail(fault)
        assert reason(ask, practice, certificate, registrar) == asking
    assert fetch(practice.registrar(), Subscriber(), certificate.serial, practice.now())[0] == certificate


def test_a_lost_answer_hides_a_suspension_that_happened(practice):
    certificate = practice.issue()
    practice.fail("lost-answer")
    assert reason(suspend, practice, certificate) == "SUSPENSION_OUTCOME_UNKNOWN"
    assert reason(ask, practice, certificate) == "SUSPENDED_BY_HOLDER"
