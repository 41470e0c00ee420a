"""An anonymous read of one LDAP entry, named by a URL (RFC 4516), as RFC 5280, 4.2.1.13 uses them."""

import socket
import warnings
from urllib.parse import unquote

from jitsuin_agent.pki.network.address import unusable
from jitsuin_agent.pki.network.connection import Exchange
from jitsuin_agent.pki.network.results import NetworkError, broken, too_large

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # ldap3 imports names that pyasn1 has deprecated.
    import ldap3
    from ldap3.core.exceptions import LDAPInvalidFilterError

_DEFAULT_ATTRIBUTES = "certificateRevocationList,authorityRevocationList"
_SUCCESS, _NO_SUCH_OBJECT = 0, 32
_ENVELOPE_SIZE = 4096
"""Room for the names and result codes around the values."""


def read(exchange: Exchange, max_size: int) -> list[bytes]:
    server = exchange.server
    name, attributes, scope, filter_, extensions = [*server.target[1:].split("?", 4), "", "", "", ""][:5]
    if scope.lower() not in ("", "base") or any(part.startswith("!") for part in extensions.split(",")):
        raise unusable("it asks for an LDAP search or extension, and only one entry is ever read")
    # RFC 4523 demands the binary option for certificates and CRLs, and many URLs leave it out.
    wanted = [
        unquote(part).lower().removesuffix(";binary") + ";binary"
        for part in (attributes or _DEFAULT_ATTRIBUTES).split(",")
    ]
    condition = unquote(filter_) or "objectClass=*"

    channel = exchange.connect(server)
    if server.secure:
        channel = exchange.secure(channel, server)
    connection = ldap3.Connection(
        ldap3.Server("unused", get_info=ldap3.NONE), auto_referrals=False, check_names=False, read_only=True
    )
    # Opened by ldap3 itself, the connection would have no limit on time or size.
    connection.socket, connection.closed, connection.listening = (
        _Bounded(exchange, channel, max_size),
        False,
        True,
    )
    connection.strategy._outstanding = {}
    exchange.maybe_sent = True
    try:
        connection.search(
            unquote(name),
            condition if condition.startswith("(") else f"({condition})",
            search_scope=ldap3.BASE,
            dereference_aliases=ldap3.DEREF_NEVER,
            attributes=wanted,
        )
        code = int(connection.result["result"])
        values = [
            bytes(value)
            for entry in connection.response or ()
            for found in entry.get("raw_attributes", {}).values()
            for value in found or ()
        ]
    except NetworkError:
        raise
    except LDAPInvalidFilterError:
        raise unusable("its LDAP filter is not well formed") from None
    except Exception:  # ldap3's decoder fails in many ways on bytes that are not LDAP.
        raise broken(server, "LDAP") from None
    if code not in (_SUCCESS, _NO_SUCH_OBJECT):
        raise NetworkError(
            "NETWORK_LDAP_ERROR",
            f"{server} answered with LDAP result {code}; referrals are not followed. Check the address.",
        )
    if sum(map(len, values)) > max_size:
        raise too_large(server, max_size)
    return values


class _Bounded:
    """A socket for ldap3 that hands over one whole message at a time, and counts their size first."""

    def __init__(self, exchange: Exchange, channel: socket.socket, max_size: int) -> None:
        self._exchange, self._channel, self._max_size = exchange, channel, max_size
        self._bytes_left = max_size + _ENVELOPE_SIZE
        self.sendall = channel.sendall

    def recv(self, _: int) -> bytes:
        header = self._exactly(2)
        if header[0] != 0x30:
            raise broken(self._exchange.server, "LDAP")
        if header[1] < 0x80:
            return header + self._exactly(header[1])
        length = self._exactly(header[1] & 0x7F)
        return header + length + self._exactly(int.from_bytes(length))

    def _exactly(self, size: int) -> bytes:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise too_large(self._exchange.server, self._max_size)
        data = bytearray()
        while len(data) < size:
            piece = self._channel.recv(min(size - len(data), 1 << 20))
            if not piece:
                raise broken(self._exchange.server, "LDAP")
            data += piece
        return bytes(data)
