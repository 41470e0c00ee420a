"""What HTTP and LDAP share: one deadline from the name lookup to the last byte, and the failures of connecting."""

import asyncio
import os
import socket
import ssl
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.pki.network.address import Address
from jitsuin_agent.pki.network.results import NetworkError, broken


@dataclass
class Exchange:
    """One request, with its redirects."""

    server: Address
    timeout: float
    maybe_sent: bool = False
    was_accepted: bool = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Hold the block to the deadline, and turn the failures of its sockets into `NetworkError`."""
        try:
            async with asyncio.timeout(self.timeout):
                yield
            return
        except TimeoutError:
            error = NetworkError(
                "NETWORK_TIMEOUT",
                tr(
                    "{server} did not answer in full within {timeout:g} seconds. "
                    "Try again later, or raise `timeout_seconds` under [network].",
                    server=self.server,
                    timeout=self.timeout,
                ),
            )
        except (OSError, EOFError):
            error = broken(self.server, self.server.scheme.upper())
        except NetworkError as raised:
            error = raised
        error.maybe_sent, error.was_accepted = self.maybe_sent, self.was_accepted
        raise error from None


async def look_up(host: str, port: int) -> list[Any]:
    """getaddrinfo has no time-out, so it gets a thread that can be left behind, and none that other work needs."""
    found: Future[list[Any]] = Future()
    found.set_running_or_notify_cancel()

    def run() -> None:
        try:
            found.set_result(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except Exception as error:
            found.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(found)


def not_connected(address: Address, error: Exception) -> NetworkError:
    if isinstance(error, ssl.SSLError):
        cause = getattr(error, "verify_message", None) or error.reason
        return NetworkError(
            "NETWORK_TLS_FAILED",
            tr(
                "TLS with {address} failed ({cause}). Check the address, and `ca_file` under [network].",
                address=address,
                cause=cause,
            ),
        )
    number = getattr(error, "errno", None) or 0
    cause = tr(os.strerror(number)) if number > 0 else getattr(error, "strerror", None) or tr("no answer")
    return NetworkError(
        "NETWORK_UNREACHABLE",
        tr(
            "{address} cannot be reached ({cause}). Check the address, and `proxy` under [network].",
            address=address,
            cause=cause,
        ),
    )
