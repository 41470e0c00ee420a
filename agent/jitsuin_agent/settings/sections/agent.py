"""[agent]: the daemon's own behaviour."""

from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class AgentSettings(Section):
    TABLE = "agent"
    EXAMPLE = """
[agent]
log_level = "info"   # or debug, warning, error
stop_seconds = 30    # how long calls in flight may take to finish
idle_seconds = 120   # how long a stream may wait for its client
remember_seconds = 600   # how long a repeated request ID gets the first result
"""

    log_level: str
    stop_seconds: float
    idle_seconds: float
    max_calls: int
    """Single calls that one caller may have under way."""
    max_streams: int
    remember_seconds: float

    @classmethod
    def read(cls, table: Table) -> Self:
        return cls(
            table.choice("log_level", ("info", "debug", "warning", "error")),
            table.number("stop_seconds", 30, 0, 600),
            table.number("idle_seconds", 120, 0.1, 86_400),
            table.integer("max_calls", 256, 1, 100_000),
            table.integer("max_streams", 32, 1, 10_000),
            table.number("remember_seconds", 600, 0, 86_400),
        )
