"""[revocation]: getting and weighing CRLs and OCSP answers."""

from dataclasses import dataclass
from datetime import timedelta
from enum import Enum
from typing import Self

from jitsuin_agent.pki.validation.cache import DEFAULT_CACHE_TIME
from jitsuin_agent.pki.validation.policy import DEFAULT_MAX_AGE
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


class Fetch(Enum):
    """Under whose anchors the agent contacts the addresses in a certificate."""

    LOCAL_ANCHORS = "local-anchors"
    """The default: those of the settings, and those that a caller on the Unix socket brings."""
    ANY_ANCHOR = "any-anchor"
    OWN_ANCHORS = "own-anchors"
    NEVER = "never"


@dataclass(frozen=True)
class RevocationSettings(Section):
    TABLE = "revocation"
    EXAMPLE = """
[revocation]
grace_seconds = 0         # how long a CA may take to publish a revocation
cache_seconds = 300       # how long a CRL or OCSP answer is reused
max_age_seconds = 86400   # how long one with no nextUpdate counts as current
fetch = "local-anchors"   # not under a TCP client's own anchors; or "any-anchor", "own-anchors", "never"
refuse_to_sign = false    # refuse, and not only warn, when a key's own certificate is known not to be good
"""

    grace: timedelta
    cache_time: timedelta
    max_age: timedelta
    fetch: Fetch
    refuse_to_sign: bool

    @classmethod
    def read(cls, table: Table) -> Self:
        def duration(key: str, default: timedelta, low: int, days: int) -> timedelta:
            return timedelta(seconds=table.integer(key, int(default.total_seconds()), low, days * 86_400))

        return cls(
            grace=duration("grace_seconds", timedelta(), 0, days=90),
            cache_time=duration("cache_seconds", DEFAULT_CACHE_TIME, 0, days=7),
            max_age=duration("max_age_seconds", DEFAULT_MAX_AGE, 60, days=366),
            fetch=Fetch(table.choice("fetch", tuple(choice.value for choice in Fetch))),
            refuse_to_sign=table.flag("refuse_to_sign"),
        )
