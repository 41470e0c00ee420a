"""An anonymous read of one LDAP entry, named by a URL (RFC 4516), as RFC 5280, 4.2.1.13 uses them."""

import asyncio
import ssl
import warnings
from contextlib import suppress
from urllib.parse import unquote

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.network import connection
from jitsuin_agent.pki.network.address import Address, unusable
from jitsuin_agent.pki.network.connection import Exchange, not_connected
from jitsuin_agent.pki.network.results import NetworkError, broken, too_large

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # ldap3 imports names that pyasn1 has deprecated.
    import ldap3
    from ldap3.operation.search import search_operation
    from ldap3.utils.asn1 import encode  # type: ignore[attr-defined]

_DEFAULT_ATTRIBUTES = "certificateRevocationList,authorityRevocationList"
_ENTRY, _DONE, _REFERENCE = 0x64, 0x65, 0x73
"""The tags of the answers to a search (RFC 4511, 4.5.2)."""
_SUCCESS, _NO_SUCH_OBJECT = 0, 32
_ENVELOPE_SIZE = 4096
"""Room for the names and result codes around the values."""
_MAX_MESSAGES = 64


async def read(exchange: Exchange, tls: ssl.SSLContext | None, max_size: int) -> list[bytes]:
    server = exchange.server
    request = _search_request(server)
    reader, writer = await _connect(server, tls, exchange.timeout)
    try:
        exchange.maybe_sent = True
        writer.write(request)
        code, values = await _search_result(server, reader, max_size)
    except BadInput:
        raise broken(server, "LDAP") from None
    finally:
        writer.transport.abort()
    if code not in (_SUCCESS, _NO_SUCH_OBJECT):
        raise NetworkError(
            "NETWORK_LDAP_ERROR",
            tr(
                "{server} answered with LDAP result {code}; referrals are not followed. Check the address.",
                server=server,
                code=code,
            ),
        )
    if sum(map(len, values)) > max_size:
        raise too_large(server, max_size)
    return values


def _search_request(server: Address) -> bytes:
    name, attributes, scope, filter_, extensions = [*server.target[1:].split("?", 4), "", "", "", ""][:5]
    if scope.lower() not in ("", "base") or any(part.startswith("!") for part in extensions.split(",")):
        raise unusable(tr("it asks for an LDAP search or extension, and only one entry is ever read"))
    # RFC 4523 demands the binary option for certificates and CRLs, and many URLs leave it out.
    wanted = [
        unquote(part).lower().removesuffix(";binary") + ";binary"
        for part in (attributes or _DEFAULT_ATTRIBUTES).split(",")
    ]
    condition = unquote(filter_) or "objectClass=*"
    try:
        search = search_operation(
            unquote(name),
            condition if condition.startswith("(") else f"({condition})",
            ldap3.BASE,
            ldap3.DEREF_NEVER,
            wanted,
            size_limit=0,
            time_limit=0,
            types_only=False,
            auto_escape=True,
            auto_encode=True,
        )
        return der.sequence(der.integer(1), encode(search))
    except Exception:  # ldap3 fails in many ways on text that is no filter.
        raise unusable(tr("its LDAP filter is not well formed")) from None


async def _connect(
    server: Address, tls: ssl.SSLContext | None, seconds: float
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """To the first of the host's addresses that takes a connection."""

    async def open_(host: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        return await asyncio.open_connection(host, server.port, ssl=tls, server_hostname=tls and server.host)

    try:
        *others, last = (found[4][0] for found in await connection.look_up(server.host, server.port))
        for host in others:
            with suppress(OSError):
                return await asyncio.wait_for(open_(host), seconds / (len(others) + 1))
        return await open_(last)
    except (OSError, ValueError) as error:
        raise not_connected(server, error) from None


async def _search_result(
    server: Address, reader: asyncio.StreamReader, max_size: int
) -> tuple[int, list[bytes]]:
    """The result code and the values. The size of each message is counted before it is read."""
    room = max_size + _ENVELOPE_SIZE
    values: list[bytes] = []
    for _ in range(_MAX_MESSAGES):
        header = await reader.readexactly(2)
        if header[0] != der.SEQUENCE:
            break
        length = await reader.readexactly(header[1] & 0x7F) if header[1] & 0x80 else b""
        size = int.from_bytes(length or header[1:])
        if (room := room - size) < 0:
            raise too_large(server, max_size)
        raw = header + length + await reader.readexactly(size)
        message = der.read(raw, max_size=len(raw)).fields()
        message.take(der.INTEGER)
        answer = message.take(_ENTRY, _DONE, _REFERENCE)
        if answer.tag == _DONE:
            return answer.fields(_DONE).take().integer(der.ENUMERATED), values
        if answer.tag == _ENTRY:
            entry = answer.fields(_ENTRY)
            entry.take(der.OCTET_STRING)
            for attribute in entry.take().members():
                parts = attribute.fields()
                parts.take(der.OCTET_STRING)
                values += (value.octets() for value in parts.take().members(der.SET))
    raise broken(server, "LDAP")
