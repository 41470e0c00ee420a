"""One HTTP/1.1 request on one connection, directly or through a proxy (RFC 9110 and RFC 9112)."""

import base64
import socket
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, HTTPResponse
from urllib.parse import urljoin

from jitsuin_agent.pki.network.address import Address, unusable
from jitsuin_agent.pki.network.connection import Exchange
from jitsuin_agent.pki.network.results import NetworkError, Response, broken, too_large

MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_ERROR_BODY_SIZE = 4096


def get(exchange: Exchange, proxy: Address | None, max_size: int) -> Response:
    for _ in range(MAX_REDIRECTS + 1):
        server = exchange.server
        response = _request(exchange, proxy, None, {}, max_size)
        locations = response.header_values("location")
        if response.status not in _REDIRECTS or not locations:
            return _successful(server, response)
        try:
            url = urljoin(f"{server}{server.target}", locations[0])
            exchange.server = Address.parse(url, "https", server.scheme)
        except (ValueError, NetworkError):
            raise NetworkError(
                "NETWORK_REDIRECT_REFUSED",
                f"{server} redirects to an address that is malformed, less secure or not HTTP. "
                "Check the address.",
            ) from None
    raise NetworkError(
        "NETWORK_REDIRECT_REFUSED", f"{server} redirects more than {MAX_REDIRECTS} times. Check the address."
    )


def post(
    exchange: Exchange, proxy: Address | None, body: bytes, headers: Mapping[str, str], max_size: int
) -> Response:
    return _successful(exchange.server, _request(exchange, proxy, body, headers, max_size))


def _request(
    exchange: Exchange, proxy: Address | None, body: bytes | None, headers: Mapping[str, str], max_size: int
) -> Response:
    server = exchange.server
    target, headers = server.target, {"Host": server.authority, **headers}
    if server.credentials:
        headers.setdefault("Authorization", _basic(server.credentials))
    if not all(value.isascii() and value.isprintable() for value in headers.values()):
        raise unusable("a header to be sent to it is not printable ASCII")
    channel = exchange.connect(proxy or server)
    if server.secure:
        if proxy:
            _tunnel(channel, proxy, server)
        channel = exchange.secure(channel, server)
    elif proxy:
        target = f"{server}{target}"
        if proxy.credentials:
            headers["Proxy-Authorization"] = _basic(proxy.credentials)

    connection = HTTPConnection(server.host, server.port)
    connection.sock = channel
    exchange.maybe_sent = True
    try:
        # The registrar's notice prescribes the headers and their order, so http.client adds none of its own.
        connection.putrequest(
            "GET" if body is None else "POST", target, skip_host=True, skip_accept_encoding=True
        )
        length = {} if body is None else {"Content-Length": str(len(body))}
        for name, value in {**headers, **length, "Connection": "close"}.items():
            connection.putheader(name, value)
        connection.endheaders(body)
        with connection.getresponse() as answer:
            return _read(server, answer, max_size)
    except (HTTPException, ValueError):
        raise broken(server, "HTTP") from None


def _read(server: Address, answer: HTTPResponse, max_size: int) -> Response:
    success = answer.status == 200
    if success and (answer.length or 0) > max_size:
        raise too_large(server, max_size)
    limit, body = max_size if success else _ERROR_BODY_SIZE, bytearray()
    # read1, as read takes a negative chunk size to mean "everything".
    while len(body) <= limit and (piece := answer.read1(1 << 16)):
        body += piece
    if success and len(body) > max_size:
        raise too_large(server, max_size)
    if success and answer.length:
        raise broken(server, "HTTP")
    media_type = answer.headers.get("Content-Type", "").partition(";")[0].strip().lower()
    headers = tuple((name.lower(), value) for name, value in answer.getheaders())
    return Response(answer.status, media_type, headers, bytes(body[:limit]))


def _tunnel(channel: socket.socket, proxy: Address, server: Address) -> None:
    lines = [f"CONNECT {server.host_and_port} HTTP/1.1", f"Host: {server.host_and_port}"]
    if proxy.credentials:
        lines.append(f"Proxy-Authorization: {_basic(proxy.credentials)}")
    channel.sendall("\r\n".join((*lines, "", "")).encode())
    with HTTPResponse(channel, method="CONNECT") as answer:
        try:
            answer.begin()
        except HTTPException:
            raise broken(proxy, "HTTP") from None
        _successful(proxy, Response(answer.status, "", (), b""))


def _basic(credentials: str) -> str:
    return "Basic " + base64.b64encode(credentials.encode(errors="replace")).decode()


def _successful(server: Address, response: Response) -> Response:
    if response.status == 200:
        return response
    if response.status == 407:
        advice = "Put the proxy's user and password in `proxy` under [network]."
    elif response.status in (401, 403):
        advice = "Check the address and the credentials."
    else:
        advice = "Try again later." if response.status >= 429 else "Check the address."
    error = NetworkError(
        "NETWORK_HTTP_ERROR", f"{server} answered with HTTP status {response.status}. {advice}"
    )
    error.response = response
    raise error
