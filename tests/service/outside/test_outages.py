"""A service that fails is left in peace, and nobody waits for it longer than they chose to."""

import base64
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from urllib.request import ProxyHandler, build_opener

import pytest

import jitsuin
from jitsuin_agent import der
from support.agent import wait_until
from support.canned import canned, http
from support.stamping import authority, recorded


def stamp(home, **options):
    return home.client.sign("company", b"document", level="t", **options)


def failure(home, **options):
    with pytest.raises(jitsuin.Unavailable) as caught:
        stamp(home, **options)
    return caught.value


def warnings(home):
    return {(found.reason, found.field) for found in home.client.status().warnings}


def metrics(stamping):
    with build_opener(ProxyHandler({})).open(stamping.metrics_url) as page:
        return page.read().decode().splitlines()


@pytest.mark.parametrize(
    ("answer", "asked"),
    [(http(status=429, extra="Retry-After: 120\r\n"), 1), (http(status=503), 3)],
    ids=["told", "failing"],
)
def test_a_batch_stops_asking_and_signing_and_says_so_once(home, tsa, files, answer, asked):
    tsa.fault, before = answer, len(recorded(home, "sign"))
    output = home.cli("sign", "--key", "company", "--level", "t", *files, status=4)
    assert (len(tsa.requests), len(recorded(home, "sign")) - before) == (asked, asked)
    [line] = output.stderr.splitlines()
    assert ("10 files" in line, "will not ask it again before" in line) == (True, True)


def test_stamping_files_stops_at_a_pause_too(home, tsa, files):
    tsa.fault = http(status=429, extra="Retry-After: 120\r\n")
    [line] = home.cli("timestamp", *files, status=4).stderr.splitlines()
    assert ("10 files" in line, len(tsa.requests)) == (True, 1)


def test_a_pause_spares_the_pin_and_shows_in_status(stamping, home, tsa):
    tsa.fault = http(status=503, extra="Retry-After: 120\r\n")
    retry_at, tsa.fault = failure(home).retry_at, None
    assert failure(home, pin="not the PIN").retry_at == retry_at
    batch = home.client.sign_many("company", [b"a", bytes(2 << 20), b"c"], level="a", pin="not the PIN")
    assert [(one.index, one.error.retry_at) for one in batch] == [(n, retry_at) for n in range(3)]
    assert ("SERVICE_PAUSED", "timestamp") in warnings(home)
    assert 'jitsuin_service_down{service="timestamp"} 1.0' in metrics(stamping)
    assert (bool(home.client.sign("company", b"no stamp")), len(tsa.requests)) == (True, 1)


def test_a_pause_ends_by_itself(stamping, home, tsa):
    tsa.fault = http(status=503, extra="Retry-After: 1\r\n")
    retry_at, tsa.fault = failure(home).retry_at, None
    assert 'jitsuin_service_down{service="timestamp"} 1.0' in metrics(stamping)
    wait_until(lambda: datetime.now(UTC) > retry_at)
    assert [one.error for one in home.client.sign_many("company", [b"a"] * 3, level="t")] == [None] * 3
    assert warnings(home) == set()
    assert 'jitsuin_service_down{service="timestamp"} 0.0' in metrics(stamping)


def test_a_fallback_is_used_unless_the_stamp_may_have_been_issued(stamping, tsa, pki, tmp_path):
    (login := tmp_path / "login").write_text("second:secret")
    login.chmod(0o600)
    with authority(pki) as second:
        table = (
            f'[timestamp.fallbacks.b]\nurl = "{second.url}"\ncredentials_file = "{login}"\npolicy = "2.999.1"'
        )
        home = stamping.use(tsa, table)
        tsa.fault = lambda reply: http(status=504)
        assert (failure(home).reason, second.requests) == ("NETWORK_HTTP_ERROR", [])
        tsa.fault = http(status=503)
        for _ in range(4):
            signature = stamp(home)
            assert second.tokens[-1].raw in signature
    head, body = second.requests[0]
    assert (base64.b64encode(b"second:secret").decode() in head, der.oid("2.999.1") in body) == (True, True)
    assert ["Authorization" in head for head, _ in tsa.requests] == [False] * 3
    assert recorded(home, "timestamp.buy")[-1]["authority"] == second.url
    assert 'jitsuin_timestamps_total{authority="timestamp.fallbacks.b",client="local"} 4.0' in metrics(
        stamping
    )


def test_a_stamp_that_cannot_be_collected_counts_and_is_not_bought_elsewhere(stamping, tsa, pki):
    with authority(pki) as second, canned(http(status=404)) as shelf:
        home = stamping.use(tsa, f'[timestamp.fallbacks.b]\nurl = "{second.url}"')
        before = len(recorded(home, "timestamp.buy", "failed"))
        tsa.fault = lambda reply: http(status=303, extra=f"Location: {shelf.url}\r\n")
        assert (failure(home).reason, second.requests) == ("NETWORK_HTTP_ERROR", [])
    assert len(recorded(home, "timestamp.buy", "failed")) == before + 1


def test_a_refusal_is_passed_on_in_the_tsas_own_words(home, tsa):
    words = der.tlv(0x0C, f"The monthly quota\n\x1b[2Jis used up{'!' * 5000}".encode())
    tsa.fault = http(der.sequence(der.sequence(der.integer(2), der.sequence(words))))
    message = failure(home).message
    assert ('"The monthly quota [2Jis used up!' in message, len(message) < 400) == (True, True)


def test_a_cas_failing_addresses_are_paused(home, pki, monkeypatch):
    signature = home.client.sign("company", b"document")
    for url in (pki.ca.ocsp_url, pki.ca.crl_url):
        monkeypatch.delitem(pki.routes, pki.route(url))
    pki.requests.clear()
    verdicts = {home.client.verify(signature, b"document").verdict for _ in range(6)}
    assert (verdicts, pki.requests.count(pki.route(pki.ca.ocsp_url))) == ({jitsuin.Verdict.INDETERMINATE}, 3)
    assert ("SERVICE_PAUSED", pki.url) in warnings(home)


def test_a_silent_tsa_holds_up_neither_other_calls_nor_a_deadline(home, tsa, files):
    answer = threading.Event()
    tsa.fault = lambda reply: reply if answer.wait(60) else b""
    signature = home.client.sign("company", b"document")
    with ThreadPoolExecutor(1) as thread, jitsuin.connect(home.socket, timeout=0.5) as patient:
        try:
            waiting = thread.submit(patient.sign, "company", b"document", level="t")
            with jitsuin.connect(home.socket, deadline=0.5) as hurried:
                for call in (
                    lambda: hurried.extend(signature, "t", b"document"),
                    lambda: list(hurried.sign_many("company", [b"a", b"b"], level="t")),
                ):
                    with pytest.raises(jitsuin.Unavailable, match=r"in time|deadline"):
                        call()
            home.cli("sign", "--key", "company", "--level", "t", "--deadline", "1.5", files[0], status=4)
            assert home.client.verify(signature, b"document", offline=True).signatures[0].intact
            assert not waiting.done()
        finally:
            answer.set()
        assert waiting.result()
