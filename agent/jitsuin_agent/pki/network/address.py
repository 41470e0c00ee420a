"""URLs, checked before anything is sent. They come from certificates too, so any text must be safe here."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from jitsuin._language import join, tr
from jitsuin_agent.pki.network.results import NetworkError

MAX_LENGTH = 8192
_PORTS = {"http": 80, "https": 443, "ldap": 389, "ldaps": 636}
_LEFT_AS_IS = "%/?:@!$&'()*+,;=~[]"


@dataclass(frozen=True)
class Address:
    """A URL in parts. It prints as scheme, host and port only, since the rest may hold credentials."""

    scheme: str
    host: str
    port: int
    target: str
    """The path and query, percent-encoded."""
    credentials: str | None = field(default=None, repr=False)
    """`user:password`, if the URL has them."""

    @classmethod
    def parse(cls, url: str, *schemes: str) -> "Address":
        if len(url) > MAX_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f]", url):
            raise unusable(tr("it is too long or has a control character"))
        try:
            parts = urlsplit(url.strip())
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
            target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), _LEFT_AS_IS)
        except ValueError:
            raise unusable(tr("its host, port or path is not well formed")) from None
        if parts.scheme not in schemes:
            raise unusable(
                tr(
                    "it must start with {starts}",
                    starts=join(tr(" or "), (f"{scheme}://" for scheme in schemes)),
                )
            )
        if not re.fullmatch(r"[a-z0-9._:-]+", host) or port == 0:
            raise unusable(tr("its host or port is missing or not well formed"))
        credentials = unquote(f"{parts.username}:{parts.password or ''}") if parts.username else None
        return cls(parts.scheme, host, port or _PORTS[parts.scheme], target, credentials)

    @property
    def secure(self) -> bool:
        return self.scheme in ("https", "ldaps")

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def authority(self) -> str:
        """The value of a Host header: the usual port is left out."""
        return self.host_and_port.removesuffix(f":{_PORTS[self.scheme]}")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


def unusable(cause: str) -> NetworkError:
    return NetworkError("NETWORK_ADDRESS_UNUSABLE", tr("The address cannot be used: {cause}.", cause=cause))
