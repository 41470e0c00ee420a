"""The clients of the outside services. They are made from the settings, so a reload ends every pause."""

import time
from contextlib import suppress

from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.network.outages import Outage, Outages
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.cache import RevocationCache
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.sections.network import NetworkSettings
from jitsuin_agent.settings.sections.revocation import RevocationSettings
from jitsuin_agent.settings.sections.timestamp import TimestampSettings

_RECENT_SECONDS = 600


class OutsideServices:
    """Get it with `agent.derived(OutsideServices)`."""

    def __init__(self, settings: Settings) -> None:
        network, cache_time = (
            settings.get(NetworkSettings).network,
            settings.get(RevocationSettings).cache_time,
        )
        self.ca_outages = Outages()
        self.revocation = RevocationSource(network, RevocationCache(cache_time), self.ca_outages)
        self.authorities: dict[str, tuple[TimestampClient, Outage]] = {}
        """By their names in the settings, in the order in which they are tried."""
        self._latest: dict[str, tuple[Token, float]] = {}
        for authority in settings.get(TimestampSettings).authorities:
            client = TimestampClient(authority.url, network, authority.policy, authority.credentials)
            self.authorities[authority.name] = client, Outage(client.address)

    def remember(self, authority: str, token: Token) -> None:
        self._latest[authority] = token, time.monotonic()

    def tsa_certificates(self) -> list[bytes]:
        """The certificates in a recent stamp of the authority that would be asked next, with its own first."""
        name = next((name for name, (_, outage) in self.authorities.items() if not outage.is_paused), "")
        if name not in self._latest or time.monotonic() - self._latest[name][1] > _RECENT_SECONDS:
            return []
        token = self._latest[name][0]
        with suppress(BadInput):
            if own := token.integrity().certificate:
                return [certificate.raw for certificate in (own, *token.signed_data.certificates)]
        return []

    def failing(self) -> list[tuple[str, Outage]]:
        """The services that fail or hang. An authority comes with its name, and a CA's service with none."""
        named = [(name, outage) for name, (_, outage) in self.authorities.items() if outage.warning]
        return named + [("", outage) for outage in self.ca_outages.failing()]
