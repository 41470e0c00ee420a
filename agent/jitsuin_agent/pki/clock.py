"""The present, how far clocks may disagree about it, and times in messages."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone

from jitsuin._language import by_language

Clock = Callable[[], datetime]

CLOCK_SKEW = timedelta(minutes=5)
"""How far the clocks of the agent, TSAs, CAs and the registrar may differ."""
JAPAN = timezone(timedelta(hours=9), "JST")


def system_clock() -> datetime:
    return datetime.now(UTC)


def show(time: datetime, form: str = "%Y-%m-%d %H:%M:%S") -> str:
    """In UTC, and in Japan's time for a reader of Japanese, to whom the date in UTC is often yesterday's."""
    in_utc = f"{time:{form}} UTC"
    try:
        return by_language(in_utc, f"{time.astimezone(JAPAN):{form}} JST")
    except OverflowError:
        # RFC 5280, 4.1.2.5: a certificate with no end lasts until the last second of 9999.
        return in_utc


def show_minute(time: datetime) -> str:
    return show(time, "%Y-%m-%d %H:%M")
