"""HTTP by aiohttp, directly or through a proxy. Each request has a connection of its own."""

import asyncio
import base64
import socket
import ssl
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError
from yarl import URL

from jitsuin._language import tr
from jitsuin_agent.pki.network import connection, replies
from jitsuin_agent.pki.network.address import Address, unusable
from jitsuin_agent.pki.network.connection import Exchange, not_connected
from jitsuin_agent.pki.network.framing import MAX_LINE, Reframer
from jitsuin_agent.pki.network.results import Response, broken, too_large

MAX_REDIRECTS = 3
# not for translation
_USUAL_HEADERS = {"User-Agent": "jitsuin", "Accept": "*/*", "Accept-Encoding": "gzip, deflate"}
_ERROR_BODY_SIZE = 4096
_CODING_OVERHEAD = 1024


@dataclass(frozen=True)
class Web:
    exchange: Exchange
    proxy: Address | None
    tls: Callable[[Address], Awaitable[ssl.SSLContext]]
    max_size: int

    async def fetch(self, body: bytes | None, headers: Mapping[str, str]) -> Response:
        """The data that a GET or a POST leads to."""
        exchange, headers = self.exchange, {**_USUAL_HEADERS, **_login(self.exchange.server), **headers}
        for _ in range(MAX_REDIRECTS + 1):
            server = exchange.server
            response = await self._request(body, headers)
            if not (moved := replies.redirection(server, response)):
                replies.require_success(server, response)
                replies.require_data(server, response)
                return response
            if not _may_share_credentials(server, moved):
                headers.pop("Authorization", None)
            if response.status == 303 and body is not None:
                # RFC 9110, 15.4.4: the work was done, and its result is elsewhere.
                body, exchange.was_accepted = None, True
                del headers["Content-Type"]
            elif body is not None:
                exchange.maybe_sent = False
            exchange.server = moved
        raise replies.failure(
            "NETWORK_REDIRECT_REFUSED",
            tr(
                "{server} redirects more than {limit} times. Check the address.",
                server=server,
                limit=MAX_REDIRECTS,
            ),
            response,
        )

    async def post_exactly(self, body: bytes, headers: Mapping[str, str]) -> Response:
        response = await self._request(body, {**headers, **_login(self.exchange.server)})
        replies.require_success(self.exchange.server, response)
        return response

    async def _request(self, body: bytes | None, headers: Mapping[str, str]) -> Response:
        server, proxy = self.exchange.server, self.proxy
        if not all(value.isascii() and value.isprintable() for value in headers.values()):
            raise unusable(tr("a header to be sent to it is not printable ASCII"))
        proxy_login = _login(proxy, "Proxy-Authorization") if proxy else {}
        length = {} if body is None else {"Content-Length": str(len(body))}
        tls = await self.tls(server) if server.secure else True
        try:
            async with (
                self._session() as session,
                session.request(
                    "GET" if body is None else "POST",
                    URL(f"{server}{server.target}", encoded=True),
                    data=body,
                    # Through a tunnel, the headers go to the server and not to the proxy.
                    headers={
                        **headers,
                        **({} if server.secure else proxy_login),
                        **length,
                        "Connection": "close",
                    },
                    proxy=URL(str(proxy)) if proxy else None,
                    proxy_headers=proxy_login if proxy and server.secure else None,
                    ssl=tls,
                    allow_redirects=False,
                ) as answer,
            ):
                return await self._read(answer)
        except aiohttp.ClientHttpProxyError as error:
            assert proxy
            replies.require_success(proxy, Response(error.status, "", _fields(error.headers or {}), b""))
            raise broken(proxy, "HTTP") from None
        except aiohttp.ClientConnectorCertificateError as error:
            raise not_connected(server, error.certificate_error) from None
        except aiohttp.ClientConnectorError as error:
            failed = server if isinstance(error, aiohttp.ClientSSLError) else proxy or server
            raise not_connected(failed, error.os_error) from None
        except aiohttp.InvalidURL:
            raise unusable(tr("its host, port or path is not well formed")) from None
        except (aiohttp.ClientError, HttpProcessingError, ValueError):
            raise broken(server, "HTTP") from None

    def _session(self) -> aiohttp.ClientSession:
        """One that adds no header, keeps no cookie, and reads nothing from the environment."""

        async def connected(*_: object) -> None:
            self.exchange.maybe_sent = True

        trace = aiohttp.TraceConfig()
        trace.on_connection_create_end.append(connected)
        return aiohttp.ClientSession(
            connector=_Connector(resolver=_Resolver(), use_dns_cache=False, force_close=True),
            timeout=aiohttp.ClientTimeout(),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=_USUAL_HEADERS,
            # aiohttp knows neither x-gzip nor a list of codings.
            auto_decompress=False,
            max_line_size=MAX_LINE,
            max_field_size=MAX_LINE,
            trace_configs=[trace],
        )

    async def _read(self, answer: aiohttp.ClientResponse) -> Response:
        server, body = self.exchange.server, bytearray()
        media_type = answer.headers.get("Content-Type", "").partition(";")[0].strip().lower()
        response = Response(answer.status, media_type, _fields(answer.headers), b"")
        if answer.status // 100 != 2:
            return replace(response, body=await _start_of(answer))
        applied = replies.codings(response)
        limit = self.max_size + (_CODING_OVERHEAD if applied else 0)
        if (answer.content_length or 0) > limit:
            raise too_large(server, self.max_size)
        async for piece in answer.content.iter_any():
            body += piece
            if len(body) > limit:
                raise too_large(server, self.max_size)
        data = bytes(body)
        if applied and data:
            data = await asyncio.to_thread(replies.decode, server, data, applied, self.max_size)
        if len(data) > self.max_size:
            raise too_large(server, self.max_size)
        return replace(response, body=data)


async def _start_of(answer: aiohttp.ClientResponse) -> bytes:
    """The status has said what matters, so a body that breaks off or never comes changes nothing."""
    body = b""
    with suppress(aiohttp.ClientError, HttpProcessingError, TimeoutError):
        async with asyncio.timeout(1):
            while piece := await answer.content.read(_ERROR_BODY_SIZE - len(body)):
                body += piece
    return body


class _Connector(aiohttp.TCPConnector):
    async def connect(self, *arguments: Any, **named: Any) -> Connection:
        made = await super().connect(*arguments, **named)
        if made.transport is not None and made.protocol is not None:
            made.transport.set_protocol(Reframer(made.transport, made.protocol))
        return made


class _Resolver(AbstractResolver):
    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        return [
            ResolveResult(hostname=host, host=place[0], port=port, family=kind, proto=protocol, flags=0)
            for kind, _, protocol, _, place in await connection.look_up(host, port)
        ]

    async def close(self) -> None:
        pass


def _fields(headers: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    return tuple((name.lower(), value) for name, value in headers.items())


def _may_share_credentials(server: Address, moved: Address) -> bool:
    """They stay with their origin, or go from its usual port for HTTP to its usual port for HTTPS."""
    return str(moved) == str(server) or (moved.host, server.port, moved.port) == (server.host, 80, 443)


def _login(address: Address, header: str = "Authorization") -> dict[str, str]:
    if not address.credentials:
        return {}
    return {header: "Basic " + base64.b64encode(address.credentials.encode(errors="replace")).decode()}
