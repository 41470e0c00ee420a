"""Getting revocation data from the addresses in a certificate.

Design rule 8: the validator calls this only for a certificate that has a path to an anchor. Nothing here is
believed; it is checked like everything else.
"""

import asyncio
import secrets
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.errors import AgentError, BadInput, Indeterminate, Unavailable
from jitsuin_agent.pki import crl, ocsp, pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import Clock
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import Address, Network, NetworkError
from jitsuin_agent.pki.network.client import url_of_entry
from jitsuin_agent.pki.network.outages import Outages
from jitsuin_agent.pki.validation import resolving
from jitsuin_agent.pki.validation.cache import Key, RevocationCache
from jitsuin_agent.pki.validation.paths import Path
from jitsuin_agent.pki.validation.statements import Source

MAX_ADDRESSES = 4
"""How many OCSP addresses of one certificate are used, and as many CRL addresses."""
MAX_FAILURES = 8
"""Addresses that may fail in one call, after which no other is tried."""


class RevocationProvider(Protocol):
    """A document worker's way to the daemon's `RevocationSource`. Each path ends at an anchor."""

    def cached(self, path: Path, now: datetime, after: datetime | None) -> list[list[Source]]:
        """For each address in `path[0]`, what it gave after `after`, if that is still cached."""

    def fetch(self, path: Path, number: int, now: datetime) -> list[Source]:
        """The answer from one of the addresses in `path[0]`, counted from 0."""

    def with_digests(self, digests: Collection[Digest]) -> list[Source]:
        """Cached data of any age that has one of these digests."""


@dataclass(frozen=True)
class RevocationSource:
    network: Network = field(default_factory=Network)
    cache: RevocationCache = field(default_factory=RevocationCache)
    outages: Outages | None = None

    def cached(self, path: Path, now: datetime, after: datetime | None) -> list[list[Source]]:
        return [
            found for key in _keys(*path[:2]) if (found := self.cache.get(key, path[0].serial, now, after))
        ]

    async def fetch(self, path: Path, number: int, now: datetime) -> list[Source]:
        location, cert_id = key = _keys(*path[:2])[number]
        if cert_id:
            sources = await self._ask(str(location), cert_id)
        else:
            url = url_of_entry(location) if isinstance(location, Name) else location
            sources = await self._download(url, path[0].issuer)
        self.cache.put(key, now, sources)
        return sources

    def with_digests(self, digests: Collection[Digest]) -> list[Source]:
        known = resolving.by_digest(self.cache.everything(), {digest.algorithm for digest in digests})
        return [source for digest in digests for source in known.get(digest, ())]

    async def _ask(self, url: str, cert_id: ocsp.CertId) -> list[Source]:
        nonce = secrets.token_bytes(32)  # RFC 9654, 2.1.
        request = ocsp.Request((ocsp.Question(cert_id),), (ocsp.nonce_extension(nonce),))
        async with self._asking(Address.parse(url, "http", "https")):
            reply = await self.network.post(url, request.write(), ocsp.REQUEST_TYPE, max_size=ocsp.MAX_SIZE)
        response = await asyncio.to_thread(ocsp.OcspResponse, reply.body)
        # Answers made in advance have no nonce (RFC 5019), and are validated by their dates.
        if response.nonce not in (None, nonce):
            raise Unavailable("OCSP_REPLAYED", tr("The OCSP responder sent the answer to another request."))
        return [response]

    async def _download(self, url: str, issuer: Name) -> list[Source]:
        network = self.network.for_ca(issuer)
        if not url.lower().startswith("ldap"):
            async with self._asking(Address.parse(url, "http", "https")):
                reply = await network.get(url, max_size=crl.MAX_SIZE)
            return await asyncio.to_thread(lambda: _read_crls(pem.unwrap(reply.body, ("X509 CRL",), "CRL")))
        async with self._asking(server := network.ldap_address(url)):
            values = await network.ldap(url, max_size=crl.MAX_SIZE)
        # A directory's schema may demand the attribute, which then holds a byte in place of a list.
        if not (values := [value for value in values if len(value) > 1]):
            raise Indeterminate(
                "CRL_NOT_PUBLISHED",
                tr(
                    "The directory {server} has nothing at the place that the certificate names for its CRL. "
                    "Supply a CRL, or check `ldap_url` under [network].",
                    server=server,
                ),
            )
        return await asyncio.to_thread(_read_crls, values)

    def _asking(self, address: Address) -> AbstractAsyncContextManager[None]:
        return self.outages.of(address).asking(NetworkError) if self.outages else nullcontext()


def _read_crls(values: Sequence[bytes]) -> list[Source]:
    """One that cannot be read does not spoil the others."""
    found: list[Source] = []
    errors = []
    for value in values:
        try:
            found.append(crl.Crl(value))
        except BadInput as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    return found


class Fetcher:
    """Serves one call, in which no address is asked the same thing twice."""

    def __init__(self, source: RevocationProvider, clock: Clock) -> None:
        self._source, self._clock = source, clock
        self._answers: dict[Key, list[Source]] = {}
        self._failures: dict[crl.Location, AgentError] = {}

    def fetch(self, path: Path, after: datetime | None) -> Iterator[list[Source]]:
        """For `path[0]`: what was cached after `after`, then OCSP, then CRLs. Stop reading once it is enough."""
        keys = _keys(*path[:2])
        if keys:
            yield from self._source.cached(path, self._clock(), after)
        for number, key in enumerate(keys):
            if key not in self._answers:
                if key[0] in self._failures or len(self._failures) >= MAX_FAILURES:
                    continue
                try:
                    self._answers[key] = self._source.fetch(path, number, self._clock())
                except AgentError as error:
                    self._failures[key[0]] = error
                    continue
            yield self._answers[key]

    def failure(self, certificate: Certificate, issuer: Certificate) -> str:
        """Why fetching did not help, in a sentence."""
        keys = _keys(certificate, issuer)
        if not keys:
            return tr("The certificate names no CRL or OCSP responder. Supply a CRL of its CA.")
        fallback = tr("What its CA sent does not cover it, or is not signed by a key that can be trusted.")
        return next((error.message for error in self._errors(keys)), fallback)

    def can_ask(self, certificate: Certificate, issuer: Certificate) -> bool:
        return bool(_keys(certificate, issuer))

    def met_outage(self, certificate: Certificate, issuer: Certificate) -> bool:
        """Whether a CA's service was asked about `certificate`, and gave no answer that can be read."""
        return any(map(_is_outage, self._errors(_keys(certificate, issuer))))

    def _errors(self, keys: list[Key]) -> list[AgentError]:
        """Outages first."""
        errors = [self._failures[location] for location, _ in keys if location in self._failures]
        return sorted(errors, key=_is_outage, reverse=True)


def _keys(certificate: Certificate, issuer: Certificate) -> list[Key]:
    cert_id = ocsp.CertId.of(certificate, issuer)
    # HTTP passes through firewalls and proxies that LDAP does not.
    points = sorted(crl.distribution_points(certificate), key=lambda point: not _is_http(point))
    responders: list[Key] = [(url, cert_id) for url in ocsp.responder_urls(certificate)[:MAX_ADDRESSES]]
    return responders + [(point, None) for point in points[:MAX_ADDRESSES]]


def _is_outage(error: AgentError) -> bool:
    """As against an address that can never be used, or has nothing to give."""
    return error.reason not in ("NETWORK_ADDRESS_UNUSABLE", "CRL_NOT_PUBLISHED")


def _is_http(location: crl.Location) -> bool:
    return isinstance(location, str) and location.lower().startswith("http")
