"""[timestamp]: the time-stamp authorities, and how many time-stamps may be bought."""

import re
from dataclasses import dataclass, field
from typing import Self

from jitsuin._disk.text import read_secret
from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import SIGNING_HASHES, Hash
from jitsuin_agent.pki.network import Address
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.sections.network import read_url
from jitsuin_agent.settings.table import Table

MAX_DAILY_STAMPS = 1_000_000_000


@dataclass(frozen=True)
class Authority:
    name: str
    """The name of its table in the settings."""
    url: str = field(repr=False)
    policy: str | None
    credentials: str | None = field(repr=False)


@dataclass(frozen=True)
class TimestampSettings(Section):
    TABLE = "timestamp"
    EXAMPLE = """
[timestamp]
url = "https://tsa.example/rfc3161"   # needed for every level above bes
credentials_file = "tsa.login"        # holds USER:PASSWORD
policy = "2.999.1"                    # the TSA policy to ask for
hash = "sha256"                       # or sha384, sha512
daily_limit = 500                     # time-stamps a day, for all callers together; no limit by default

[timestamp.fallbacks.second]          # used while those above it are down
url = "https://tsa2.example/rfc3161"  # it may have its own credentials_file and policy
"""

    authorities: tuple[Authority, ...]
    """In the order in which they are tried."""
    hash: Hash
    daily_limit: int | None

    @classmethod
    def read(cls, table: Table) -> Self:
        hash_ = Hash(table.choice("hash", tuple(choice.value for choice in SIGNING_HASHES)))
        limit, fallbacks = read_daily_limit(table, "daily_limit"), table.table("fallbacks")
        tables = (table, *map(fallbacks.table, fallbacks)) if len(table) else ()
        return cls(tuple(map(_read_authority, tables)), hash_, limit)


def read_daily_limit(table: Table, key: str) -> int | None:
    limit = table.integer(key, -1, 0, MAX_DAILY_STAMPS)
    return None if limit < 0 else limit


def _read_authority(table: Table) -> Authority:
    url = read_url(table, "url", "http", "https")
    if url and Address.parse(url, "http", "https").credentials:
        raise table.error("url", tr("holds a user name. Put USER:PASSWORD in `credentials_file` instead."))
    if policy := table.text("policy"):
        with table.reading("policy"):
            der.oid(policy)
    credentials = _read_credentials(table, "credentials_file")
    if url is None:
        raise table.missing("url", tr("It is the address of an RFC 3161 time-stamp authority."))
    return Authority(table.name, url, policy or None, credentials)


def _read_credentials(table: Table, key: str) -> str | None:
    path = table.secret_path(key)
    if path is None:
        return None
    with table.reading(key):
        text = "\n".join(line for line in re.split("[\r\n]", read_secret(path)) if line.strip())
    user, colon, _ = text.partition(":")
    if not user or not colon or text != text.strip() or any(letter < " " for letter in text):
        raise table.error(
            key, tr("must name a file with the one line USER:PASSWORD, and no space at either end.")
        )
    return text
