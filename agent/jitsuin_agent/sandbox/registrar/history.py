"""What can happen to a certificate, and its status at any time (notice, part 6, 4 (3), note 11)."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from jitsuin_agent.registry.registrar.conditions import Condition


class EventKind(Enum):
    DISCONTINUE = "discontinue"
    CHANGE_REGISTERED = "change-registered"
    REGISTRY_ACCIDENT = "registry-accident"
    WITHDRAW = "withdraw"
    CHANGE_FILED = "change-filed"
    CHANGE_REJECTED = "change-rejected"
    SUSPEND = "suspend"
    RESUME = "resume"


@dataclass(frozen=True)
class Event:
    what: EventKind
    time: datetime


@dataclass(frozen=True)
class Status:
    """Why a certificate is not good, and since when."""

    condition: Condition
    since: datetime


_FINAL = {
    EventKind.DISCONTINUE: Condition.DISCONTINUED,
    EventKind.CHANGE_REGISTERED: Condition.REGISTRATION_CHANGED,
    EventKind.REGISTRY_ACCIDENT: Condition.REGISTRY_ACCIDENT,
    EventKind.WITHDRAW: Condition.WITHDRAWN_BY_REGISTRAR,
}
_HOLDS = {EventKind.CHANGE_FILED: Condition.CHANGE_PENDING, EventKind.SUSPEND: Condition.SUSPENDED_BY_HOLDER}
_RELEASES = {
    EventKind.CHANGE_REJECTED: Condition.CHANGE_PENDING,
    EventKind.RESUME: Condition.SUSPENDED_BY_HOLDER,
}


def status_at(events: Iterable[Event], at: datetime) -> Status | None:
    """None for a good certificate. The first of rows 1 to 4 is final, and overrides rows 5 to 7."""
    holds: dict[Condition, datetime] = {}
    for event in sorted((event for event in events if event.time <= at), key=lambda event: event.time):
        if event.what in _FINAL:
            return Status(_FINAL[event.what], event.time)
        if event.what in _HOLDS:
            holds.setdefault(_HOLDS[event.what], event.time)
        else:
            holds.pop(_RELEASES[event.what], None)
    if len(holds) > 1:
        return Status(Condition.SUSPENDED_AND_CHANGE_PENDING, max(holds.values()))
    return next((Status(condition, since) for condition, since in holds.items()), None)
