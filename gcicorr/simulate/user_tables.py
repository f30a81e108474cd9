"""The tables that a user can bring to a campaign: an ephemeris and a star catalogue."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from gcicorr.core.errors import InputError, naming
from gcicorr.geometry import dates
from gcicorr.geometry.frames import to_vectors
from gcicorr.io.tables.reader import Layout, Table, read_table
from gcicorr.simulate.stars import Catalogue

_EPHEMERIS = Layout(
    "spacecraft ephemeris",
    {"utc": ("utc", "time", "date")} | {axis: (axis, f"{axis}km") for axis in "xyz"},
    lambda found: len(found) > 2,
)
_CATALOGUE = Layout(
    "star catalogue",
    {"ra": ("ra", "radeg", "raj2000"), "dec": ("dec", "decdeg", "dej2000"), "flux": ("flux",)},
    lambda found: len(found) > 1,
)
_NEAREST_KM, _FARTHEST_KM = 5e5, 5e6
_DEGREES = ("deg", "degree", "degrees", "\N{DEGREE SIGN}")


def read_ephemeris(path: Path) -> dict[datetime, np.ndarray]:
    """Read a table ``utc,x,y,z``, and return geocentric positions in km, in time order."""
    table = read_table(path, _EPHEMERIS)
    with naming(path):
        table.require(*_EPHEMERIS.columns)
        day_first = dates.infer_day_first(map(str, table.columns["utc"].cells))
        times = table.convert("utc", lambda cell: dates.parse(str(cell), day_first=day_first))
        positions = np.column_stack([_numbers(table, axis, units=("km",)) for axis in "xyz"])
        rows: dict[datetime, np.ndarray] = {}
        for place, time, position in zip(table.places, times, positions, strict=True):
            if not _NEAREST_KM < (distance := math.hypot(*position)) < _FARTHEST_KM:
                raise InputError(
                    f"{place}: the distance is {distance:.4g}; positions must be geocentric, in km, and "
                    f"{_NEAREST_KM:g} to {_FARTHEST_KM:g} km from Earth"
                )
            if (rows.setdefault(time, position) != position).any():
                raise InputError(f"{place}: an earlier row gives another position for the same time")
        if len(rows) < 2:
            raise InputError("an ephemeris needs at least two times")
        return {time: rows[time] for time in sorted(rows)}


def read_catalogue(path: Path) -> Catalogue:
    """Read a table ``ra,dec,flux``: ICRS degrees, and photons/cm2/s as `Catalogue` defines them."""
    table = read_table(path, _CATALOGUE)
    with naming(path):
        table.require(*_CATALOGUE.columns)
        ra = _numbers(table, "ra", -360, 360, units=_DEGREES)
        dec = _numbers(table, "dec", -90, 90, units=_DEGREES)
        flux = _numbers(table, "flux", 0, 1e7, units=("photons/cm2/s", "ph / (s cm2)", "cm-2 ph s-1"))
        if flux.max() < 1e-4:
            raise InputError("every flux is too faint to see; it must be in photons/cm2/s, not in ergs")
        return Catalogue(to_vectors(ra, dec), flux)


def _numbers(
    table: Table, name: str, low: float = -math.inf, high: float = math.inf, *, units: tuple[str, ...]
) -> np.ndarray:
    """Return a column that has no gaps, stays within bounds, and states no other unit than `units`."""
    if (unit := table.columns[name].unit) and unit.lower() not in units:
        raise InputError(f"{name} is in {unit}; it must be in {units[0]}")

    def checked(cell: str | float) -> float:
        if math.isnan(value := table.number(cell)):
            raise InputError("the value is missing")
        if not low <= value <= high:
            raise InputError(f"{value:g} is not within {low:g} to {high:g}")
        return value

    return np.array(table.convert(name, checked))
