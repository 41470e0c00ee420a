"""Opening the gRPC channel: a Unix socket, or TCP with mutual TLS and nothing less."""

import ipaddress
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import grpc

from jitsuin._disk import home, reading, windows
from jitsuin._disk.text import read_text
from jitsuin._language import reader_interface, spelled, tr
from jitsuin.errors import BadInput, Error, Unavailable

CREDENTIAL_FILES = ("ca.crt", "tls.key", "tls.crt")

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_channelz", 0),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Sharing connections would let a new channel inherit the back-off of one whose agent was down.
    ("grpc.use_local_subchannel_pool", 1),
)
_TCP_OPTIONS = (
    ("grpc.lb_policy_name", "round_robin"),
    # A machine that vanishes without a word is noticed in time for a call to be repeated elsewhere.
    # It is ping_timeout_ms that counts, whatever keepalive_timeout_ms says.
    ("grpc.keepalive_time_ms", 15_000),
    ("grpc.http2.ping_timeout_ms", 15_000),
    # gRPC would stop after two pings in a call that sends nothing, as when it waits for a time-stamp.
    ("grpc.http2.max_pings_without_data", 0),
)
_CERTIFICATE = ("CERTIFICATE", tr("a certificate"))
_PEM_LABELS = (_CERTIFICATE, ("(RSA |EC )?PRIVATE KEY", tr("a private key without a password")), _CERTIFICATE)


@dataclass(frozen=True)
class Endpoint:
    address: str
    socket: Path | None
    credentials: Path | None

    @classmethod
    def choose(cls, address: str | Path | None, credentials: str | Path | None) -> "Endpoint":
        """Fill in the defaults from JITSUIN_AGENT, JITSUIN_CREDENTIALS and JITSUIN_HOME."""
        address = address or _variable("JITSUIN_AGENT") or home.find() / home.SOCKET_NAME
        if isinstance(address, Path) or re.match(r"unix:|[/.\\]|[A-Za-z]:[/\\]", address):
            if windows.IS_WINDOWS:
                raise Unavailable(
                    "AGENT_UNREACHABLE",
                    tr(
                        "On Windows the agent is on another machine. "
                        "Set JITSUIN_AGENT to its HOST:PORT, and JITSUIN_CREDENTIALS to the folder that its "
                        "administrator gave you."
                    ),
                )
            socket = Path(str(address).removeprefix("unix://").removeprefix("unix:"))
            return cls(str(socket), socket, None)
        address = unicodedata.normalize("NFKC", address)
        credentials = credentials or _variable("JITSUIN_CREDENTIALS")
        if not credentials:
            raise BadInput(
                "CREDENTIALS_MISSING",
                tr(
                    "{address} is a TCP address, which needs mutual TLS. "
                    "Name a folder with {credential_files} in {option} or JITSUIN_CREDENTIALS.",
                    option=spelled("--credentials", python="connect(credentials=…)"),
                    address=address,
                    credential_files=", ".join(CREDENTIAL_FILES),
                )
                + ("" if windows.IS_WINDOWS else tr(" A socket's path starts with / or ./ instead.")),
            )
        return cls(address, None, Path(credentials))

    def open(self) -> grpc.Channel:
        # From this the agent knows whether to advise --force or force=True.
        options = [*_OPTIONS, ("grpc.primary_user_agent", f"jitsuin-{reader_interface()}")]
        if self.socket:
            with reading.naming_failures(self.socket):
                target = home.socket_target(self.socket)
            return grpc.insecure_channel(target, (*options, ("grpc.default_authority", "localhost")))
        assert self.credentials
        target, options = self.address, [*options, *_TCP_OPTIONS]
        if "," in target:
            # gRPC would look for the whole list in each agent's certificate.
            target, first = _replicas(target)
            options += [("grpc.ssl_target_name_override", first), ("grpc.default_authority", first)]
        return grpc.secure_channel(target, _read_credentials(self.credentials), options)

    def explain_no_connection(self, details: str) -> Error:
        """Why no connection came about. gRPC tells the causes apart only in words."""
        if self.socket and os.path.isdir(self.socket):
            advice = tr(
                "That is a folder. Name the socket, such as {socket}.", socket=self.socket / home.SOCKET_NAME
            )
        elif self.socket:
            advice = tr("Run `jitsuin-agent start`, or set JITSUIN_HOME or JITSUIN_AGENT to reach another.")
        elif "Hostname Verification" in details:
            return Unavailable(
                "TLS_FAILED",
                tr(
                    "The certificate of the agent at {address} is for other hosts. "
                    "Use one of their names, or renew it with `jitsuin-agent credentials --host`.",
                    address=self.address,
                ),
            )
        elif cause := re.search("CERTIFICATE_VERIFY_FAILED[: ]*([^:]*)", details):
            return Unavailable(
                "TLS_FAILED",
                tr(
                    "The certificate of the agent at {address} is not trusted ({cause}). "
                    "Check its dates, and ca.crt in {credentials}.",
                    address=self.address,
                    cause=cause[1],
                    credentials=self.credentials,
                ),
            )
        elif "Failed to create security handshaker" in details:
            return BadInput(
                "CREDENTIALS_INVALID",
                tr(
                    "The files in {credentials} are damaged, or tls.key is not the key of tls.crt.",
                    credentials=self.credentials,
                ),
            )
        else:
            # An agent that rejects a certificate just hangs up, as does a proxy with no agent behind it.
            hung_up = re.search("Socket closed|reset by peer|Broken pipe|alert", details, re.IGNORECASE)
            hint = tr("If one is running, tls.crt has expired or its issuer is not in tcp.client_ca. ")
            advice = (hint if hung_up else "") + f"({details})"
        return Unavailable(
            "AGENT_UNREACHABLE",
            tr("No agent answers at {address}. {advice}", address=self.address, advice=advice),
        )


def _variable(name: str) -> str:
    """In cmd.exe, `set` keeps quotation marks and a final space as part of the value."""
    value = os.environ.get(name, "")
    return value.strip(' "') if windows.IS_WINDOWS else value


def _replicas(address: str) -> tuple[str, str]:
    """The gRPC target for a list of IP addresses with ports, and the first of them."""
    members = [member.strip() for member in re.sub("^ipv[46]:", "", address).split(",")]
    try:
        (version,) = {
            ipaddress.ip_address(member.rpartition(":")[0].strip("[]")).version for member in members
        }
    except ValueError:
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "{address} is no list of IP:PORT, all IPv4 or all IPv6. "
                "For names, give one that resolves to every agent.",
                address=address,
            ),
            field="address",
        ) from None
    return f"ipv{version}:{','.join(members)}", members[0]


def _read_credentials(folder: Path) -> grpc.ChannelCredentials:
    parts = []
    for name, (label, what) in zip(CREDENTIAL_FILES, _PEM_LABELS, strict=True):
        text = read_text(folder / name, 1 << 20)
        # Given an empty ca.crt, gRPC would trust the public web's authorities instead.
        if not re.search(f"-----BEGIN {label}-----\\s+M", text):
            raise BadInput(
                "CREDENTIALS_INVALID",
                tr("{path} must hold {what}, in PEM.", path=folder / name, what=what),
            )
        parts.append("".join(f"{line.strip()}\n" for line in text.splitlines() if line.strip()).encode())
    return grpc.ssl_channel_credentials(*parts)
