"""The absolute responsivity of each channel and filter."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from astropy import units as u

from gcicorr.core.errors import InputError, MissingReferenceError, naming
from gcicorr.io import keywords
from gcicorr.io.tables.reader import Layout, Table, holds_table, read_table, to_table, write_csv
from gcicorr.io.units import parse_unit
from gcicorr.references.base import Reference

LYMAN_ALPHA = 1216.0
SAME_LINE = 1.5
"""Wavelengths that differ by no more than this, in Angstrom, name the same line."""

_ULTRAVIOLET = (900.0, 4000.0)
_UNIT = u.DN * u.cm**2 / u.photon
_LAYOUT = Layout(
    "responsivity",
    {
        "channel": ("channel", "camera"),
        "filter": ("filter", "filtername"),
        "wavelength": tuple(
            name + unit
            for name in ("wavelength", "lambda", "wave")
            for unit in ("", "nm", "a", "aa", "angstrom")
        ),
        "responsivity": ("responsivity",),
        "standin": ("standin",),
    },
    lambda found: "responsivity" in found or found >= {"channel", "filter", "wavelength"},
)


class Entry(NamedTuple):
    """One row of the table: a wavelength in Angstrom, and a responsivity in DN cm2/photon."""

    channel: str
    filter: str
    wavelength: float
    responsivity: float
    standin: bool = False


class Responsivity(Reference):
    """Responsivities r, for which DN = t x Omega / (4 pi) x r x radiance.

    Attributes
    ----------
    entries
        The rows. Of two for the same channel, filter and line, the later is kept.
    standin
        True if any row is a stand-in. `entry` tells for one value.
    """

    kind = "responsivity"
    hint = (
        "add a table with the columns channel, filter, wavelength and responsivity by "
        "'gcicorr caldb add --caldb DIR FILE'"
    )
    suffix = ".csv"
    cumulative = True

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._bands: dict[tuple[str, str], list[Entry]] = {}
        for entry in entries:
            band = self._bands.setdefault((entry.channel.upper(), entry.filter.upper()), [])
            band[:] = [old for old in band if abs(old.wavelength - entry.wavelength) > SAME_LINE] + [entry]
        self.entries = tuple(sorted(entry for band in self._bands.values() for entry in band))
        self.standin = any(entry.standin for entry in self.entries)

    def has(self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA) -> bool:
        """Say whether the table has a value for a wavelength in Angstrom."""
        return self._nearest(channel, filter, wavelength) is not None

    def value(self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA) -> float:
        """Return the responsivity in DN cm2/photon, for a wavelength in Angstrom."""
        return self.entry(channel, filter, wavelength).responsivity

    def entry(self, channel: str, filter: str, wavelength: float = LYMAN_ALPHA) -> Entry:
        """Return the row for a wavelength in Angstrom, or raise `MissingReferenceError`."""
        if (entry := self._nearest(channel, filter, wavelength)) is None:
            raise MissingReferenceError(
                f"no responsivity for {channel}/{filter} at {wavelength:g} A; {self.hint}"
            )
        return entry

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is a table of responsivities."""
        return holds_table(path, _LAYOUT)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a CSV, ECSV or FITS table."""
        with naming(path):
            return cls(_entries(read_table(path, _LAYOUT)))

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make the reference from an astropy table or a mapping of columns."""
        if isinstance(value, Mapping) or hasattr(value, "colnames"):
            return cls(_entries(to_table(value, _LAYOUT)))
        return super().from_object(value)

    @classmethod
    def merge(cls, references: Sequence[Self]) -> Self:
        """Combine tables, oldest first."""
        return cls(entry for reference in references for entry in reference.entries)

    def write(self, path: Path) -> None:
        """Write a CSV table, with a standin column if it has any such value."""
        width = 5 if self.standin else 4
        write_csv(path, [row[:width] for row in (Entry._fields, *self.entries)])

    def _nearest(self, channel: str, filter: str, wavelength: float) -> Entry | None:
        band = self._bands.get((channel.upper(), filter.upper()), [])
        close = [entry for entry in band if abs(entry.wavelength - wavelength) <= SAME_LINE]
        return min(close, key=lambda entry: abs(entry.wavelength - wavelength), default=None)


def _entries(table: Table) -> list[Entry]:
    table.require("channel", "filter", "wavelength", "responsivity")
    factor = _factor(table.columns["responsivity"].unit)
    columns = (
        table.convert("channel", lambda cell: keywords.spelt_as(cell, keywords.CHANNELS, "channel")),
        table.convert("filter", lambda cell: keywords.spelt_as(cell, keywords.FILTERS, "filter")),
        table.convert("wavelength", lambda cell: _angstroms(cell, table)),
        table.convert("responsivity", lambda cell: factor * _responsivity(table.number(cell))),
        table.standin(),
    )
    entries = [Entry(*row) for row in zip(*columns, strict=True)]
    _check_rows(entries, table.places)
    return entries


def _angstroms(cell: str | float, table: Table) -> float:
    """Return a wavelength. With no unit stated, its size tells nm from Angstrom: their ranges are apart."""
    column = table.columns["wavelength"]
    stated = column.unit or re.sub("^(wavelength|lambda|wave)", "", column.name)
    if isinstance(cell, str) and (match := re.fullmatch(r"(.*\d)\s*([^\W\d_]+)", cell)):
        cell, stated = match.groups()
    value, (low, high) = table.number(cell), _ULTRAVIOLET
    if math.isnan(value):
        raise InputError("the value is missing")
    unit = parse_unit(stated) if stated else u.nm if value < low else u.AA
    if unit is None or not unit.is_equivalent(u.AA):
        raise InputError(f"the unit {stated!r} is not one of length; use Angstrom or nm")
    angstroms = round(value * unit.to(u.AA), 6)
    if not low <= angstroms <= high:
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


def _check_rows(entries: list[Entry], places: list[str]) -> None:
    seen: dict[tuple[str, str], list[tuple[Entry, str]]] = {}
    for entry, place in zip(entries, places, strict=True):
        what = f"{entry.channel}/{entry.filter} at {entry.wavelength:g} A"
        in_band = (
            entry.filter in ("Open", "LyaN", "LyaX") and abs(entry.wavelength - LYMAN_ALPHA) <= SAME_LINE
        )
        if in_band and entry.responsivity == 0:
            raise InputError(f"{place}: the responsivity of {what} is zero")
        band = seen.setdefault((entry.channel, entry.filter), [])
        for other, other_place in band:
            if (
                abs(other.wavelength - entry.wavelength) <= SAME_LINE
                and other.responsivity != entry.responsivity
            ):
                raise InputError(f"{other_place} and {place} give different values for {what}")
        band.append((entry, place))
