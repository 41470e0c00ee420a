"""[metrics]: the Prometheus endpoint."""

from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class MetricsSettings(Section):
    TABLE = "metrics"
    EXAMPLE = """
[metrics]
listen = "127.0.0.1:9464"   # plain HTTP for Prometheus, on loopback only
"""

    listen: tuple[str, int] | None

    @classmethod
    def read(cls, table: Table) -> Self:
        listen = table.address("listen")
        # The agent has no anonymous TCP, and metrics name keys.
        if listen and listen[0] not in ("127.0.0.1", "[::1]", "localhost"):
            raise table.error(
                "listen", tr("must be on loopback. Publish it through a proxy that authenticates.")
            )
        return cls(listen)
