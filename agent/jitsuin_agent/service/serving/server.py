"""The gRPC server: every service, on the Unix socket and, if the settings ask, on TCP with mutual TLS."""

import grpc
from grpc_health.v1 import health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2_grpc

from jitsuin._disk.home import socket_target
from jitsuin._language import tr
from jitsuin_agent.discovery import subclasses_in
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.service import handlers
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.serving.rpc import Handlers, mount
from jitsuin_agent.service.serving.standard_services import Health, Reflection
from jitsuin_agent.settings.sections.tcp import TcpSettings, as_pem

MAX_MESSAGE = 16 << 20

_OPTIONS = (
    ("grpc.so_reuseport", 0),
    ("grpc.enable_channelz", 0),
    ("grpc.max_receive_message_length", MAX_MESSAGE),
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Clients ping every 15 seconds for as long as a call is quiet.
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.server_handshake_timeout_ms", 10_000),
)


def build(agent: Agent, health: Health) -> grpc.aio.Server:
    """Build the server. Hold the home's lock meanwhile, which proves that a socket found there is stale."""
    server = grpc.aio.server(options=_OPTIONS)
    services = subclasses_in(handlers, Handlers)
    server.add_generic_rpc_handlers([mount(agent, service()) for service in services])
    health_pb2_grpc.add_HealthServicer_to_server(health, server)  # type: ignore[arg-type]
    names = health.services = [service.SERVICE.full_name for service in services]
    reflection_pb2_grpc.add_ServerReflectionServicer_to_server(Reflection(agent, names), server)  # type: ignore[no-untyped-call]

    socket = agent.home.socket
    socket.unlink(missing_ok=True)
    where = str(socket)
    try:
        server.add_insecure_port(socket_target(socket))
        socket.chmod(0o600)
        if listen := agent.settings.get(TcpSettings).listen:
            where = f"{listen[0]}:{listen[1]}"
            server.add_secure_port(where, _credentials(agent))
    except RuntimeError:
        raise Unavailable(
            "LISTEN_FAILED", tr("The agent cannot listen on {where}. Is it in use?", where=where)
        ) from None
    return server


def _credentials(agent: Agent) -> grpc.ServerCredentials:
    """Credentials that follow reloads: gRPC asks before each handshake."""
    current = agent.settings.get(TcpSettings)

    def configuration() -> grpc.ServerCertificateConfiguration:
        pair = (current.private_key, as_pem(current.chain))
        return grpc.ssl_server_certificate_configuration([pair], as_pem(current.client_cas))

    def renewed() -> grpc.ServerCertificateConfiguration | None:
        nonlocal current
        newest = agent.settings.get(TcpSettings)
        if newest == current or not newest.listen:
            return None
        current = newest
        return configuration()

    return grpc.dynamic_ssl_server_credentials(configuration(), renewed, require_client_authentication=True)  # type: ignore[arg-type]
