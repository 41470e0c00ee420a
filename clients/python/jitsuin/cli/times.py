"""Times as people type them."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime

import click

_FORM = re.compile(
    r"(\d{4})[-/年](\d\d?)[-/月](\d\d?)日?(?:[T ]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?)? *(Z|UTC|JST|[+-]\d\d(?::?\d\d)?)?"
)
_ZONES = {"UTC": "Z", "JST": "+09:00"}


def parse_time(text: str) -> datetime:
    """Year first. A time without a zone is local, and a date alone is the start of that day."""
    plain = unicodedata.normalize("NFKC", text).strip().upper()
    with suppress(ValueError, OverflowError):
        if match := _FORM.fullmatch(plain):
            year, month, day, hour, minute, seconds, zone = match.groups("")
            plain = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}{seconds}{_ZONES.get(zone, zone)}"
        return datetime.fromisoformat(plain).astimezone(UTC)
    raise click.BadParameter(f"{text!r} is not a time such as 2026-04-01T09:00+09:00.")
