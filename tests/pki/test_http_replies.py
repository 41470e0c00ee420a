"""Every reply that RFC 9110 and RFC 9112 allow is read, and one that holds no data is named for what it is."""

import gzip
import threading
import time
import zlib
from datetime import UTC, datetime

import pytest

from jitsuin_agent.pki.network import Network, NetworkError
from support.blocking import Blocking
from support.canned import canned, http

DATA = b"\x30\x82" + bytes(range(256))
LENGTH = f"Content-Length: {len(DATA)}\r\n\r\n".encode() + DATA
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n102\r\n" + DATA + b"\r\n0\r\n"
OK = b"HTTP/1.1 200 OK\r\n"
network = Blocking(Network())


def coded(body, coding):
    return http(body, extra=f"Content-Encoding: {coding}\r\n")


def post(url, **options):
    return network.post(url, b"question", "x/y", max_size=1000, **options)


def failure(answer):
    with canned(answer) as server, pytest.raises(NetworkError) as caught:
        post(server.url)
    return caught.value


LAWFUL = {
    **{str(status): http(DATA, status) for status in (201, 202, 203, 299)},
    "gzip": coded(gzip.compress(DATA), "GZip"),
    "x-gzip": coded(gzip.compress(DATA), "x-gzip"),
    "two members": coded(gzip.compress(DATA[:9]) + gzip.compress(DATA[9:]), "gzip"),
    "deflate": coded(zlib.compress(DATA), "deflate"),
    "bare deflate": coded(zlib.compress(DATA, wbits=-15), "deflate"),
    "two codings": coded(gzip.compress(zlib.compress(DATA)), "deflate, gzip"),
    "no coding": coded(DATA, "binary"),
    "interim": b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + http(DATA),
    "until the close": b"HTTP/1.0 200 OK\r\n\r\n" + DATA,
    "no reason phrase": b"HTTP/1.1 200\r\n" + LENGTH,
    "bare line feeds": b"HTTP/1.1 200 OK\nContent-Length: 258\n\n" + DATA,
    "folded": b"HTTP/1.1 200 OK\r\nServer: a\r\n b\r\n" + LENGTH,
    "repeated fields": b"HTTP/1.1 200 OK\r\nServer: a\r\nServer: b\r\nA: \xe9\r\n" + LENGTH,
    "long field": http(DATA, extra=f"Content-Security-Policy: {'a' * 20_000}\r\n"),
    "line end after the body": http(DATA, extra="Connection: close\r\n") + b"\r\n",
    "chunks": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n102;a=b\r\n"
    + DATA
    + b"\r\n0\r\nA: b\r\n\r\n",
    "called a page": http(DATA, content_type="text/html"),
    "length twice": OK + b"Content-Length: 258\r\n" + LENGTH,
    "length as a list": OK + b"Content-Length: 258, 258\r\n\r\n" + DATA,
    "length beside chunks": OK + b"Content-Length: 7\r\n" + CHUNKED + b"\r\n",
    "bytes after the body": http(DATA) + b"\0<!-- served in 3 ms -->",
    "bytes after the chunks": OK + CHUNKED + b"\r\nmore",
    "later minor version": b"HTTP/1.2 200 OK\r\n" + LENGTH,
    "transfer coding": OK + b"Transfer-Encoding: gzip\r\n\r\n" + gzip.compress(DATA),
}
# The first release read these too.
SLOPPY = {
    "no end of the trailer": OK + CHUNKED,
    "length that is no number": OK + b"Content-Length: -1\r\n\r\n" + DATA,
    "identity beside a length": OK + b"Transfer-Encoding: identity\r\n" + LENGTH,
    "line that is no field": OK + b"Warning from PHP\r\nX Y: \x01\r\n" + LENGTH,
    "spaces in the status line": b"HTTP/1.1  200  OK\r\n" + LENGTH,
}


@pytest.mark.parametrize("name", LAWFUL)
def test_a_lawful_reply_gives_its_data(name):
    with canned(LAWFUL[name]) as server:
        assert post(server.url).body == DATA
    assert "User-Agent: jitsuin" in server.requests[0][0]


@pytest.mark.parametrize("name", SLOPPY)
def test_a_sloppy_reply_whose_data_is_plain_gives_it(name):
    with canned(SLOPPY[name]) as server:
        assert post(server.url).body == DATA


@pytest.mark.parametrize("name", ["length twice", "length beside chunks", "bytes after the body", "interim"])
def test_a_reply_may_come_in_pieces_on_a_connection_that_stays_open(name):
    reply, done = LAWFUL[name], threading.Event()

    def pieces():
        for start in range(0, len(reply), 7):
            yield reply[start : start + 7]
            time.sleep(0.001)
        done.wait(60)

    with canned(pieces()) as server:
        assert post(server.url).body == DATA
        done.set()


@pytest.mark.parametrize(
    "reply",
    [
        OK + b"Content-Length: 257\r\n" + LENGTH,
        OK + CHUNKED.removesuffix(b"0\r\n"),
        OK + CHUNKED.replace(b"102", b"101"),
        OK + b"A: b\r\n" * 1000 + LENGTH,
        OK + b"A: " + b"b" * 100_000 + b"\r\n" + LENGTH,
        b"HTTP/2.0 200 OK\r\n" + LENGTH,
    ],
    ids=["two lengths", "no last chunk", "long chunk", "many fields", "long field", "other version"],
)
def test_a_reply_whose_end_is_in_doubt_or_whose_head_is_endless_is_refused(reply):
    assert failure(reply).reason == "NETWORK_ANSWER_BROKEN"


@pytest.mark.parametrize("framing", ["length", "chunks", "close"])
def test_a_large_reply_comes_whole(framing):
    body = DATA * 20_000
    reply = {
        "length": http(body) + b"more",
        "chunks": OK
        + b"Transfer-Encoding: chunked\r\n\r\n"
        + (b"102\r\n%s\r\n" % DATA) * 20_000
        + b"0\r\n\r\n",
        "close": OK + b"\r\n" + body,
    }[framing]
    with canned(reply) as server:
        assert network.get(server.url, max_size=len(body)).body == body


def test_the_limit_is_on_what_a_reply_inflates_to():
    assert failure(coded(gzip.compress(bytes(1001)), "gzip")).reason == "NETWORK_ANSWER_TOO_LARGE"
    assert failure(coded(gzip.compress(DATA)[:-9], "gzip")).reason == "NETWORK_ANSWER_BROKEN"
    assert "br" in failure(coded(DATA, "br")).message


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_followed_and_credentials_stay_with_their_host(status):
    def moving(head, _):
        return http(status=status, extra=f"Location: {'/b#c' if ' /a ' in head else other.url}\r\n")

    with canned(http(DATA)) as other, canned(moving) as first:
        assert post(f"{first.url}/a", headers={"Authorization": "Basic YTpi"}).body == DATA
    assert ["YTpi" in head for head, _ in first.requests + other.requests] == [True, True, False]
    [(head, body)] = other.requests
    assert (head.split()[0], body) == (("GET", b"") if status == 303 else ("POST", b"question"))


def test_an_exact_post_follows_no_redirect():
    with (
        canned(http(status=307, extra="Location: /\r\n")) as server,
        pytest.raises(NetworkError, match="307"),
    ):
        post(server.url, exactly=True)
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "page", [http(b"\xef\xbb\xbf\n<!DOCTYPE html>"), http(b"Please log in", content_type="text/html")]
)
def test_a_web_page_is_named_with_the_host_that_sent_it(page):
    with canned(page) as portal:
        error = failure(http(status=302, extra=f"Location: {portal.url}/login\r\n"))
    assert (error.reason, f"web page came from {portal.url} " in error.message) == ("NETWORK_WEB_PAGE", True)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        ("Sun, 06 Nov 1994 08:51:37 GMT", 120),
        ("Sunday, 06-Nov-94 08:51:37 GMT", 120),
        ("Sun Nov  6 08:51:37 1994", 120),
        ("9" * 400, 86_400),
        ("Sun, 06 Nov 1994 08:00:00 GMT", None),
        ("-1", None),
        ("soon", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_read_in_each_of_its_forms(value, seconds):
    error = failure(
        http(status=429, extra=f"Date: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: {value}\r\n")
    )
    wait = error.retry_at and (error.retry_at - datetime.now(UTC)).total_seconds()
    assert wait == (seconds and pytest.approx(seconds, abs=20))
