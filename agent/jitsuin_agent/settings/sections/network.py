"""[network]: how the agent reaches the registrar, time-stamp authorities and revocation data."""

import ssl
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import DEFAULT_TIMEOUT, Address, Network
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class NetworkSettings(Section):
    TABLE = "network"
    EXAMPLE = """
[network]
timeout_seconds = 20                  # for one request
proxy = "http://proxy.example:8080"   # the environment's proxy is never used
ca_file = "company-cas.pem"           # for HTTPS, in place of the system's CAs
ldap_url = "ldap://ldap.example"      # for distribution points that name no host
ldap_urls = { "OU=Sample CA,O=Sample,C=JP" = "ldap://ldap.sample.example" }   # the same, for one CA
"""

    network: Network

    @classmethod
    def read(cls, table: Table) -> Self:
        if ca_file := table.path("ca_file"):
            try:
                ssl.create_default_context(cafile=ca_file)
            except OSError:
                raise table.error("ca_file", tr("must be a readable file of PEM certificates.")) from None
        return cls(
            Network(
                timeout=table.number("timeout_seconds", DEFAULT_TIMEOUT, 0.1, 600),
                proxy=read_url(table, "proxy", "http"),
                ca_file=ca_file,
                ldap_url=read_url(table, "ldap_url", "ldap", "ldaps"),
                ldap_urls=tuple(_read_directories(table.table("ldap_urls"))),
            )
        )


def _read_directories(table: Table) -> Iterator[tuple[Name, str]]:
    for key in table:
        with table.reading(key):
            name = Name.parse(key)
        if (url := read_url(table, key, "ldap", "ldaps")) is None:
            raise table.error(key, tr('must be an address, such as "ldap://ldap.example".'))
        yield name, url


def read_url(table: Table, key: str, *schemes: str) -> str | None:
    if url := table.text(key):
        with table.reading(key):
            Address.parse(url, *schemes)
    return url or None
