"""[trust]: whose certificates make a signature valid."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.validation.policy import DEFAULT_WEAK_UNTIL
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class TrustSettings(Section):
    TABLE = "trust"
    EXAMPLE = """
[trust]
anchors = ["root.pem"]                 # the CAs of signers and of time-stamp authorities; none by default
intermediates = ["issuing-ca.pem"]     # not trusted; they complete paths that a signature leaves open
weak_algorithms_until = "2014-01-01"   # SHA-1, DSA and short keys count only if time-stamped before this
"""

    anchors: tuple[Certificate, ...]
    intermediates: tuple[Certificate, ...]
    weak_until: datetime

    @classmethod
    def read(cls, table: Table) -> Self:
        key = "weak_algorithms_until"
        try:
            day = date.fromisoformat(table.text(key, DEFAULT_WEAK_UNTIL.date().isoformat()))
        except ValueError:
            raise table.error(key, tr('must be a date, such as "2014-01-01".')) from None
        weak_until = datetime.combine(day, time(), UTC)
        return cls(table.certificates("anchors"), table.certificates("intermediates"), weak_until)
