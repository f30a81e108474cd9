"""The absolute responsivity of each channel and filter, as it changes with time."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.nddata import CCDData

from gcicorr.core.errors import MissingReferenceError, naming
from gcicorr.geometry import dates
from gcicorr.instrument.names import CHANNELS
from gcicorr.instrument.observation import Selector
from gcicorr.io.tables.reader import holds_table, to_table, write_csv
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint, Reference
from gcicorr.references.responsivity_table import LAYOUT, LYMAN_ALPHA, ResponsivityRow, read_rows, rows_of
from gcicorr.references.solar_flux import DAY

YEAR = 365.25
"""In days."""

STALE_DAYS = 180.0
"""The distance from a table's dates at which ageing has outgrown the table's own error."""

_BETWEEN_DATES = 0.25
"""The fraction of the prior ``instrument.ageing`` that is left as error where a value is interpolated."""


class DatedValue(NamedTuple):
    """A responsivity at one time.

    Attributes
    ----------
    value
        In DN cm2/photon.
    days_outside
        How long after the last date the time is, or, if negative, before the first. 0 for an undated value.
    ageing_error
        The relative error that the distance from the table's dates adds.
    stated_error
        The relative error that the table gives, or 0 if it gives none.
    """

    value: float
    standin: bool
    days_outside: float = 0.0
    ageing_error: float = 0.0
    stated_error: float = 0.0

    def ageing_error_under(self, priors: InstrumentPriors) -> float:
        """Return `ageing_error` for the rate of ageing in these priors, instead of the built-in one."""
        return self.ageing_error * priors.ageing / InstrumentPriors.ageing


class Responsivity(Reference):
    """Responsivities r, for which DN = t x Omega / (4 pi) x r x radiance.

    Dated values are interpolated linearly in time, and held after the last date. An undated value holds
    until the first date. A stand-in serves only where no measured value does.

    Attributes
    ----------
    entries
        The rows. Of two for the same channel, filter, line and date, the later is kept.
    standin
        True if a row is a stand-in that no measured row replaces. After `matched_to`, if one was used.
    """

    kind = "responsivity"
    hint = (
        "add a table with the columns channel, filter, wavelength and responsivity by "
        "'gcicorr caldb add --caldb DIR FILE'"
    )
    suffix = ".csv"
    cumulative = True
    merges_standins = True

    def __init__(self, entries: Iterable[ResponsivityRow]) -> None:
        slots: dict[tuple, list[ResponsivityRow]] = {}
        for row in entries:
            slot = slots.setdefault((row.channel.upper(), row.filter.upper(), row.date), [])
            if not (row.standin and any(old.is_for(*row[:3]) and not old.standin for old in slot)):
                slot[:] = [old for old in slot if not old.is_for(*row[:3])] + [row]
        rows = (row for slot in slots.values() for row in slot)
        self.entries = tuple(sorted(rows, key=lambda row: (_seconds(row), *row[:3])))
        self._bands: dict[tuple[str, str], list[ResponsivityRow]] = {}
        for row in self.entries:
            self._bands.setdefault((row.channel.upper(), row.filter.upper()), []).append(row)
        self._image_time: datetime | None = None
        self.standin = any(
            self.at(*row[:3], row.date or dates.MJD_ZERO).standin for row in self.entries if row.standin
        )

    def has(self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA) -> bool:
        """Say whether the table has a value for a wavelength in Angstrom."""
        return bool(self._line(channel, filter, wavelength))

    def value(
        self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA, time: datetime | None = None
    ) -> float:
        """Return the responsivity in DN cm2/photon to calibrate with. The arguments are those of `at`."""
        found = self.at(channel, filter, wavelength, time)
        if found.standin:
            self.standin = True  # Only the copy that `matched_to` made for one image can still be False.
        return found.value

    def at(
        self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA, time: datetime | None = None
    ) -> DatedValue:
        """Look a responsivity up, or raise `MissingReferenceError`.

        Parameters
        ----------
        wavelength
            In Angstrom.
        time
            By default that of the image to which the table was matched, or else the table's last date.
        """
        rows, time = self._line(channel, filter, wavelength), time or self._image_time
        if not rows:
            raise MissingReferenceError(
                f"no responsivity for {channel}/{filter} at {wavelength:g} A; {self.hint}"
            )
        measured, standins = ([row for row in rows if row.standin == flag] for flag in (False, True))
        found = _interpolate(measured or standins, time)
        return _interpolate(standins, time) if standins and found.days_outside < -STALE_DAYS else found

    def ageing(self, channel: str, filter: str, start: float, end: float) -> float:
        """Return the factor by which the dated Lyman-alpha rows change between two POSIX times."""
        dated = [row for row in self._line(channel, filter, LYMAN_ALPHA) if row.date and not row.standin]
        if not dated:
            return 1.0
        before, after = np.interp([start, end], [*map(_seconds, dated)], [row.responsivity for row in dated])
        return float(after / before)

    def matched_to(self, ccd: CCDData) -> Self:
        """Return a copy that gives the values for an image's date, and notes whether any is a stand-in."""
        matched = copy.copy(self)
        matched._image_time, matched.standin = Selector.from_header(ccd.meta).time, False
        return matched

    def values_for(self, image: Footprint) -> Mapping[str, float]:
        """Return the values of the image's own filter, and those of LyaN that can set its scale."""
        own = self._bands.get((image.channel.upper(), image.filter.upper()), [])
        lines = {row[:3] for row in own} | {(name, "LyaN", LYMAN_ALPHA) for name in CHANNELS}
        values = {}
        for line in (line for line in lines if self.has(*line)):
            found, name = self.at(*line, image.time), "{}/{} {:.0f}".format(*line)
            values[f"{name} stand-in" if found.standin else name] = found.value
            values[f"{name} error"] = 1 + np.hypot(found.ageing_error, found.stated_error)
        return values

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is a table of responsivities."""
        return holds_table(path, LAYOUT)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a CSV, ECSV or FITS table."""
        with naming(path):
            return cls(read_rows(path))

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make the reference from an astropy table or a mapping of columns."""
        if isinstance(value, Mapping) or hasattr(value, "colnames"):
            return cls(rows_of(to_table(value, LAYOUT)))
        return super().from_object(value)

    @classmethod
    def merge(cls, references: Sequence[Self]) -> Self:
        """Combine tables, oldest first."""
        return cls(row for reference in references for row in reference.entries)

    def write(self, path: Path) -> None:
        """Write a CSV table, with the columns standin, date and error if it has such values."""
        rows = [
            (*row[:5], dates.to_text(row.date) if row.date else "", row.error or "") for row in self.entries
        ]
        used = [
            index
            for index, name in enumerate(ResponsivityRow._fields)
            if name not in ("standin", "date", "error") or any(row[index] for row in rows)
        ]
        write_csv(path, [[row[index] for index in used] for row in (ResponsivityRow._fields, *rows)])

    def _line(self, channel: str, filter: str, wavelength: float) -> list[ResponsivityRow]:
        """Return the rows of one line in time order, an undated one first."""
        band = self._bands.get((channel.upper(), filter.upper()), [])
        return [row for row in band if row.is_for(channel, filter, wavelength)]


def _seconds(row: ResponsivityRow) -> float:
    return row.date.timestamp() if row.date else -np.inf


def _interpolate(rows: Sequence[ResponsivityRow], time: datetime | None) -> DatedValue:
    """Return the value at a time of one line's rows, which are all measured or all stand-ins."""
    now = time.timestamp() if time else _seconds(rows[-1])
    dated = [row for row in rows if row.date]
    if not dated or (rows[0].date is None and now < _seconds(dated[0])):
        return DatedValue(rows[0].responsivity, rows[0].standin, stated_error=_relative_error(rows[0]))
    days = (np.array([*map(_seconds, dated)]) - now) / DAY
    value = float(np.interp(0, days, [row.responsivity for row in dated]))
    outside = float(-np.clip(0, days[0], days[-1]))
    error = InstrumentPriors.ageing / YEAR * (abs(outside) or _BETWEEN_DATES * float(np.abs(days).min()))
    stated = float(np.interp(0, days, [*map(_relative_error, dated)]))
    return DatedValue(value, rows[0].standin, outside, error, stated)


def _relative_error(row: ResponsivityRow) -> float:
    return row.error / row.responsivity if row.error else 0.0
