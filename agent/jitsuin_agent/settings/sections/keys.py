"""[keys."TOKEN/LABEL"]: what one key may do beyond the defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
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
            if name not in table.aliases and ("/" not in name or "*" in name):
                raise table.error(
                    name, tr('must name one key in full, as in [keys."soft/company"], or an alias.')
                )
        digest_signers: set[str] = set()
        approval: dict[str, ApprovalPolicy] = {}
        for name in table:
            key, full_name = table.table(name), table.aliases.get(name, name)
            if key.flag("sign_digest"):
                digest_signers.add(full_name)
            if policy := _read_approval(key):
                # Neither an alias's list nor the key's own gets round the other, so an approver must be on both.
                other = approval.get(full_name, policy)
                if not (shared := policy.approvers & other.approvers):
                    raise key.error(
                        "approvers",
                        tr(
                            "shares no client with the other approvers of {full_name}, so nobody could approve.",
                            full_name=full_name,
                        ),
                    )
                approval[full_name] = ApprovalPolicy(shared, min(policy.seconds, other.seconds))
        return cls(frozenset(digest_signers), approval)

    def approves(self, caller: str, key: str) -> bool:
        return key in self.approval and caller in self.approval[key].approvers

    def approves_somewhere(self, caller: str) -> bool:
        return any(caller in policy.approvers for policy in self.approval.values())


def _read_approval(key: Table) -> ApprovalPolicy | None:
    approvers, seconds = key.texts("approvers"), key.number("approval_seconds", 7 * _DAY, 1, 366 * _DAY)
    if not approvers and {"approvers", "approval_seconds"} & set(key):
        raise key.missing(
            "approvers", tr("Name at least one client, or the key would sign with no approval.")
        )
    return ApprovalPolicy(frozenset(approvers), seconds) if approvers else None
