"""Getting revocation data from the addresses in a certificate.

Design rule 8: the validator calls this only for a certificate that has a path to an anchor. Nothing here is
believed; it is checked like everything else.
"""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.pki import crl, ocsp, pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import Clock
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import Network
from jitsuin_agent.pki.validation.cache import Key, RevocationCache
from jitsuin_agent.pki.validation.statements import Source

MAX_ADDRESSES = 4
"""Of each kind, in one certificate."""
MAX_FAILURES = 8
"""Addresses that may fail in one call, after which no other is tried."""


@dataclass(frozen=True)
class RevocationSource:
    network: Network = field(default_factory=Network)
    cache: RevocationCache = field(default_factory=RevocationCache)


class Fetcher:
    """Serves one call, in which no address is asked the same thing twice."""

    def __init__(self, source: RevocationSource, clock: Clock) -> None:
        self._network, self._cache, self._clock = source.network, source.cache, clock
        self._answers: dict[Key, list[Source]] = {}
        self._failures: dict[crl.Location, AgentError] = {}

    def fetch(
        self, certificate: Certificate, issuer: Certificate, after: datetime | None
    ) -> Iterator[list[Source]]:
        """What was cached after `after`, then OCSP, then CRLs. Stop reading once it is enough."""
        keys = _keys(certificate, issuer)
        for key in keys:
            if cached := self._cache.get(key, self._clock(), after):
                yield cached
        for key in keys:
            location, cert_id = key
            if key in self._answers:
                yield self._answers[key]
                continue
            if location in self._failures or len(self._failures) >= MAX_FAILURES:
                continue
            started = self._clock()
            try:
                sources = self._ask(str(location), cert_id) if cert_id else self._download(location)
            except AgentError as error:
                self._failures[location] = error
                continue
            self._cache.put(key, started, sources)
            self._answers[key] = sources
            yield sources

    def failure(self, certificate: Certificate, issuer: Certificate) -> str:
        """Why fetching did not help, in a sentence."""
        keys = _keys(certificate, issuer)
        if not keys:
            return "The certificate names no CRL or OCSP responder. Supply a CRL, or waive the check."
        fallback = "What its CA sent does not cover it, or is not signed by a key that can be trusted."
        return next((error.message for error in self._errors(keys)), fallback)

    def met_outage(self, certificate: Certificate, issuer: Certificate) -> bool:
        """Whether a CA's service was asked about `certificate`, and gave no answer that can be read."""
        return any(map(_is_outage, self._errors(_keys(certificate, issuer))))

    def _errors(self, keys: list[Key]) -> list[AgentError]:
        """Outages first."""
        errors = [self._failures[location] for location, _ in keys if location in self._failures]
        return sorted(errors, key=_is_outage, reverse=True)

    def _ask(self, url: str, cert_id: ocsp.CertId) -> list[Source]:
        nonce = secrets.token_bytes(16)
        request = ocsp.Request((ocsp.Question(cert_id),), (ocsp.nonce_extension(nonce),))
        reply = self._network.post(url, request.write(), ocsp.REQUEST_TYPE, max_size=ocsp.MAX_SIZE)
        response = ocsp.OcspResponse(reply.body)
        # Answers made in advance have no nonce (RFC 5019), and are validated by their dates.
        if response.nonce not in (None, nonce):
            raise Unavailable("OCSP_REPLAYED", "The OCSP responder sent the answer to another request.")
        return [response]

    def _download(self, location: crl.Location) -> list[Source]:
        if isinstance(location, Name):
            values = self._network.directory(location, max_size=crl.MAX_SIZE)
        elif location.lower().startswith("ldap"):
            values = self._network.ldap(location, max_size=crl.MAX_SIZE)
        else:
            values = pem.unwrap(self._network.get(location, max_size=crl.MAX_SIZE).body, ("X509 CRL",), "CRL")
        return [crl.Crl(value) for value in values]


def _keys(certificate: Certificate, issuer: Certificate) -> list[Key]:
    cert_id = ocsp.CertId.of(certificate, issuer)
    # HTTP passes through firewalls and proxies that LDAP does not.
    points = sorted(crl.distribution_points(certificate), key=lambda point: not _is_http(point))
    responders: list[Key] = [(url, cert_id) for url in ocsp.responder_urls(certificate)[:MAX_ADDRESSES]]
    return responders + [(point, None) for point in points[:MAX_ADDRESSES]]


def _is_outage(error: AgentError) -> bool:
    """As against an address that can never be used."""
    return error.reason != "NETWORK_ADDRESS_UNUSABLE"


def _is_http(location: crl.Location) -> bool:
    return isinstance(location, str) and location.lower().startswith("http")
