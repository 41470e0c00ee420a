"""What a module under `sections` or `tokens` defines."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.table import Table
from jitsuin_agent.tokens.base import Token


class _FromTable(ABC):
    EXAMPLE: ClassVar[str]
    """TOML that a new config.toml shows as comments."""

    @classmethod
    @abstractmethod
    def read(cls, table: Table) -> Self: ...


class Section(_FromTable):
    """One top-level table. It is read even when absent, and again at each reload."""

    TABLE: ClassVar[str]


class TokenSettings(_FromTable):
    """A table under [tokens] with one `kind`."""

    KIND: ClassVar[str]

    @abstractmethod
    def build(self, name: str, home: Home) -> Token: ...
