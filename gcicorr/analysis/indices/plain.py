"""Indices in a plain table: a time, and a column for each index."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.analysis.indices.index import DAY, HOUR, KNOWN, Index, index_name, is_fill
from gcicorr.core.errors import InputError
from gcicorr.geometry import dates
from gcicorr.io.tables.reader import Layout, Table, holds_table, read_table, split_heading, to_table
from gcicorr.io.tables.times import read_times

_TIME_COLUMNS = {
    "time": ("time", "datetime", "timestamp", "timetag", "timeutc", "utc", "ut", "epoch", "mjd", "jd"),
    "date": ("date", "dateutc"),
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mo"),
    "day": ("day", "dd"),
    "doy": ("doy", "dayofyear"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn"),
}

_THIRDS = {"-": -1 / 3, "o": 0.0, "+": 1 / 3}
"""Kp is also written as 3-, 3o and 3+."""

_MAX_REACH = 1.5
"""How far from its time a value holds, in the table's usual steps. So one missing row leaves no gap."""


@dataclass(frozen=True)
class _IndexLayout(Layout):
    """Takes the indices that are `KNOWN` or `wanted`; with None, every column that has a name."""

    wanted: Sequence[str] | None = ()

    def identify(self, heading: str) -> str | None:
        name = index_name(split_heading(heading)[0])
        is_index = name[:1].isalpha() if self.wanted is None else name in (*KNOWN, *self.wanted)
        return super().identify(heading) or (name if is_index else None)


def read_plain(source: Any, wanted: Sequence[str] = ()) -> list[Index]:
    """Return the indices of a file, an astropy table or a mapping of columns.

    Columns of unknown names are read if they are `wanted`, or if there are no others.
    """
    layouts = [_IndexLayout("index", _TIME_COLUMNS, _is_heading, wanted=names) for names in (wanted, None)]
    if not isinstance(source, Path):
        table = to_table(source, layouts[1])
    elif layout := next((each for each in layouts if holds_table(source, each)), None):
        table = read_table(source, layout)
    else:
        raise InputError(
            "it is no file of OMNI2, Kyoto's WDC or CelesTrak, and no line names a time and an index; "
            "give a table a heading such as time,dst"
        )
    if not _is_heading(set(table.columns)) or not table.places:
        raise InputError("the table needs rows, a column of times and a column of an index")
    starts, lengths = _intervals(table)
    indices = []
    for name in (name for name in table.columns if name not in _TIME_COLUMNS):
        # A column that was not asked for may hold anything, such as remarks.
        with suppress(*() if name in (*KNOWN, *wanted) else (InputError,)):
            values = np.array(table.convert(name, lambda cell, name=name: _value(table, name, cell)))  # type: ignore[misc]
            _check_dated(table, name, starts, values)
            indices.append(Index.of(name, starts, lengths, values, table.columns[name].unit))
    return indices


def _is_heading(found: set[str]) -> bool:
    return bool(found & {"time", "date", "year"}) and bool(found - set(_TIME_COLUMNS))


def _value(table: Table, name: str, cell: str | float) -> float:
    if name == "kp" and (match := re.fullmatch(r"(\d)([-o+])", str(cell))):
        return int(match[1]) + _THIRDS[match[2]]
    if math.isnan(value := table.number(cell)) or is_fill(name, value):
        return math.nan
    if name in KNOWN and not KNOWN[name].limits[0] <= value <= KNOWN[name].limits[1]:
        label, unit, (low, high), _ = KNOWN[name]
        raise InputError(f"{value:g} is not credible: {label} is from {low:g} to {high:g} {unit}".strip())
    return value


def _check_dated(table: Table, name: str, starts: np.ndarray, values: np.ndarray) -> None:
    """Raise `InputError` if a value has no time, or if one time has two values."""
    seen: dict[float, tuple[float, str]] = {}
    for row in np.flatnonzero(np.isfinite(values)):
        if math.isnan(starts[row]):
            raise InputError(f"{table.places[row]}: the value of {name} has no time")
        value, place = seen.setdefault(starts[row], (values[row], table.places[row]))
        if value != values[row]:
            raise InputError(f"{place} and {table.places[row]} give different values of {name} for one time")


def _intervals(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the length of each row's interval, in seconds.

    A time is the middle of its interval, and a date alone stands for its day. A column of hours counts
    intervals by their start, as the services do.
    """
    times = np.array([time.timestamp() if time else np.nan for time in _times(table)])
    unique = np.unique(times[np.isfinite(times)])
    if len(unique) < 2:
        raise InputError("an index needs at least two times")
    step = float(np.median(np.diff(unique)))
    if "hour" in table.columns:
        return times, np.full(len(times), step)
    halves = np.concatenate([[step / 2], np.minimum(np.diff(unique) / 2, _MAX_REACH * step), [step / 2]])
    place = np.minimum(np.searchsorted(unique, times), len(unique) - 1)
    return times - halves[place], halves[place] + halves[place + 1]


def _times(table: Table) -> list[datetime | None]:
    columns = table.columns.keys()
    has_clock = "hour" in columns or {"date", "time"} <= columns
    if name := next((name for name in ("date", "time") if name in columns), None):
        days = read_times(table, name, hour=0 if has_clock else 12)
    elif "doy" in columns or {"month", "day"} <= columns:
        days = _calendar_days(table, timedelta(hours=0 if has_clock else 12))
    else:
        return read_times(table, "year")
    since = np.zeros(len(days))
    if {"date", "time"} <= columns:
        since += table.convert("time", lambda cell: dates.time_of_day(cell).total_seconds() if cell else 0)
    for part, seconds in (("hour", HOUR), ("minute", 60)):
        if part in columns:
            since += seconds * np.array(table.convert(part, table.number))
    return [
        day + timedelta(seconds=seconds) if day and abs(seconds) <= 2 * DAY else None
        for day, seconds in zip(days, since.tolist(), strict=True)
    ]


def _calendar_days(table: Table, time_of_day: timedelta) -> list[datetime | None]:
    """Return each row's day from its year, and its day of the year or its month and day."""
    names = ("year", "doy") if "doy" in table.columns else ("year", "month", "day")
    days: list[datetime | None] = []
    for place, *parts in zip(table.places, *(table.convert(n, table.number) for n in names), strict=True):
        try:
            year, *rest = map(int, parts)
            first, offset = ((1, 1), rest[0] - 1) if len(rest) == 1 else (rest, 0)
            days.append(datetime(year, first[0], first[1], tzinfo=UTC) + timedelta(days=offset) + time_of_day)
        except (ValueError, OverflowError):
            raise InputError(f"{place}: {', '.join(names)} make no date") from None
    return days
