"""[tokens.NAME] with kind = "mynumber"."""

from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import TokenSettings
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.table import Table
from jitsuin_agent.tokens.card.config import MAX_UNLOCK_SECONDS, CardConfig
from jitsuin_agent.tokens.card.token import CardToken


@dataclass(frozen=True)
class MyNumberSettings(TokenSettings):
    KIND = CardToken.kind
    EXAMPLE = """
[tokens.card]
kind = "mynumber"      # optional: reader = "part of its name"
unlock_seconds = 300   # how long `jitsuin unlock` holds a PIN
"""

    config: CardConfig

    @classmethod
    def read(cls, table: Table) -> Self:
        return cls(
            CardConfig(
                reader=table.text("reader").strip(),
                unlock_seconds=table.integer(
                    "unlock_seconds", CardConfig.unlock_seconds, 1, MAX_UNLOCK_SECONDS
                ),
                idle_seconds=table.number("idle_seconds", CardConfig.idle_seconds, 0.1, 600),
                timeout_seconds=table.number("timeout_seconds", CardConfig.timeout_seconds, 0.1, 600),
            )
        )

    def build(self, name: str, home: Home) -> CardToken:
        return CardToken(name, self.config)
