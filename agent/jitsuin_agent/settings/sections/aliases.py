"""[aliases]: names that applications keep while the key behind them is renewed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class AliasSettings(Section):
    TABLE = "aliases"
    EXAMPLE = """
[aliases]
seal = "soft/company"   # `jitsuin-agent alias seal KEY` moves it, with the rights and approvers given on it
"""

    keys: Mapping[str, str]
    """The full name of each alias's key."""

    @classmethod
    def read(cls, table: Table) -> Self:
        for name in table:
            if not re.fullmatch(r"[\w-]{1,64}", name):
                raise table.error(name, tr("is no name for an alias. Use up to 64 letters, digits, - and _."))
            if not re.fullmatch(r"[^/*]+/[^*]+", table.text(name)):
                raise table.error(name, tr('must name one key in full, such as "soft/company".'))
        return cls({name: table.text(name) for name in table})

    def of(self, key: str) -> list[str]:
        return sorted(alias for alias, target in self.keys.items() if target == key)
