"""Dates and times as people and programs spell them, in headers and in tables.

These all work::

    2026-03-15T18:05:00Z    2026/03/15 20:05+02:00    20260315T180500    2026-074T18:05:00
    15-Mar-2026 18:05       March 15, 2026, 6:05 PM   15.03.2026 18:05   3/15/2026 18:05

``03/04/2026`` is refused, unless another row or the heading of its table settles the order. So are a
two-digit year and a spreadsheet's serial number.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

import erfa

from gcicorr.core.errors import InputError
from gcicorr.geometry import clock

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
YEARS = (1800, 2200)
"""A date lies between these, or is a misread number."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SEP = r"[-/._ ]"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAYS = tuple(
    re.compile(rf"{_WEEKDAY}{form}(?:$|(?:t|,? +|[_:-])(?P<clock>.+))", re.I)
    for form in (
        rf"(?P<year>\d{{4}}){_SEP}(?P<month>\d\d?|[a-z]{{3,9}}){_SEP}(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-:/]?(?P<ordinal>\d{3})",
        rf"(?P<day>\d\d?)\.?{_SEP}?(?P<month>[a-z]{{3,9}})\.?{_SEP}?(?P<year>\d{{4}})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
    )
)
_EITHER_ORDER = _DAYS[-1]
_CLOCK = re.compile(
    r"(?P<hour>\d\d|\d(?=:))(?::?(?P<minute>\d\d|(?<=:)\d(?=:))"
    r"(?::?(?P<second>(?:\d\d|(?<=:)\d)(?:[.,]\d*)?))?)? *(?P<half>[ap]m)? *"
    r"(?:z|utc?|gmt)? *(?:(?P<sign>[+-])(?P<hours>\d\d|\d(?=:|$)):?(?P<minutes>\d\d)?)?",
    re.I,
)
_SECONDS_IN = {
    **dict.fromkeys(("ns", "nsec", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "µs", "usec", "microsec", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_BEHIND_TT = {
    "TT": 0.0,
    "TDT": 0.0,
    "TDB": 0.0,
    "ET": 0.0,
    "TAI": erfa.TTMTAI,
    "IAT": erfa.TTMTAI,
    "GPS": erfa.TTMTAI + 19,
}
"""The seconds by which each time scale runs behind TT. TDB differs from it by under 2 ms."""

_SCALE_NAMES = {"TERRESTRIAL TIME": "TT", "TT2000": "TT", "COORDINATED UNIVERSAL TIME": "UTC"}


@lru_cache(maxsize=64)  # Every step reads the same DATE-OBS.
def split(text: str, *, day_first: bool | None = None) -> tuple[datetime, timedelta | None]:
    """Return the midnight that starts a date, and the time since then if the text gives one.

    Parameters
    ----------
    day_first
        How to read 01/02/2026. By default such a date is refused.
    """
    for pattern in _DAYS:
        if match := pattern.fullmatch(" ".join(text.split())):
            day = _day(match, day_first)
            midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
            return midnight, time_of_day(match["clock"]) if match["clock"] else None
    raise InputError(f"{text!r} is not a date; write it as 2026-12-07T06:15:00")


def parse(text: str, *, hour: float = 0.0, day_first: bool | None = None) -> datetime:
    """Return a UTC time. A date with no time of day means `hour` o'clock."""
    midnight, since = split(text, day_first=day_first)
    return midnight + (timedelta(hours=hour) if since is None else since)


def time_of_day(text: str) -> timedelta:
    """Return the time since midnight UTC. A time zone can take it outside the day."""
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute = int(match["hour"]), int(match["minute"] or 0)
        second = float((match["second"] or "0").replace(",", "."))
        if match["half"] and hour <= 12:
            hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
        zone = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        if hour < 24 and minute < 60 and second < 61:
            local = timedelta(hours=hour, minutes=minute, seconds=second)
            return local + zone if match["sign"] == "-" else local - zone
    raise InputError(f"{text!r} is not a time of day; write it as 06:15:00")


def infer_day_first(texts: Iterable[str]) -> bool | None:
    """Say whether dates such as 01/02/2026 start with the day, if others in the same list prove it."""
    matches = [match for text in texts if (match := _EITHER_ORDER.fullmatch(text))]
    day_first = any(int(match["first"]) > 12 for match in matches)
    month_first = any(int(match["second"]) > 12 for match in matches)
    return None if day_first == month_first else day_first


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time such as ``ms`` or ``days``, or None for any other word."""
    word = unit.strip().lower()
    return _SECONDS_IN.get(word) or _SECONDS_IN.get(word.removesuffix("s"))


def counted_from(units: str) -> tuple[float, datetime] | None:
    """Return the step in seconds and the epoch of units such as ``days since 1947-01-01T12:00``."""
    word, since, epoch = units.lower().partition(" since ")
    step = seconds_in(word)
    return (step, parse(epoch)) if since and step else None


def after(epoch: datetime, count: float, step: float) -> datetime:
    """Return the time that is `count` steps of `step` seconds after `epoch`, if it is a credible one."""
    if math.isnan(count):
        raise InputError("the value is missing")
    with suppress(OverflowError):
        time = epoch + timedelta(seconds=count * step)
        if YEARS[0] < time.year < YEARS[1]:
            return time
    raise InputError(f"the time {count:g} is not a credible date")


def to_utc(reading: datetime, scale: str) -> datetime:
    """Return the UTC time at which the clock of another time scale shows `reading`.

    A realisation, as in ``UTC(NIST)`` or ``TT(TAI)``, differs from its scale by microseconds, and is ignored.
    """
    name = re.sub(r"\(.*\)$", "", scale.strip()).strip().upper()
    name = _SCALE_NAMES.get(name, name)
    if name in ("", "UTC", "UT", "UT1", "GMT"):
        return reading
    if name not in _BEHIND_TT:
        raise InputError(f"the time scale {scale!r} is not supported; use UTC, TT, TAI or GPS")
    return clock.from_tt((reading - clock.J2000).total_seconds() + _BEHIND_TT[name])


def to_text(time: datetime) -> str:
    """Return a UTC time as FITS writes it: with milliseconds, or microseconds if it has any."""
    digits = "microseconds" if time.microsecond % 1000 else "milliseconds"
    return time.replace(tzinfo=None).isoformat(timespec=digits)


def _day(match: re.Match[str], day_first: bool | None) -> date:
    parts, year = match.groupdict(), int(match["year"])
    if "first" in parts:
        parts["day"], parts["month"] = _day_and_month(match, day_first)
    with suppress(ValueError, OverflowError):
        if "ordinal" in parts:
            day = date(year, 1, 1) + timedelta(days=int(parts["ordinal"]) - 1)
        else:
            month = parts["month"].lower()
            day = date(
                year, int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(parts["day"])
            )
        if day.year == year and YEARS[0] < year < YEARS[1]:
            return day
    raise InputError(f"{match.string!r} is not a day of the calendar")


def _day_and_month(match: re.Match[str], day_first: bool | None) -> tuple[str, str]:
    first, second = match["first"], match["second"]
    if max(int(first), int(second)) > 12 or int(first) == int(second):
        day_first = int(first) > 12
    if day_first is None:
        raise InputError(f"{match.string!r} could be day/month or month/day; write it as YYYY-MM-DD")
    return (first, second) if day_first else (second, first)
