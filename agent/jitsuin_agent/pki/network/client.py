"""The [network] settings, and the requests made under them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote

from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import web
from jitsuin_agent.pki.network.address import Address, unusable
from jitsuin_agent.pki.network.connection import Exchange
from jitsuin_agent.pki.network.results import Response

DEFAULT_TIMEOUT = 20.0


@dataclass(frozen=True)
class Network:
    """Each method blocks, and gives an answer or a `NetworkError`. The environment's proxy is never used."""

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

    def get(self, url: str, *, max_size: int) -> Response:
        """Any status but 200, after a few redirects, is an error."""
        with self._exchange(url, "http", "https") as exchange:
            return web.get(exchange, self._proxy(), max_size)

    def post(
        self,
        url: str,
        body: bytes,
        content_type: str,
        *,
        max_size: int,
        headers: Mapping[str, str] | None = None,
    ) -> Response:
        """Send `body` once: it is never repeated or redirected. Any status but 200 is an error."""
        all_headers = {"Content-Type": content_type, **(headers or {})}
        with self._exchange(url, "http", "https") as exchange:
            return web.post(exchange, self._proxy(), body, all_headers, max_size)

    def ldap(self, url: str, *, max_size: int) -> list[bytes]:
        """The values of the URL's attributes, or of the CRL and ARL if it names none. Empty if absent."""
        from jitsuin_agent.pki.network import directory  # ldap3 is slow to import.

        if url.lower().startswith("ldap:///"):
            if self.ldap_url is None:
                raise unusable(
                    "it names no LDAP server. Under [network], set `ldap_url`, or `ldap_urls` for this CA"
                )
            url = f"{Address.parse(self.ldap_url, 'ldap', 'ldaps')}/{url[len('ldap:///') :]}"
        with self._exchange(url, "ldap", "ldaps") as exchange:
            return directory.read(exchange, max_size)

    def directory(self, name: Name, *attributes: str, max_size: int) -> list[bytes]:
        """Like `ldap`, for a directoryName distribution point, which is read from `ldap_url`."""
        return self.ldap(f"ldap:///{quote(str(name), '=,')}?{','.join(attributes)}", max_size=max_size)

    def _exchange(self, url: str, *schemes: str) -> Exchange:
        return Exchange(Address.parse(url, *schemes), self.timeout, self.ca_file)

    def _proxy(self) -> Address | None:
        return Address.parse(self.proxy, "http") if self.proxy else None
