"""Dates and times as people type them."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, time

import click

from jitsuin._language import join, tr
from jitsuin.cli.options import F, half_width

_ERAS = {"令和": 2018, "R": 2018, "平成": 1988, "H": 1988, "昭和": 1925, "S": 1925}
"""The year before each era's first. A date past an era's end, as in a contract written before it, stays good."""
_FORM = (
    rf"(?:(?P<era>{'|'.join(_ERAS)})\.? *(?P<era_year>元|0?[1-9]|[1-9]\d)|(?P<year>\d{{4}}))"
    r" *[-/.年] *(?P<month>\d\d?) *[-/.月] *(?P<day>\d\d?)(?!\d) *日?(?: *\([月火水木金土日]\))?"
    r"(?:[T ]*(?P<half>午前|午後)? *(?P<hour>\d\d?)"
    r"(?:時|[:時](?P<minute>\d\d?)(?:分|[:分](?P<second>\d\d?)(?P<fraction>\.\d+)?秒?)?))?"
    r" *(?P<zone>Z|UTC|JST|[+-]\d\d(?::?\d\d)?)?"
)
_ZONES = {"UTC": "Z", "JST": "+09:00"}
_FORMS_HELP = tr("Write 2026-04-01, 2026年4月1日, 令和8年4月1日, R8.4.1 or 2026-04-01T09:00+09:00.")
_START_HELP = tr("A date alone is the start of that day, in this computer's time zone.")
_END_HELP = tr("A date alone is the end of that day, in this computer's time zone.")


def parse_time(text: str, *, end_of_day: bool = False) -> datetime:
    """Year first. A time without a zone is local, and a date alone is the start or the end of that day."""
    plain = half_width(text).upper()
    with suppress(ValueError, OverflowError, OSError):
        match = re.fullmatch(_FORM, plain, re.ASCII)
        moment = datetime.fromisoformat(_as_iso(match.groupdict("")) if match else plain)
        if end_of_day and (not match["hour"] if match else re.fullmatch(r"[-\dW]+", plain)):
            moment = datetime.combine(moment, time.max, moment.tzinfo)
        return moment.astimezone(UTC)
    raise click.BadParameter(
        tr(
            "{text!r} is not a date or time such as 2026-04-01, 令和8年4月1日 or 2026-04-01T09:00+09:00.",
            text=text,
        )
    )


def _as_iso(parts: dict[str, str]) -> str:
    year = parts["year"] or _ERAS[parts["era"]] + int(parts["era_year"].replace("元", "1"))
    hour = int(parts["hour"] or 0)
    # 午前12時 and 午後12時 are each noon to some people and midnight to others.
    if parts["half"] and hour > 11:
        raise ValueError
    hour += 12 if parts["half"] == "午後" else 0
    clock = f"{hour:02}:{parts['minute']:0>2}:{parts['second']:0>2}{parts['fraction']}"
    return f"{year}-{parts['month']:0>2}-{parts['day']:0>2}T{clock}{_ZONES.get(parts['zone'], parts['zone'])}"


def time_option(*names: str, help: str, metavar: str = "TIME", end_of_day: bool = False) -> Callable[[F], F]:  # noqa: A002
    """An option whose value is a `datetime` in UTC. Its help goes on to give the forms and the time zone."""
    return click.option(
        *names,
        type=lambda text: parse_time(text, end_of_day=end_of_day),
        metavar=metavar,
        help=join(" ", (tr(help), _FORMS_HELP, _END_HELP if end_of_day else _START_HELP)),
    )
