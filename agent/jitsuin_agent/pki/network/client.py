"""The [network] settings, and the requests made under them."""

import asyncio
import importlib
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from jitsuin._language import tr
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network.address import Address, unusable
from jitsuin_agent.pki.network.connection import Exchange
from jitsuin_agent.pki.network.results import NetworkError, Response

if TYPE_CHECKING:
    from jitsuin_agent.pki.network.web import Web

DEFAULT_TIMEOUT = 20.0
_loaded: set[str] = set()


@dataclass(frozen=True)
class Network:
    """Each request gives an answer or a `NetworkError`. The environment's proxy is never used."""

    timeout: float = DEFAULT_TIMEOUT
    """Seconds for one whole call, redirects included."""
    proxy: str | None = field(default=None, repr=False)
    """`http://[USER:PASSWORD@]HOST:PORT`, for HTTP and HTTPS. LDAP goes directly."""
    ca_file: Path | None = None
    """The CAs to trust for TLS, in place of the system's."""
    ldap_url: str | None = None
    """The directory that holds entries which a certificate names without a host."""
    ldap_urls: tuple[tuple[Name, str], ...] = ()
    """Directories that take its place for the CAs of, or under, each name."""

    def for_ca(self, name: Name) -> "Network":
        """With the directory of the CA of that name as `ldap_url`. The longest name that fits counts."""
        fitting = [(len(base.rdns), url) for base, url in self.ldap_urls if name.is_within(base)]
        return replace(self, ldap_url=max(fitting)[1]) if fitting else self

    async def get(self, url: str, *, max_size: int) -> Response:
        """After a few redirects, anything but a success with data is an error. So is a web page."""
        async with self._web(url, max_size) as web:
            return await web.fetch(None, {})

    async def post(
        self,
        url: str,
        body: bytes,
        content_type: str,
        *,
        max_size: int,
        headers: Mapping[str, str] | None = None,
        exactly: bool = False,
    ) -> Response:
        """Like `get`. `body` is sent again only where a redirect says that it belongs elsewhere.

        With `exactly`, no optional header is added, no redirect is followed, and any body is returned.
        """
        all_headers = {"Content-Type": content_type, **(headers or {})}
        async with self._web(url, max_size) as web:
            return await (web.post_exactly if exactly else web.fetch)(body, all_headers)

    async def ldap(self, url: str, *, max_size: int) -> list[bytes]:
        """The values of the URL's attributes, or of the CRL and ARL if it names none. Empty if absent."""
        await _load("directory")
        from jitsuin_agent.pki.network import directory

        server = self.ldap_address(url)
        exchange = Exchange(server, self.timeout)
        async with exchange.running():
            return await directory.read(
                exchange, await self._tls(server) if server.secure else None, max_size
            )

    async def directory(self, name: Name, *attributes: str, max_size: int) -> list[bytes]:
        """Like `ldap`, for a directoryName distribution point, which is read from `ldap_url`."""
        return await self.ldap(url_of_entry(name, *attributes), max_size=max_size)

    def ldap_address(self, url: str) -> Address:
        if url.lower().startswith("ldap:///"):
            if self.ldap_url is None:
                raise unusable(
                    tr("it names no LDAP server. Under [network], set `ldap_url`, or `ldap_urls` for this CA")
                )
            url = f"{Address.parse(self.ldap_url, 'ldap', 'ldaps')}/{url[len('ldap:///') :]}"
        return Address.parse(url, "ldap", "ldaps")

    @asynccontextmanager
    async def _web(self, url: str, max_size: int) -> AsyncIterator["Web"]:
        await _load("web")
        from jitsuin_agent.pki.network.web import Web

        exchange = Exchange(Address.parse(url, "http", "https"), self.timeout)
        async with exchange.running():
            yield Web(
                exchange, Address.parse(self.proxy, "http") if self.proxy else None, self._tls, max_size
            )

    async def _tls(self, server: Address) -> ssl.SSLContext:
        try:
            return await asyncio.to_thread(lambda: self._tls_context)
        except OSError:
            raise NetworkError(
                "NETWORK_TLS_FAILED",
                tr("TLS with {server} failed, as `ca_file` under [network] cannot be read.", server=server),
            ) from None

    @cached_property
    def _tls_context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca_file)


def url_of_entry(name: Name, *attributes: str) -> str:
    return f"ldap:///{quote(str(name), '=,')}?{','.join(attributes)}"


async def _load(module: str) -> None:
    """aiohttp and ldap3 are slow to import, so they load when first needed, and not on the loop."""
    if module not in _loaded:
        await asyncio.to_thread(importlib.import_module, f"{__package__}.{module}")
        _loaded.add(module)
