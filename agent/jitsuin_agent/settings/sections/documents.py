"""[documents]: the workers that parse callers' files."""

from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class DocumentSettings(Section):
    TABLE = "documents"
    EXAMPLE = """
[documents]
workers = 2              # documents that are worked on at once; large ones leave one place to small ones
memory_mb = 4096         # for each worker
processor_seconds = 30   # for a small document; a large one, or extending, gets up to ten times as much
"""

    workers: int
    memory_mb: int
    processor_seconds: int

    @classmethod
    def read(cls, table: Table) -> Self:
        return cls(
            table.integer("workers", 2, 1, 256),
            table.integer("memory_mb", 4096, 16, 1 << 20),
            table.integer("processor_seconds", 30, 1, 3600),
        )
