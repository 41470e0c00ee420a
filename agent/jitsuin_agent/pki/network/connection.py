"""Connections that share one deadline, from the name lookup to the last byte.

A socket's own time-out starts again with each byte, so a server that drips could hold a call for ever.
Here a timer shuts the socket down instead, whatever is being read from it.
"""

import socket
import ssl
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from jitsuin_agent.pki.network.address import Address
from jitsuin_agent.pki.network.results import NetworkError, broken


class Exchange:
    """A context that owns the sockets of one request, and turns their failures into `NetworkError`."""

    def __init__(self, server: Address, timeout: float, ca_file: Path | None) -> None:
        self.server = server
        self.maybe_sent = False
        self._timeout, self._ca_file = timeout, ca_file
        self._deadline = time.monotonic() + timeout
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self._resources.close()
        if error is not None and not isinstance(error, NetworkError | OSError):
            return
        # A body that ends with its connection looks complete when the timer has cut it short.
        if time.monotonic() >= self._deadline:
            error = NetworkError(
                "NETWORK_TIMEOUT",
                f"{self.server} did not answer in full within {self._timeout:g} seconds. "
                "Try again later, or raise `timeout_seconds` under [network].",
            )
        elif isinstance(error, OSError):
            error = broken(self.server, self.server.scheme.upper())
        if error is not None:
            error.maybe_sent = self.maybe_sent
            raise error from None

    def remaining(self) -> float:
        seconds = self._deadline - time.monotonic()
        if seconds <= 0:
            raise TimeoutError
        return seconds

    def connect(self, address: Address) -> socket.socket:
        """A plain connection to the first of the host's addresses that takes one."""
        try:
            *others, last = self._resolve(address)
            for index, candidate in enumerate(others):
                with suppress(OSError):
                    return self._open(candidate, self.remaining() / (len(others) + 1 - index))
            return self._open(last, self.remaining())
        except OSError as error:
            raise NetworkError(
                "NETWORK_UNREACHABLE",
                f"{address} cannot be reached ({error.strerror or 'no answer'}). "
                "Check the address, and `proxy` under [network].",
            ) from None

    def secure(self, plain: socket.socket, address: Address) -> socket.socket:
        try:
            context = ssl.create_default_context(cafile=self._ca_file)
            return self._resources.enter_context(context.wrap_socket(plain, server_hostname=address.host))
        except (OSError, ValueError) as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "reason", None) or error
            raise NetworkError(
                "NETWORK_TLS_FAILED",
                f"TLS with {address} failed ({cause}). Check the address, and `ca_file` under [network].",
            ) from None

    def _resolve(self, address: Address) -> list[Any]:
        # getaddrinfo has no time-out, so it runs in a thread that can be left behind.
        found: Future[list[Any]] = Future()

        def look_up() -> None:
            try:
                found.set_result(socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM))
            except OSError as error:
                found.set_exception(error)

        threading.Thread(target=look_up, daemon=True).start()
        return found.result(self.remaining())

    def _open(self, candidate: Any, patience: float) -> socket.socket:
        family, kind, protocol, _, destination = candidate
        opened = self._resources.enter_context(socket.socket(family, kind, protocol))
        opened.settimeout(patience)
        opened.connect(destination)
        opened.settimeout(self.remaining())
        # TLS takes the socket object over, so the timer needs a handle of its own.
        timer = threading.Timer(self.remaining(), _cut, [self._resources.enter_context(opened.dup())])
        timer.daemon = True
        timer.start()
        self._resources.callback(timer.join)
        self._resources.callback(timer.cancel)
        return opened


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
