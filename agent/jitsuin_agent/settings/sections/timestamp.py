"""[timestamp]: the time-stamp authority."""

import re
from dataclasses import dataclass, field
from typing import Self

from jitsuin._disk.text import read_secret
from jitsuin_agent import der
from jitsuin_agent.algorithms import SIGNING_HASHES, Hash
from jitsuin_agent.pki.network import Address
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.sections.network import read_url
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class TimestampSettings(Section):
    TABLE = "timestamp"
    EXAMPLE = """
[timestamp]
url = "https://tsa.example/rfc3161"   # needed for every level above bes
credentials_file = "tsa.login"        # holds USER:PASSWORD
policy = "2.999.1"                    # the TSA policy to ask for
hash = "sha256"                       # or sha384, sha512
"""

    url: str | None
    policy: str | None
    hash: Hash
    credentials: str | None = field(repr=False)

    @classmethod
    def read(cls, table: Table) -> Self:
        url = read_url(table, "url", "http", "https")
        if url and Address.parse(url, "http", "https").credentials:
            raise table.error("url", "holds a user name. Put USER:PASSWORD in `credentials_file` instead.")
        if policy := table.text("policy"):
            with table.reading("policy"):
                der.oid(policy)
        hash_ = Hash(table.choice("hash", tuple(choice.value for choice in SIGNING_HASHES)))
        credentials = _read_credentials(table, "credentials_file")
        if url is None and len(table):
            raise table.missing("url", "It is the address of an RFC 3161 time-stamp authority.")
        return cls(url, policy or None, hash_, credentials)


def _read_credentials(table: Table, key: str) -> str | None:
    path = table.secret_path(key)
    if path is None:
        return None
    with table.reading(key):
        text = "\n".join(line for line in re.split("[\r\n]", read_secret(path)) if line.strip())
    user, colon, _ = text.partition(":")
    if not user or not colon or text != text.strip() or any(letter < " " for letter in text):
        raise table.error(
            key, "must name a file with the one line USER:PASSWORD, and no space at either end."
        )
    return text
