"""The dates in a column of a table."""

import math
from datetime import UTC, datetime

from gcicorr.core.errors import InputError
from gcicorr.geometry import dates
from gcicorr.io.tables.reader import Table

_JULIAN = {
    "mjd": 0.0,
    "modifiedjuliandate": 0.0,
    "jd": 2400000.5,
    "juliandate": 2400000.5,
    "julianday": 2400000.5,
}
"""For each name of a Julian date, its value at the zero of the modified one."""


def read_times(table: Table, name: str, *, hour: float = 0.0) -> list[datetime | None]:
    """Return a column of calendar dates, Julian dates, decimal years or counts since an epoch.

    Parameters
    ----------
    hour
        The time of day that a date alone stands for.

    Returns
    -------
    list
        A time in UTC for each row, or None for an empty cell.
    """
    column = table.columns[name]
    form = column.unit.lower().replace(" ", "")
    counted, julian = dates.counted_from(column.unit), {column.name, form} & _JULIAN.keys()
    stated = form.startswith("d") if form.startswith(("dd", "mm")) else None
    day_first = dates.infer_day_first(map(str, column.cells)) if stated is None else stated

    def convert(cell: str | float) -> datetime | None:
        if cell == "" or (isinstance(cell, float) and math.isnan(cell)):
            return None
        if counted:
            return dates.after(counted[1], table.number(cell), counted[0])
        if julian:
            return dates.after(dates.MJD_ZERO, table.number(cell) - _JULIAN[min(julian)], 86400.0)
        if "year" in (column.name, form):
            return _decimal_year(table.number(cell))
        return dates.parse(str(cell).removesuffix(".0"), hour=hour, day_first=day_first)

    return table.convert(name, convert)


def _decimal_year(year: float) -> datetime:
    if not 1900 < year < 2200:
        raise InputError(f"{year:g} is not a year")
    start, end = (datetime(int(year) + step, 1, 1, tzinfo=UTC) for step in (0, 1))
    return start + (end - start) * (year % 1)
