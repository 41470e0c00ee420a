"""config.toml. Each table is read by a module under `sections`, and each kind of token by one under `tokens`."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

import jitsuin
from jitsuin._disk.text import read_text, syntax_error
from jitsuin._language import tr
from jitsuin_agent.discovery import subclasses_in
from jitsuin_agent.errors import BadInput
from jitsuin_agent.settings import sections
from jitsuin_agent.settings import tokens as token_kinds
from jitsuin_agent.settings.base import Section, TokenSettings
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.settings.table import Table

S = TypeVar("S", bound=Section)
MAX_SIZE = 1 << 20


@dataclass(frozen=True, eq=False)
class Settings:
    """One reading of the file. A reload makes a new one."""

    tokens: Mapping[str, TokenSettings]
    sections: Mapping[type[Section], Section]

    def get(self, section: type[S]) -> S:
        return cast(S, self.sections[section])


def load(home: Home) -> Settings:
    home.require_settings()
    try:
        text = read_text(home.config, MAX_SIZE)
    except jitsuin.Error as error:
        raise BadInput("SETTINGS_INVALID", tr("config.toml cannot be read: {error}", error=error)) from None
    return parse(text, home)


def parse(text: str, home: Home) -> Settings:
    try:
        root = Table(tomllib.loads(text), home.path)
    except (ValueError, RecursionError) as error:
        advice = tr(". Merge the two tables.") if " twice (at " in str(error) else ""
        raise BadInput(
            "SETTINGS_INVALID",
            tr("config.toml cannot be read: {error}{advice}", error=syntax_error(error), advice=advice),
        ) from None
    root.aliases = AliasSettings.read(root.table(AliasSettings.TABLE)).keys
    tokens = root.table("tokens")
    settings = Settings(
        {name: _read_token(tokens, name) for name in tokens},
        {kind: kind.read(root.table(kind.TABLE)) for kind in subclasses_in(sections, Section)},
    )
    root.finish()
    return settings


def examples() -> list[str]:
    kinds = subclasses_in(token_kinds, TokenSettings)[::-1] + subclasses_in(sections, Section)
    return [kind.EXAMPLE.strip() for kind in kinds]


def _read_token(tokens: Table, name: str) -> TokenSettings:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
        raise tokens.error(name, tr("is no name for a token. Use up to 32 letters, digits, - and _."))
    table = tokens.table(name)
    kinds: dict[str, type[TokenSettings]] = {
        kind.KIND: kind for kind in subclasses_in(token_kinds, TokenSettings)
    }
    if not table.text("kind"):
        raise table.missing("kind", tr("It is one of: {kinds}.", kinds=", ".join(kinds)))
    return kinds[table.choice("kind", tuple(kinds))].read(table)
