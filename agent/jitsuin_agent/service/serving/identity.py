"""Recognising a caller, anew for each call and each signature, so that a reload binds open connections."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import grpc

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, Refused
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.rights import LOCAL, Caller
from jitsuin_agent.settings.sections.clients import ClientSettings
from jitsuin_agent.settings.sections.tcp import TcpSettings

Context = grpc.aio.ServicerContext[Any, Any]


class Peer:
    """The other end of one call."""

    def __init__(self, context: Context) -> None:
        shown = next(iter(context.auth_context().get("x509_pem_cert", ())), b"")
        self._certificate = _read(shown) if shown else None
        self._local = not shown and context.peer().startswith("unix:")

    def identify(self, settings: Settings) -> Caller:
        if self._local:
            return LOCAL
        certificate = self._certificate
        caller = settings.get(ClientSettings).by_certificate.get(certificate) if certificate else None
        if not certificate or not caller:
            raise Refused(
                "CLIENT_UNKNOWN",
                tr(
                    "The agent's settings name no client with this certificate. Add it under [clients], and reload."
                ),
            )
        if not certificate.valid_at(datetime.now(UTC)):
            raise Refused(
                "CLIENT_UNKNOWN", tr("The client's certificate is outside its validity period. Renew it.")
            )
        if not issued_by_any(certificate, settings.get(TcpSettings).client_cas):
            raise Refused(
                "CLIENT_UNKNOWN", tr("The issuer of the client's certificate is not in tcp.client_ca.")
            )
        return caller

    @property
    def stranger_name(self) -> str:
        """How the audit log knows a peer that is no named client."""
        return f"unknown:{self._certificate.fingerprint if self._certificate else ''}"


@lru_cache(maxsize=1024)
def issued_by_any(certificate: Certificate, issuers: tuple[Certificate, ...]) -> bool:
    return any(map(certificate.issued_by, issuers))


@lru_cache(maxsize=1024)
def _read(pem: bytes) -> Certificate | None:
    try:
        return read_certificates(pem)[0]
    except BadInput:
        return None
