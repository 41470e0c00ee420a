"""dateOfBirth, EYYYYMMDD (JPKI profile, 2.1.1). Parts may be unknown or vague: it is no calendar date."""

import calendar
import re
from dataclasses import dataclass
from enum import Enum

from jitsuin._language import tr


class Era(Enum):
    MEIJI = "1"
    TAISHO = "2"
    SHOWA = "3"
    HEISEI = "4"
    REIWA = "5"


class Season(Enum):
    SPRING = "A1"
    SUMMER = "A2"
    AUTUMN = "A3"
    WINTER = "A4"


class MonthPart(Enum):
    EARLY = "A1"
    MIDDLE = "A2"
    LATE = "A3"


# Each era's name, first day and last day. The register lets the earlier changes' days belong to both eras.
_ERAS = {
    Era.MEIJI: ("明治", (1868, 1, 1), (1912, 7, 30)),
    Era.TAISHO: ("大正", (1912, 7, 30), (1926, 12, 25)),
    Era.SHOWA: ("昭和", (1926, 12, 25), (1989, 1, 7)),
    Era.HEISEI: ("平成", (1989, 1, 8), (2019, 4, 30)),
    Era.REIWA: ("令和", (2019, 5, 1), (9999, 12, 31)),
}
_SEASONS = {Season.SPRING: "春", Season.SUMMER: "夏", Season.AUTUMN: "秋", Season.WINTER: "冬"}
_MONTH_PARTS = {MonthPart.EARLY: "上旬", MonthPart.MIDDLE: "中旬", MonthPart.LATE: "下旬"}
_FORM = re.compile(r"([0-9])([0-9]{4})(0[0-9]|1[0-2]|A[1-4])([0-2][0-9]|3[01]|A[1-3])")


@dataclass(frozen=True, repr=False)
class BirthDate:
    """A part that is unknown is None. When `raw` is not of the profile's form, all are."""

    raw: str
    era: Era | None = None
    year: int | None = None
    month: int | None = None
    season: Season | None = None
    day: int | None = None
    month_part: MonthPart | None = None

    @classmethod
    def parse(cls, raw: str) -> "BirthDate":
        match = _FORM.fullmatch(raw)
        if not match:
            return cls(raw)
        era, year, month, day = match.groups()
        return cls(
            raw,
            era=next((known for known in Era if known.value == era), None),
            year=int(year) or None,
            month=(int(month) or None) if month.isdigit() else None,
            season=None if month.isdigit() else Season(month),
            day=(int(day) or None) if day.isdigit() else None,
            month_part=None if day.isdigit() else MonthPart(day),
        )

    @property
    def era_year(self) -> int | None:
        """The year as its era counts it, unless the date lies outside that era."""
        if self.era is None or self.year is None:
            return None
        _, first, last = _ERAS[self.era]
        earliest = (self.year, self.month or 1, self.day or 1)
        latest = (self.year, self.month or 12, self.day or 31)
        return self.year - first[0] + 1 if first <= latest and earliest <= last else None

    @property
    def departure(self) -> str:
        """How the value departs from the profile, or nothing."""
        if not _FORM.fullmatch(self.raw):
            return tr("is not of the form EYYYYMMDD")
        if self.era is None and self.raw[0] != "0":
            return tr("has an era code that the profile does not list")
        if self.era and self.year and not self.era_year:
            return tr("lies outside the era that it names")
        if self.month and self.day and self.day > calendar.monthrange(self.year or 2000, self.month)[1]:
            return tr("names a day that its month does not have")
        return ""

    @property
    def text(self) -> str:
        """Such as 1980-02-17, "1980-02, early in the month" or "1980, spring"."""
        if not _FORM.fullmatch(self.raw):
            return self.raw
        numbers = f"{self.year:04}" if self.year else "????"
        if self.month or self.day:
            numbers += f"-{self.month:02}" if self.month else "-??"
        if self.day:
            numbers += f"-{self.day:02}"
        season = self.season.name.lower() if self.season else ""
        # not for translation
        part = {MonthPart.EARLY: "early in", MonthPart.MIDDLE: "middle of", MonthPart.LATE: "late in"}
        # not for translation
        month_part = f"{part[self.month_part]} the month" if self.month_part else ""
        return ", ".join(filter(None, ("unknown" if numbers == "????" else numbers, season, month_part)))

    @property
    def japanese(self) -> str:
        """Such as 昭和55年2月17日 or 令和元年夏. Without an era, the year is the Western one."""
        if not _FORM.fullmatch(self.raw):
            return ""
        if self.era and self.era_year:
            year = f"{_ERAS[self.era][0]}{'元' if self.era_year == 1 else self.era_year}年"
        elif self.year:
            year = f"{self.year}年"
        else:
            year = f"{_ERAS[self.era][0] if self.era else ''}年不明"
        month = _SEASONS[self.season] if self.season else f"{self.month}月" if self.month else ""
        day = _MONTH_PARTS[self.month_part] if self.month_part else f"{self.day}日" if self.day else ""
        return year + (month or ("月不明" if day else "")) + day
