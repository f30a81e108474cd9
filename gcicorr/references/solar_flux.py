"""The Sun's flux at the centre of the Lyman-alpha line, day by day."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy import units as u
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting.medians import row_medians
from gcicorr.core.errors import (
    CalibrationWarning,
    InputError,
    MissingReferenceError,
    collect_warnings,
    naming,
    warn,
)
from gcicorr.core.units import parse_unit
from gcicorr.geometry import dates
from gcicorr.io import limits
from gcicorr.io.netcdf.file import attribute, is_netcdf, open_netcdf, values
from gcicorr.io.tables import numbers
from gcicorr.io.tables.reader import Column, Layout, Table, holds_table, read_table, to_table, write_csv
from gcicorr.io.tables.times import read_times
from gcicorr.references.base import Footprint, Reference

LINE_CENTRE_UNIT = u.photon / u.s / u.cm**2 / u.AA
PHOTONS_PER_WATT = 6.115e13
"""Photons/s/cm2 in 1 W/m2 of Lyman-alpha."""

REACH_DAYS = 5
"""How far from the nearest value a flux is still given."""

LISIRD = "https://lasp.colorado.edu/lisird/data/composite_lyman_alpha"
"""Where LASP offers the series."""

DAY = 86400.0
"""In seconds."""

_POSIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_LASP_VARIABLE = "irr_121"
_JULIAN = ("mjd", "modifiedjuliandate", "jd", "juliandate", "julianday")

_CREDIBLE = (1e10, 1e13)
"""The line-centre fluxes that are accepted. The Sun gives about 4e11, so any other is in a wrong unit."""

_CREDIBLE_IRRADIANCE = (0.003, 0.03)
"""The values, in W/m2, by which a table without a heading is known for one of Lyman-alpha irradiance."""

_MAX_SPIKE, _SPIKE_REACH, _MIN_SPIKE_DAYS = 1.2, 4, 4
"""A flux is set aside if it is this factor from the median of so many days either side, if they hold 4 days.

The Sun turns slowly: at line centre, no day of LASP's composite since 1947 is more than a factor 1.17 off.
"""

_ALWAYS = "always"
"""What stands for the time in the file of a constant flux."""


def line_centre(total: ArrayLike) -> np.ndarray:
    """Return the line-centre flux f in photons/s/cm2/A, from the whole line's F in photons/s/cm2.

    The relation is that of Emerich et al. (2005): f = 0.64e11 (F / 1e11)^1.21.
    """
    return 0.64e11 * (np.asarray(total) / 1e11) ** 1.21


def _hapi_heading(row: Sequence[str]) -> tuple[str, str] | None:
    """LISIRD's HAPI form has no heading. Its rows start with a time and an irradiance in W/m2."""
    with suppress(InputError):
        low, high = _CREDIBLE_IRRADIANCE
        if len(row) > 1 and low < numbers.to_number(row[1], set()) < high:
            dates.split(row[0], day_first=True)
            return "time", "irradiance (W/m2)"
    return None


_LAYOUT = Layout(
    "solar_flux",
    {
        "time": ("time", "date", "datetime", "timestamp", "utc", "timeutc", "day", *_JULIAN),
        "line_center_flux": ("linecenterflux", "linecentreflux"),
        "irradiance": ("irradiance", "irr121"),
        "flux": ("flux", "solarflux"),
        "standin": ("standin",),
        "responsivity": ("responsivity",),
    },
    lambda found: (
        "responsivity" not in found
        and ("line_center_flux" in found or ("time" in found and bool(found & {"irradiance", "flux"})))
    ),
    _hapi_heading,
)


class SolarFlux(Reference):
    """A series of solar fluxes at 1 AU.

    Attributes
    ----------
    times
        POSIX seconds, rising. Empty if the flux is constant.
    flux
        Line-centre flux in photons/s/cm2/A, one for each time or the one constant.
    """

    kind = "solar_flux"
    hint = (
        f"download the composite Lyman-alpha series from LISIRD ({LISIRD}), or write a table of time "
        "and line_center_flux, and add it by 'gcicorr caldb add --caldb DIR FILE'"
    )
    suffix = ".csv"
    cumulative = True

    def __init__(self, times: ArrayLike, flux: ArrayLike, *, standin: bool = False) -> None:
        self.times, self.flux = np.array(times, float, ndmin=1), np.array(flux, float, ndmin=1)
        if self.times.size:
            order = np.argsort(self.times)
            self.times, self.flux = self.times[order], self.flux[order]
        self.times.flags.writeable = self.flux.flags.writeable = False
        self.standin = standin

    @property
    def credible(self) -> tuple[np.ndarray, np.ndarray]:
        """The `times` and `flux` that are used: all but those far from their neighbours (a Hampel filter)."""
        return self._credible

    @cached_property
    def _credible(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.times.size:
            return self.times, self.flux
        kept = np.abs(np.log(self._over_neighbours)) < np.log(_MAX_SPIKE)
        return (self.times[kept], self.flux[kept]) if kept.any() else (self.times, self.flux)

    @cached_property
    def _over_neighbours(self) -> np.ndarray:
        """Each flux over the median of the daily means round it; 1 where there are too few to tell."""
        days, place, count = np.unique(self.times // DAY, return_inverse=True, return_counts=True)
        near_days, near = (
            sliding_window_view(np.pad(values, _SPIKE_REACH, constant_values=np.nan), 2 * _SPIKE_REACH + 1)
            for values in (days, np.bincount(place, self.flux) / count)
        )
        is_near = np.abs(near_days - days[:, None]) <= _SPIKE_REACH
        median = row_medians(np.where(is_near, near, np.nan))
        return np.where(is_near.sum(axis=1)[place] >= _MIN_SPIKE_DAYS, self.flux / median[place], 1)

    @cached_property
    def _times(self) -> list[float]:
        return self.credible[0].tolist()

    def at(self, time: datetime) -> float:
        """Return the line-centre flux in photons/s/cm2/A. A time with no zone is UTC.

        It is interpolated linearly, with a `CalibrationWarning` if that day has no value of its own.
        Outside the series, and in a gap of more than twice `REACH_DAYS`, the nearest value is held.
        A value that is not `credible` counts as missing.

        Raises
        ------
        MissingReferenceError
            If no value lies within `REACH_DAYS`.
        """
        times, flux = self._times, self.credible[1]
        if not times:
            return float(self.flux[0])
        now = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        index = bisect_left(times, now)
        before, after = max(index - 1, 0), min(index, len(times) - 1)
        nearest = before if now - times[before] < times[after] - now else after
        gap = times[after] - times[before]
        interpolated = 0 < gap <= 2 * REACH_DAYS * DAY
        self._report_set_aside(now, index)
        if now // DAY not in (times[before] // DAY, times[after] // DAY):
            self._report(now, times[nearest], interpolated=interpolated)
        if not interpolated:
            return float(flux[nearest])
        weight = (now - times[before]) / gap
        return float((1 - weight) * flux[before] + weight * flux[after])

    def ratio(self, time: datetime, other: datetime) -> float | None:
        """Return the flux at one time over that at another, without warnings; None if either is unknown."""
        try:
            with collect_warnings():
                return self.at(time) / self.at(other)
        except MissingReferenceError:
            return None

    def covers(self, time: datetime) -> bool:
        """Say whether `at` gives a flux for this time: there is a value within `REACH_DAYS`."""
        now = time.timestamp()
        index = bisect_left(self._times, now)
        near = self._times[max(index - 1, 0) : index + 1]
        return not near or min(abs(now - each) for each in near) <= REACH_DAYS * DAY

    @property
    def days(self) -> list[date]:
        """The UTC days that have a value, rising. There are none if the flux is constant."""
        return np.unique(self.times // DAY).astype(np.int64).astype("datetime64[D]").tolist()

    def replaces(self, earlier: Self) -> bool:
        """Say whether this series has every day of an earlier one, as a later download from LISIRD does."""
        if self.standin or not (self.times.size and earlier.times.size):
            return False
        return bool(np.isin(earlier.times // DAY, self.times // DAY).all())

    def values_for(self, image: Footprint) -> dict[str, float]:
        """Return the flux at the time of the image."""
        return {"flux": self.at(image.time)}

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is a table of solar flux, or LASP's netCDF composite."""
        if not is_netcdf(path):
            return holds_table(path, _LAYOUT)
        with suppress(InputError), open_netcdf(path) as dataset:
            return _LASP_VARIABLE in dataset.variables
        return False

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a table of line-centre flux, or a LISIRD download, which is converted to line centre."""
        with naming(path):
            return cls._from_table(_lasp_table(path) if is_netcdf(path) else read_table(path, _LAYOUT))

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make the reference from a table, a mapping of columns, or one flux that holds at all times."""
        if isinstance(value, Mapping) or hasattr(value, "colnames"):
            return cls._from_table(to_table(value, _LAYOUT))
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.number | u.Quantity)
            or np.ndim(value)
        ):
            return super().from_object(value)
        quantity = value if isinstance(value, u.Quantity) else value * LINE_CENTRE_UNIT
        if not 0 < quantity.value < math.inf:
            raise InputError(f"the solar flux must be positive, not {value}")
        return cls([], _converter(str(quantity.unit))(quantity.value))

    @classmethod
    def merge(cls, references: Sequence[Self]) -> Self:
        """Combine series, oldest first. A later one replaces all earlier values of each UTC day that it has.

        A constant serves only if there is no series.
        """
        series = [reference for reference in references if reference.times.size]
        if not series:
            return references[-1]
        times, flux, standin = np.empty(0), np.empty(0), False
        for reference in reversed(series):
            new = ~np.isin(reference.times // DAY, times // DAY)
            times, flux = np.append(times, reference.times[new]), np.append(flux, reference.flux[new])
            standin |= reference.standin and bool(new.any())
        return cls(times, flux, standin=standin)

    def write(self, path: Path) -> None:
        """Write a CSV table of time and line-centre flux."""
        texts = [dates.to_text(_POSIX_ZERO + timedelta(seconds=time)) for time in self.times.tolist()] or [
            _ALWAYS
        ]
        rows = [(text, flux, True) for text, flux in zip(texts, self.flux.tolist(), strict=True)]
        width = 3 if self.standin else 2
        write_csv(path, [row[:width] for row in (("time", "line_center_flux", "standin"), *rows)])

    @classmethod
    def _from_table(cls, table: Table) -> Self:
        name = next(
            (name for name in ("line_center_flux", "irradiance", "flux") if name in table.columns), None
        )
        table.require("time", name or "line_center_flux")
        flux, standin = _fluxes(table, str(name)), any(table.standin())
        if table.columns["time"].cells == [_ALWAYS] and np.isfinite(flux[0]):
            return cls([], flux, standin=standin)
        series: dict[float, tuple[float, str]] = {}
        # A date alone means noon, the middle of the day that was averaged.
        rows = zip(read_times(table, "time", hour=12), flux.tolist(), table.places, strict=True)
        for when, value, place in (row for row in rows if math.isfinite(row[1])):
            if when is None:
                raise InputError(f"{place}, time: the flux has no date")
            if series.setdefault(time := when.timestamp(), (value, place))[0] != value:
                raise InputError(f"{series[time][1]} and {place} give different fluxes for {_day(time)}")
        if not series:
            raise InputError("every flux is missing or a fill value")
        return cls(list(series), [value for value, _ in series.values()], standin=standin)

    def _report_set_aside(self, now: float, index: int) -> None:
        """Warn of the values near `now` that were set aside just before the credible one of this `index`."""
        before = self._times[index - 1] if index else -math.inf
        after = self._times[index] if index < len(self._times) else math.inf
        start, end = max(before, now - REACH_DAYS * DAY), min(after, now + REACH_DAYS * DAY)
        for row in range(np.searchsorted(self.times, start, "right"), np.searchsorted(self.times, end)):
            finding = f"the solar flux of {_day(self.times[row])} is {self._over_neighbours[row]:.2g} times"
            warn(CalibrationWarning(f"{finding} that of the days round it, so it was set aside"))

    def _report(self, now: float, nearest: float, *, interpolated: bool) -> None:
        if abs(now - nearest) > REACH_DAYS * DAY:
            problem = f"no solar flux within {REACH_DAYS} days of {_day(now)}"
            raise MissingReferenceError(f"{problem} (the nearest is for {_day(nearest)}); {self.hint}")
        action = "interpolated across the gap" if interpolated else f"held at that of {_day(nearest)}"
        warn(CalibrationWarning(f"there is no solar flux for {_day(now)}: it was {action}"))


def _day(time: float) -> str:
    return (_POSIX_ZERO + timedelta(seconds=time)).date().isoformat()


def _lasp_table(path: Path) -> Table:
    with open_netcdf(path) as dataset:
        columns = {}
        for column, name in (("time", "time"), ("irradiance", _LASP_VARIABLE)):
            if (variable := dataset.variables.get(name)) is None or variable.ndim != 1:
                raise InputError(f"it is not LASP's Lyman-alpha composite: it has no series '{name}'")
            limits.check_count(8 * variable.size, limits.MAX_TABLE_BYTES, "bytes in a table")
            columns[column] = Column(
                column, str(attribute(variable, "units") or ""), values(variable).tolist()
            )
    return Table(columns, [f"record {index}" for index in range(len(columns["time"].cells))])


def _fluxes(table: Table, name: str) -> np.ndarray:
    """Return line-centre fluxes, with NaN for fill values: blanks, zero and anything negative."""
    usual = {"line_center_flux": "photons/s/cm2/A", "irradiance": "W/m2"}
    if (unit := table.columns[name].unit or usual.get(name)) is None:
        raise InputError(
            "'flux' could be the line's centre or its total; name it line_center_flux or give its unit"
        )
    stated = np.array(table.convert(name, table.number))
    flux = _converter(unit)(np.where(stated > 0, stated, np.nan))
    incredible = (flux < _CREDIBLE[0]) | (flux > _CREDIBLE[1])
    if incredible.any():
        row = int(incredible.argmax())
        raise InputError(
            f"{table.places[row]}, {name}: {stated[row]:g} is not credible in {unit}; the Sun gives about "
            "4e11 photons/s/cm2/A at line centre (line_center_flux) and 0.008 W/m2 in all (irradiance)"
        )
    return flux


def _converter(stated: str) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that takes values in a stated unit to line-centre flux."""
    unit = parse_unit(stated) or u.one
    for photon in (u.one, u.photon):
        if (unit * photon).is_equivalent(LINE_CENTRE_UNIT):
            return lambda flux: flux * (unit * photon).to(LINE_CENTRE_UNIT)
    for total, photons in ((u.W / u.m**2, PHOTONS_PER_WATT), (LINE_CENTRE_UNIT * u.AA, 1.0)):
        if unit.is_equivalent(total):
            return lambda flux: line_centre(flux * unit.to(total) * photons)
    raise InputError(f"the flux is in {stated!r}; it must be in photons/s/cm2/A, photons/s/cm2 or W/m2")
