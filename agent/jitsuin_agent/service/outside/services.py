"""The clients of the outside services. They are made from the settings, so a reload ends every pause."""

from jitsuin_agent.pki.network.outages import Outage, Outages
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.cache import RevocationCache
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.sections.network import NetworkSettings
from jitsuin_agent.settings.sections.revocation import RevocationSettings
from jitsuin_agent.settings.sections.timestamp import TimestampSettings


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
        for authority in settings.get(TimestampSettings).authorities:
            client = TimestampClient(authority.url, network, authority.policy, authority.credentials)
            self.authorities[authority.name] = client, Outage(client.address)

    def troubled(self) -> list[tuple[str, Outage]]:
        """The services that fail or hang. An authority comes with its name, and a CA's service with none."""
        named = [(name, outage) for name, (_, outage) in self.authorities.items() if outage.warning]
        return named + [("", outage) for outage in self.ca_outages.troubled()]
