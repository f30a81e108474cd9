"""The start of each exposure in a daily file, by the mission's two encodings and those of CF and ISTP."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Any

import numpy as np

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.geometry import clock, dates
from gcicorr.io import stamps
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.packing import attribute, holds_text

_DAY = 86400.0
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "utc", "tai")
_ISTP_BASES = {"j2000": "2000-01-01T12:00", "0ad": "0000-01-01", "posix": "1970-01-01", "unix": "1970-01-01"}
_SINCE = re.compile(
    r"(?P<step>\S+)(?: +(?:since|after|from) +(?P<epoch>.+?)(?: +\(?(?P<scale>tt|tai|tdb|gps)\)?)?)?", re.I
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{1,4})-(?P<month>\d\d?)-(?P<day>\d\d?)(?:[T ]+(?P<clock>.+))?")


class Times:
    """A day's start times. A fault of the whole file is raised at once, and that of one image by `start`."""

    def __init__(self, day: Day) -> None:
        name = "epoch" if day.find("time") is None and day.find("epoch") is not None else "time"
        variable = day.require(name)
        self._day = day.name.day if day.name and not day.is_ours else None
        # xarray drops attributes in arithmetic, but `epoch` repeats the time and may have kept them.
        owners = (owner for owner in (variable, day.find("epoch"), day.dataset) if owner is not None)
        self._scale = str(next(filter(None, (attribute(owner, "TIME_SCALE") for owner in owners)), ""))
        self._elapsed = 0.0 if day.is_ours else _bin_location(variable, day.dataset)
        self._texts = day.texts(name) if holds_text(variable) else None
        self._of_day = self._leaps = False
        if self._texts is None:
            self._counts = day.rows(name)[:, 0]
            self._read_units(day, variable)
            if not day.is_ours:
                self._read_interval(day, variable)

    def start(self, index: int, exposure: float) -> datetime:
        """Return the start of an exposure that lasts this many seconds, in UTC."""
        if self._texts is None:
            stated = self._counted(self._counts[index])
        else:
            midnight, since = dates.split(self._texts[index])
            if since is None:
                raise InputError(f"the time {self._texts[index]!r} has no time of day")
            stated = dates.to_utc(midnight + since, self._scale)
        if self._day and abs((stated.date() - self._day).days) > 1:
            warn(InputWarning(f"the time is on {stated:%Y-%m-%d}, and the file's name says {self._day}"))
        return stated - timedelta(seconds=self._elapsed * exposure)

    def _counted(self, count: float) -> datetime:
        if not np.isfinite(count):
            raise InputError("time has no value")
        reading = dates.after(self._epoch, count - self._offset / self._step, self._step)
        if self._of_day and not -_DAY <= count * self._step <= 2 * _DAY:
            raise InputError(
                f"the time {count:g} is no time of the file's day, and its units give no epoch; "
                "state one, as in 'nanoseconds since 2000-01-01T12:00:00'"
            )
        if self._leaps:
            return clock.from_tt((reading - clock.J2000).total_seconds() + clock.tt_minus_utc(self._epoch))
        return dates.to_utc(reading, self._scale)

    def _read_interval(self, day: Day, variable: Any) -> None:
        """Count from where the interval around each time begins, if CF's bounds or ISTP's delta state it."""
        if (bounds := day.find(name := str(attribute(variable, "bounds")))) is not None:
            ends, self._elapsed = np.sort(day.rows(name, 2)), 0.0
            if attribute(bounds, "units") not in (None, attribute(variable, "units")):
                self._read_units(day, bounds)  # As xarray leaves them, when it picks the units of each.
            elif ((self._counts < ends[:, 0]) | (self._counts > ends[:, 1])).any():
                warn(
                    InputWarning(
                        f"a time lies outside its bounds, which were used; if it was edited, drop '{name}'"
                    )
                )
            self._counts = ends[:, 0]
        elif (lead := day.find(name := str(attribute(variable, "DELTA_MINUS_VAR")))) is not None:
            step = dates.seconds_in(str(attribute(lead, "units"))) or self._step
            self._counts, self._elapsed = self._counts - day.rows(name)[:, 0] * step / self._step, 0.0

    def _read_units(self, day: Day, variable: Any) -> None:
        """Set the step and the epoch of the counts, and the time scale where it is only implied."""
        units = str(attribute(variable, "units") or "").strip()
        if not (match := _SINCE.fullmatch(units)) or (step := dates.seconds_in(match["step"])) is None:
            raise InputError(f"the units of time, {units!r}, are neither 'ms' nor 'nanoseconds since ...'")
        calendar = str(attribute(variable, "calendar") or "standard").strip().lower()
        if calendar not in _CALENDARS:
            raise InputError(f"the calendar of time is {calendar!r}; it must be the standard one")
        base = str(attribute(variable, "TIME_BASE") or "").strip()
        self._step, self._of_day = step, not (match["epoch"] or base)
        if match["epoch"]:
            self._epoch, self._offset = _epoch(match["epoch"], calendar)
        elif base:
            self._epoch, self._offset = _epoch(_base_date(base), "proleptic_gregorian")
        else:
            self._epoch, self._offset = _midnight(day), 0.0
        # Nanoseconds since J2000 are CDF's TT2000, also where xarray has rewritten `units` beside `UNITS`.
        said = f"{base} {units} {attribute(variable, 'UNITS')}".lower()
        tt2000 = re.search(r"j2000|\b(ns|nanoseconds?) since 2000-01-01[t ]12(:00)*(\.0*)?z?( |$)", said)
        implied = {"tai": "TAI", "utc": "UTC"}.get(calendar, "TT" if tt2000 else "UTC")
        self._scale = self._scale or match["scale"] or implied
        self._leaps = self._scale.upper().startswith("UTC") and _counts_leap_seconds(variable, calendar)
        if variable.dtype == np.float32 and np.spacing(np.float32(np.fmax.reduce(self._counts))) * step > 1:
            warn(InputWarning("time is stored as float32, which rounds it by more than a second"))


def _epoch(text: str, calendar: str) -> tuple[datetime, float]:
    """Return a date, and the seconds by which it follows an epoch too early for Python's calendar."""
    if (match := _YEAR_FIRST.fullmatch(text)) is None or int(match["year"]) > dates.YEARS[0]:
        return dates.parse(_ISTP_BASES.get(text.lower(), text)), 0.0
    import cftime

    year, month, day = (int(match[part]) for part in ("year", "month", "day"))
    try:
        julian_day = cftime.datetime(year, month, day, calendar=calendar).toordinal()
    except ValueError:
        raise InputError(f"the epoch of time, {text!r}, is not a day of the {calendar} calendar") from None
    days = cftime.datetime(2000, 1, 1, calendar=calendar).toordinal() - julian_day
    return datetime(2000, 1, 1, tzinfo=UTC) + dates.time_of_day(match["clock"] or "00"), days * _DAY


def _base_date(base: str) -> str:
    """Return the date of ISTP's TIME_BASE, such as ``J2000``, ``0AD`` or ``1970 (POSIX)``."""
    word = re.sub(r"\(.*\)|\s", "", base).lower()
    if word in _ISTP_BASES or re.fullmatch(r"\d{4}", word):
        return _ISTP_BASES.get(word, f"{word}-01-01")
    if not _YEAR_FIRST.fullmatch(base):
        raise InputError(f"TIME_BASE = {base!r} is not known; give units such as 'seconds since 2000-01-01'")
    return base


def _midnight(day: Day) -> datetime:
    """Return the start of the day from which release 1 counts."""
    if day.name:
        return datetime.combine(day.name.day, time(), UTC)
    with suppress(InputError):
        return dates.split(str(attribute(day.dataset, "Date_Start")))[0]
    raise InputError("its times count from the day in the file's name; give it back its mission name")


def _counts_leap_seconds(variable: Any, calendar: str) -> bool:
    """Say whether UTC is counted in elapsed seconds. By default, every day counts as 86,400."""
    in_cf = calendar == "utc" or re.search(r"leap_seconds: *utc", str(attribute(variable, "units_metadata")))
    return bool(in_cf or re.search(r"\d{4}", str(attribute(variable, "LEAP_SECONDS_INCLUDED"))))


def _bin_location(variable: Any, dataset: Any) -> float:
    """Return how far into the exposure the time lies, from 0 at its start to 1.

    ISTP's Bin_location comes first, then the variable's description, and then the user's setting.
    """
    stated = attribute(variable, "Bin_location")
    if stated is None and (stated := attribute(dataset, "Bin_location")) is None:
        texts = (attribute(variable, name) for name in ("long_name", "CATDESC", "VAR_NOTES", "comment"))
        return stamps.PLACES[stamps.described_place(". ".join(map(str, texts))) or stamps.assumed_place()]
    with suppress(ValueError, TypeError):
        if 0 <= (fraction := float(stated)) <= 1:
            return fraction
    raise InputError(f"time has Bin_location = {stated!r}; it must be a number from 0 to 1")
