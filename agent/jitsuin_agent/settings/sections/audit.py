"""[audit]: the audit log."""

from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class AuditSettings(Section):
    TABLE = "audit"
    EXAMPLE = """
[audit]
rotate_bytes = 67108864   # start a new file at this size; none is ever deleted
"""

    rotate_bytes: int

    @classmethod
    def read(cls, table: Table) -> Self:
        return cls(table.integer("rotate_bytes", 64 << 20, 1024, 1 << 40))
