"""[keys."TOKEN/LABEL"]: what one key may do beyond the defaults."""

from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class KeySettings(Section):
    TABLE = "keys"
    EXAMPLE = """
[keys."soft/company"]
sign_digest = true   # let this key sign bare digests, which could stand for anything
"""

    digest_signers: frozenset[str]

    @classmethod
    def read(cls, table: Table) -> Self:
        for name in table:
            if "/" not in name or "*" in name:
                raise table.error(name, 'must name one key in full, as in [keys."soft/company"].')
        return cls(frozenset(name for name in table if table.table(name).flag("sign_digest")))
