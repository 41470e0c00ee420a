import itertools
import socket
import ssl
import threading
import time
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import Address, Network, NetworkError
from support.blocking import Blocking
from support.canned import canned, http
from support.slapd import slapd
from support.tools import openssl

NAME = "CN=練習 CA,O=Sample,C=JP"


def connected(**settings):
    return Blocking(Network(**settings))


def failure(call, *arguments, max_size=1000):
    with pytest.raises(NetworkError) as caught:
        call(*arguments, max_size=max_size)
    return caught.value


def drip(start):
    yield start
    while True:
        time.sleep(0.02)
        yield b"a"


def test_a_post_carries_its_headers_and_ignores_the_environments_proxy(monkeypatch):
    with canned(http(b"answer", content_type="Application/X; a=b", extra="Set-Cookie: a=1\r\n")) as server:
        monkeypatch.setenv("http_proxy", server.url)
        response = connected().post(
            f"{server.url}/a b?c", b"body", "x/y", max_size=6, headers={"Cookie": "b=2"}
        )
    assert (response.body, response.content_type) == (b"answer", "application/x")
    assert response.header_values("Set-Cookie") == ["a=1"]
    [(head, body)] = server.requests
    assert head.startswith("POST /a%20b?c HTTP/1.1\r\n")
    assert {"Content-Type: x/y", "Cookie: b=2", "Connection: close"} <= set(head.splitlines())
    assert body == b"body"


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (http(b"x" * 1001), "NETWORK_ANSWER_TOO_LARGE"),
        (
            itertools.chain([b"HTTP/1.0 200 OK\r\n\r\n"], itertools.repeat(b"x" * 999)),
            "NETWORK_ANSWER_TOO_LARGE",
        ),
        (http(b"cut short")[:-1], "NETWORK_ANSWER_BROKEN"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nab", "NETWORK_ANSWER_BROKEN"),
        (b"", "NETWORK_ANSWER_BROKEN"),
        (b"SSH-2.0\r\n", "NETWORK_ANSWER_BROKEN"),
        (http(b"x" * 9999, status=503), "NETWORK_HTTP_ERROR"),
        (http(status=204), "NETWORK_ANSWER_BROKEN"),
        (http(b"part", status=206), "NETWORK_HTTP_ERROR"),
    ],
    ids=itertools.count(),
)
def test_each_bad_answer_has_its_reason_and_a_post_is_sent_once(answer, reason):
    with canned(answer) as server:
        error = failure(connected().post, server.url, b"", "x/y")
    assert (error.reason, error.maybe_sent, len(server.requests)) == (reason, True, 1)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nA: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_dripping_server_cannot_stretch_the_deadline(start):
    with canned(drip(start)) as server:
        assert failure(connected(timeout=0.3).get, server.url, max_size=1 << 20).reason == "NETWORK_TIMEOUT"


def test_a_refused_connection_is_known_not_to_have_been_sent():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        error = failure(connected().post, f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}", b"", "x/y")
    assert (error.reason, error.maybe_sent) == ("NETWORK_UNREACHABLE", False)
    assert "secret" not in error.message


def test_a_get_follows_a_few_redirects_to_http_only():
    def answer(head, _):
        path = head.split()[1]
        places = {"/": "/end", "/loop": "/loop", "/ldap": f"ldap://127.0.0.1:{server.port}/"}
        return http(status=302, extra=f"Location: {places[path]}\r\n") if path in places else http(b"end")

    with canned(answer) as server:
        assert connected().get(server.url, max_size=3).body == b"end"
        for path in ("/loop", "/ldap"):
            assert failure(connected().get, server.url + path).reason == "NETWORK_REDIRECT_REFUSED"
    assert len(server.requests) == 2 + 4 + 1


def test_a_proxy_gets_the_whole_url_and_its_credentials():
    with canned(http(b"direct")) as server, canned(http(b"proxied")) as proxy:
        network = connected(proxy=f"http://Aladdin:open%20sesame@127.0.0.1:{proxy.port}")
        assert network.get(f"{server.url}/a", max_size=10).body == b"proxied"
    lines = proxy.requests[0][0].splitlines()
    assert lines[0] == f"GET {server.url}/a HTTP/1.1"
    assert "Proxy-Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==" in lines  # RFC 7617's example


def tunnel_once(listener, port):
    def pump(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)

    with listener.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as server:
        head = client.recv(1000)
        assert head.startswith(f"CONNECT 127.0.0.1:{port} HTTP/1.1\r\n".encode())
        assert b"Proxy-Authorization: Basic YTpi" in head
        client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        threading.Thread(target=pump, args=[client, server], daemon=True).start()
        pump(server, client)


@pytest.fixture
def identity(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a"
    openssl(*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    return tls, certificate


def test_ldaps_needs_a_trusted_certificate(identity):
    def no_such_object(_, request):
        body = der.read(request).children[0].raw + bytes.fromhex("6507 0A0120 0400 0400")
        return der.sequence(body)

    tls, certificate = identity
    with canned(no_such_object, tls) as server:
        url = f"ldaps://127.0.0.1:{server.port}/C=JP"
        assert failure(connected().ldap, url).reason == "NETWORK_TLS_FAILED"
        assert connected(ca_file=certificate).ldap(url, max_size=10) == []


def test_https_needs_a_trusted_certificate_and_goes_through_a_tunnel(identity):
    tls, certificate = identity
    with canned(http(b"secure"), tls) as server, socket.create_server(("127.0.0.1", 0)) as listener:
        error = failure(connected().get, server.url)
        assert (error.reason, error.maybe_sent) == ("NETWORK_TLS_FAILED", False)
        threading.Thread(target=tunnel_once, args=[listener, server.port], daemon=True).start()
        network = connected(proxy=f"http://a:b@127.0.0.1:{listener.getsockname()[1]}", ca_file=certificate)
        assert network.get(server.url, max_size=10).body == b"secure"
    assert "YTpi" not in server.requests[0][0]


@given(
    st.tuples(st.sampled_from(["", "http://", "http://[", "http://a:", "http://a/"]), st.text()).map("".join)
)
def test_any_text_is_an_address_that_is_safe_to_send_or_is_refused(url):
    with suppress(NetworkError):
        address = Address.parse(url, "http")
        assert all("!" <= character <= "~" for character in f"{address}{address.target}")


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slapd")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -outform DER"
    certificate = openssl(*request.split(), "-keyout", folder / "key.pem")
    with slapd(folder) as running:
        running.publish(NAME, cACertificate=certificate)
        yield running, certificate


def test_ldap_reads_an_entry_by_url_or_by_name(directory):
    server, value = directory
    for attribute in ("cACertificate;binary", "cACertificate", "cACertificate?base?objectClass=*"):
        assert connected().ldap(server.url_of(NAME, attribute), max_size=1000) == [value]
    assert connected(ldap_url=server.url).directory(Name.parse(NAME), "cACertificate", max_size=1000) == [
        value
    ]
    assert connected().ldap(server.url_of(NAME), max_size=1000) == []
    assert connected().ldap(server.url_of("CN=Nobody,C=JP"), max_size=1000) == []


def test_ldap_refusals(directory):
    server, _ = directory
    url = server.url_of(NAME, "cACertificate")
    assert failure(connected().ldap, url, max_size=100).reason == "NETWORK_ANSWER_TOO_LARGE"
    assert failure(connected().ldap, f"{url}?sub").reason == "NETWORK_ADDRESS_UNUSABLE"
    assert failure(connected().ldap, f"{url}?base?(((").reason == "NETWORK_ADDRESS_UNUSABLE"
    assert failure(connected().ldap, server.url_of("no name")).reason == "NETWORK_LDAP_ERROR"
    assert "ldap_url" in failure(connected().directory, Name.parse(NAME)).message


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (b"\x30\x84\x7f\xff\xff\xff", "NETWORK_ANSWER_TOO_LARGE"),
        (b"\x30\x03abc", "NETWORK_ANSWER_BROKEN"),
        (http(), "NETWORK_ANSWER_BROKEN"),
        (drip(b"\x30\x82\x03\x00"), "NETWORK_TIMEOUT"),
    ],
    ids=itertools.count(),
)
def test_ldap_is_bounded_too(answer, reason):
    with canned(answer) as server:
        network = connected(timeout=0.3 if reason == "NETWORK_TIMEOUT" else 20)
        assert failure(network.ldap, f"ldap://127.0.0.1:{server.port}/C=JP").reason == reason
