"""Opening the gRPC channel: a Unix socket, or TCP with mutual TLS and nothing less."""

import os
from dataclasses import dataclass
from pathlib import Path

import grpc

from jitsuin import files, home
from jitsuin.errors import BadInput

CREDENTIAL_FILES = ("ca.crt", "tls.key", "tls.crt")

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Sharing connections would let a new channel inherit the back-off of one whose agent was down.
    ("grpc.use_local_subchannel_pool", 1),
)
_TCP_OPTIONS = (("grpc.lb_policy_name", "round_robin"), ("grpc.keepalive_time_ms", 20_000))


@dataclass(frozen=True)
class Endpoint:
    address: str
    socket: Path | None
    credentials: Path | None

    @classmethod
    def choose(cls, address: str | Path | None, credentials: str | Path | None) -> "Endpoint":
        """Fill in the defaults from JITSUIN_AGENT, JITSUIN_CREDENTIALS and JITSUIN_HOME."""
        address = address or os.environ.get("JITSUIN_AGENT") or home.find() / home.SOCKET_NAME
        if isinstance(address, Path) or address.startswith(("unix:", "/", ".")):
            socket = Path(str(address).removeprefix("unix://").removeprefix("unix:"))
            return cls(str(socket), socket, None)
        credentials = credentials or os.environ.get("JITSUIN_CREDENTIALS")
        if not credentials:
            raise BadInput(
                "CREDENTIALS_MISSING",
                f"{address} is a TCP address, which needs mutual TLS. Name a folder with "
                f"{', '.join(CREDENTIAL_FILES)} in --credentials or JITSUIN_CREDENTIALS.",
            )
        return cls(address, None, Path(credentials))

    def open(self) -> grpc.Channel:
        if self.socket:
            with files.reading(self.socket):
                target = home.socket_target(self.socket)
            return grpc.insecure_channel(target, (*_OPTIONS, ("grpc.default_authority", "localhost")))
        assert self.credentials
        parts = (files.read_text(self.credentials / name, 1 << 20).encode() for name in CREDENTIAL_FILES)
        return grpc.secure_channel(
            self.address, grpc.ssl_channel_credentials(*parts), _OPTIONS + _TCP_OPTIONS
        )
