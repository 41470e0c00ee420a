"""[registry]: where the registrar is, and which certificates are its own."""

from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.registry.registrar.trust import retirement
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.sections.network import read_url
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class RegistrySettings(Section):
    TABLE = "registry"
    EXAMPLE = """
[registry]                  # `jitsuin-agent sandbox` prints these for a practice registrar
url = "http://registrar.example/cert"
trust = ["registrar.pem"]   # only after comparing fingerprints: see `jitsuin registry show-registrar`
"""

    url: str | None
    trust: tuple[Certificate, ...]

    @classmethod
    def read(cls, table: Table) -> Self:
        trust = tuple(dict.fromkeys(table.certificates("trust")))
        with table.reading("trust"):
            for certificate in trust:
                certificate.require_readable()
                retirement(certificate)
            # A subscriber's key must never be able to answer in the registrar's place.
            all_authorities = all(certificate.is_ca for certificate in trust)
        if not all_authorities:
            raise table.error(
                "trust", tr("holds a certificate that is no CA's. List only the registrar's own.")
            )
        return cls(read_url(table, "url", "http", "https"), trust)
