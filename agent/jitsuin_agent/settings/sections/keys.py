"""[keys."TOKEN/LABEL"]: what one key may do beyond the defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table

_DAY = 86_400


@dataclass(frozen=True)
class ApprovalPolicy:
    approvers: frozenset[str]
    """Names of callers."""
    seconds: float
    """How long a request waits, and how long a grant lasts."""


@dataclass(frozen=True)
class KeySettings(Section):
    TABLE = "keys"
    EXAMPLE = """
[keys."soft/company"]
sign_digest = true   # let this key sign bare digests, which could stand for anything

[keys."soft/seal"]
approvers = ["manager"]   # clients, one of whom must approve each document that this key signs
"""

    digest_signers: frozenset[str]
    approval: Mapping[str, ApprovalPolicy]
    """By the full name of each key that has approvers."""

    @classmethod
    def read(cls, table: Table) -> Self:
        for name in table:
            if "/" not in name or "*" in name:
                raise table.error(name, 'must name one key in full, as in [keys."soft/company"].')
        keys = {name: table.table(name) for name in table}
        return cls(
            frozenset(name for name, key in keys.items() if key.flag("sign_digest")),
            {name: policy for name, key in keys.items() if (policy := _read_approval(key))},
        )

    def approves(self, caller: str, key: str) -> bool:
        return key in self.approval and caller in self.approval[key].approvers

    def approves_somewhere(self, caller: str) -> bool:
        return any(caller in policy.approvers for policy in self.approval.values())


def _read_approval(key: Table) -> ApprovalPolicy | None:
    approvers, seconds = key.texts("approvers"), key.number("approval_seconds", 7 * _DAY, 1, 366 * _DAY)
    if not approvers and {"approvers", "approval_seconds"} & set(key):
        raise key.missing("approvers", "Name at least one client, or the key would sign with no approval.")
    return ApprovalPolicy(frozenset(approvers), seconds) if approvers else None
