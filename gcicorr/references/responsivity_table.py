"""Reading the rows of a responsivity table."""

import math
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from astropy import units as u

from gcicorr.core.errors import InputError
from gcicorr.core.units import parse_unit
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.instrument.names import CHANNELS, FILTERS, LYMAN_ALPHA_FILTERS
from gcicorr.io.fits.file import is_fits, open_fits
from gcicorr.io.tables.reader import Layout, Table, read_table, split_heading
from gcicorr.io.tables.times import read_times
from gcicorr.io.text import read_text

LYMAN_ALPHA = 1216.0
SAME_LINE = 1.5
"""Wavelengths that differ by no more than this, in Angstrom, name the same line."""

_ULTRAVIOLET = (900.0, 4000.0)
_UNIT = u.DN * u.cm**2 / u.photon
_START_KEYS = ("useafter", "validfrom", "validafter", "startdate", "dateobs")
_DATE_COMMENT = re.compile(
    r'^[\s"]*#\s*(?:use[ _-]?after|valid[ _-]?from)\s*[=:]?\s*([^,;"\r\n]+)', re.I | re.M
)
WAVELENGTH_NAMES = tuple(
    name + unit for name in ("wavelength", "lambda", "wave") for unit in ("", "nm", "a", "aa", "angstrom")
)
LAYOUT = Layout(
    "responsivity",
    {
        "channel": ("channel", "camera"),
        "filter": ("filter", "filtername"),
        "wavelength": WAVELENGTH_NAMES,
        "responsivity": ("responsivity",),
        "error": ("error", "responsivityerror", "uncertainty"),
        "standin": ("standin",),
        "date": (*_START_KEYS, "date", "time", "datetime", "utc", "epoch", "year", "mjd", "jd"),
    },
    lambda found: "responsivity" in found or found >= {"channel", "filter", "wavelength"},
)


class ResponsivityRow(NamedTuple):
    """One value: a wavelength in Angstrom, and a responsivity in DN cm2/photon, with any date and error."""

    channel: str
    filter: str
    wavelength: float
    responsivity: float
    standin: bool = False
    date: datetime | None = None
    error: float | None = None

    def is_for(self, channel: str, filter: str, wavelength: float) -> bool:
        """Say whether it is a value for this channel, filter and line."""
        same_band = (self.channel.upper(), self.filter.upper()) == (channel.upper(), filter.upper())
        return same_band and abs(self.wavelength - wavelength) <= SAME_LINE


def read_rows(path: Path) -> list[ResponsivityRow]:
    """Return the rows of a file. USEAFTER, as a keyword or in a comment, dates those that have no date."""
    table = read_table(path, LAYOUT)
    if is_fits(path):
        with open_fits(path) as hdus:
            table.meta.setdefault("USEAFTER", hdus[0].header.get("USEAFTER"))
    elif comment := _DATE_COMMENT.search(read_text(path)):
        table.meta.setdefault("USEAFTER", comment[1].strip("' \t"))
    return rows_of(table)


def rows_of(table: Table) -> list[ResponsivityRow]:
    """Return the rows of a table, or raise `InputError` with the place of a fault."""
    table.require("channel", "filter", "wavelength", "responsivity")
    factor = _factor(table.columns["responsivity"].unit)
    columns = (
        table.convert("channel", lambda cell: keywords.spelt_as(cell, CHANNELS, "channel")),
        table.convert("filter", lambda cell: keywords.spelt_as(cell, FILTERS, "filter")),
        table.convert("wavelength", lambda cell: _angstroms(cell, table)),
        table.convert("responsivity", lambda cell: factor * _responsivity(table.number(cell))),
        table.standin(),
        _dates(table),
    )
    rows = [ResponsivityRow(*row) for row in zip(*columns, _errors(table, columns[3], factor), strict=True)]
    _check_rows(rows, table.places)
    return rows


def wavelength_factor(table: Table, shortest: float) -> float:
    """Return the factor from a table's wavelengths to Angstrom, given the shortest of them."""
    column = table.columns["wavelength"]
    return _to_angstrom(column.unit or re.sub("^(wavelength|lambda|wave)", "", column.name), shortest)


def _to_angstrom(stated: str, value: float) -> float:
    """Return the factor from a unit. With none stated, a value's size tells nm from Angstrom."""
    unit = parse_unit(stated) if stated else u.nm if value < _ULTRAVIOLET[0] else u.AA
    if unit is None or not unit.is_equivalent(u.AA):
        raise InputError(f"the unit {stated!r} is not one of length; use Angstrom or nm")
    return float(unit.to(u.AA))


def _errors(table: Table, values: list[float], factor: float) -> list[float | None]:
    """Return the errors, given in the values' unit or in percent. None where a row states none."""
    errors: list[float | None] = [None] * len(values)
    column = table.columns.get("error")
    for row, cell in enumerate(column.cells if column else ()):
        with suppress(InputError):
            in_percent = "%" in f"{table.columns['error'].unit}{cell}"
            error = table.number(str(cell).strip("% ") if in_percent else cell)
            error *= values[row] / 100 if in_percent else factor
            errors[row] = error if 0 < error < values[row] else None
    return errors


def _dates(table: Table) -> list[datetime | None]:
    whole = None
    for key, value in table.meta.items():
        if value and split_heading(key)[0] in _START_KEYS:
            try:
                whole = dates.parse(str(value))
            except InputError as error:
                raise InputError(f"{key} = {error}") from None
    own = read_times(table, "date") if "date" in table.columns else [None] * len(table.places)
    return [date or whole for date in own]


def _angstroms(cell: str | float, table: Table) -> float:
    """Return a wavelength in Angstrom. A cell may state its own unit."""
    stated = ""
    if isinstance(cell, str) and (match := re.fullmatch(r"(.*\d)\s*([^\W\d_]+)", cell)):
        cell, stated = match.groups()
    value, (low, high) = table.number(cell), _ULTRAVIOLET
    if math.isnan(value):
        raise InputError("the value is missing")
    angstroms = round(value * (_to_angstrom(stated, value) if stated else wavelength_factor(table, value)), 6)
    if not low <= angstroms <= high:
        stated = stated or table.columns["wavelength"].unit
        raise InputError(
            f"{f'{value:g} {stated}'.strip()} is not in the ultraviolet ({low:g} to {high:g} Angstrom)"
        )
    return angstroms


def _factor(stated: str) -> float:
    unit = parse_unit(stated) if stated else _UNIT
    for known in (_UNIT, _UNIT * u.photon):
        if unit is not None and unit.is_equivalent(known):
            return float(unit.to(known))
    raise InputError(f"the responsivity is in {stated!r}; it must be in DN cm2/photon")


def _responsivity(value: float) -> float:
    if not 0 <= value < math.inf:
        raise InputError(f"{value:g} is negative" if value < 0 else "the value is missing")
    return value


def _check_rows(rows: list[ResponsivityRow], places: list[str]) -> None:
    earlier: dict[tuple, list[tuple[ResponsivityRow, str]]] = {}
    for row, place in zip(rows, places, strict=True):
        what = f"{row.channel}/{row.filter} at {row.wavelength:g} A"
        in_band = row.filter in LYMAN_ALPHA_FILTERS and abs(row.wavelength - LYMAN_ALPHA) <= SAME_LINE
        if in_band and row.responsivity == 0:
            raise InputError(f"{place}: the responsivity of {what} is zero")
        rivals = earlier.setdefault((row.channel, row.filter, row.date, row.standin), [])
        for other, other_place in rivals:
            if other.is_for(*row[:3]) and other.responsivity != row.responsivity:
                remedy = "" if row.date else "; if they are for different dates, add a date column"
                raise InputError(f"{other_place} and {place} give different values for {what}{remedy}")
        rivals.append((row, place))
