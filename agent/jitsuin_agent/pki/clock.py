"""The present, how far clocks may disagree about it, and times in messages."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

Clock = Callable[[], datetime]

CLOCK_SKEW = timedelta(minutes=5)
"""How far the clocks of the agent, TSAs, CAs and the registrar may differ."""


def system_clock() -> datetime:
    return datetime.now(UTC)


def show(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def show_minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
