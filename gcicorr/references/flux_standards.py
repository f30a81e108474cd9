"""Reading stars of known flux, and passbands, as their archives serve them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy import units as u

from gcicorr.algorithms.photometry.absolute import Passband, Spectrum, extrapolated_spectrum
from gcicorr.core.errors import InputError, naming
from gcicorr.core.units import parse_unit
from gcicorr.geometry.frames import to_vectors
from gcicorr.instrument import keywords
from gcicorr.instrument.names import CHANNELS, FILTERS
from gcicorr.io.fits.file import open_fits
from gcicorr.io.signatures import is_fits
from gcicorr.io.tables.reader import Layout, Table, holds_table, read_table
from gcicorr.references.responsivity_table import LYMAN_ALPHA, WAVELENGTH_NAMES, wavelength_factor

_FLAM = u.erg / u.s / u.cm**2 / u.AA

_PLACE = {
    "ra": ("ra", "radeg", "raj2000", "ra2000"),
    "dec": ("dec", "decdeg", "dej2000", "decj2000", "dec2000"),
}
_SPECTRUM = Layout(
    "spectrum",
    {"wavelength": WAVELENGTH_NAMES, "flux": ("flux",), "error": ("syserror",)},
    lambda found: found >= {"wavelength", "flux"},
)
_POSITIONS = Layout(
    "positions", {"file": ("file", "filename", "spectrum"), **_PLACE}, lambda found: len(found) == 3
)
_TD1 = Layout(
    "TD-1",
    {
        **_PLACE,
        "flux_1565_a": ("flux1565a", "flux1565", "f1565"),
        "error": ("flux1565aerror", "flux1565error", "ef1565"),
        "flux_2365_a": ("flux2365a", "flux2365", "f2365"),
    },
    lambda found: "flux_1565_a" in found,
)
_PASSBAND = Layout(
    "passband",
    {
        "channel": ("channel", "camera"),
        "filter": ("filter", "filtername"),
        "wavelength": WAVELENGTH_NAMES,
        "response": ("response", "responsivity", "throughput", "transmission"),
    },
    lambda found: found >= {"wavelength", "response"},
)


class Catalogue(NamedTuple):
    """N stars: their ICRS unit vectors, (N, 3), and a function from a row to its spectrum, if it has one."""

    directions: np.ndarray
    spectrum: Callable[[int], Spectrum | None]


def read_catalogues(paths: Iterable[Path]) -> list[Catalogue]:
    """Read CALSPEC spectra, folders of them, tables that list their positions, or the TD-1 catalogue."""
    catalogues = []
    for path in paths:
        with naming(path):
            if not path.exists():
                raise InputError("no such file or folder")
            files = (
                sorted(each for each in path.iterdir() if holds_table(each, _SPECTRUM))
                if path.is_dir()
                else [path]
            )
            if not files:
                raise InputError("the folder holds no spectrum with the columns wavelength and flux")
        catalogues += [_read_catalogue(file) for file in files]
    return catalogues


def read_passbands(path: Path) -> dict[tuple[str | None, str | None], Passband]:
    """Read a table of wavelength and response, on any scale, by channel and filter. None stands for any."""
    table = read_table(path, _PASSBAND)
    with naming(path):
        table.require("wavelength", "response")
        for name in ("wavelength", "response"):
            table.convert(name, lambda cell: _not_negative(table.number(cell)))
        wavelength, response = _wavelengths(table), np.array(table.convert("response", table.number))
        names = [
            table.convert(name, lambda cell, name=name, known=known: keywords.spelt_as(cell, known, name))  # type: ignore[misc]
            if name in table.columns
            else [None] * len(response)
            for name, known in (("channel", CHANNELS), ("filter", FILTERS))
        ]
        bands = list(zip(*names, strict=True))
        rows = {band: np.array([each == band for each in bands]) for band in dict.fromkeys(bands)}
        return {band: _passband(wavelength[own], response[own]) for band, own in rows.items()}


def passband_for(
    passbands: Mapping[tuple[str | None, str | None], Passband], channel: str, filter: str
) -> Passband | None:
    """Return the passband of a channel and filter. One that names no filter is LyaN's."""
    names = [(channel, filter), (None, filter)] + [(channel, None), (None, None)] * (filter == "LyaN")
    return next((passbands[name] for name in names if name in passbands), None)


def _not_negative(value: float) -> float:
    if not value >= 0:
        raise InputError("the value is missing or negative")
    return value


def _passband(wavelength: np.ndarray, response: np.ndarray) -> Passband:
    order = np.argsort(wavelength, kind="stable")
    if (repeated := wavelength[order][1:][np.diff(wavelength[order]) == 0]).size:
        raise InputError(f"{repeated[0]:g} A has two responses: add the columns channel and filter")
    at_line = np.interp(LYMAN_ALPHA, wavelength[order], response[order], left=0, right=0)
    if len(wavelength) < 2 or at_line <= 0:
        raise InputError(f"a passband needs two wavelengths or more, and a response at {LYMAN_ALPHA:g} A")
    return Passband(wavelength[order], response[order] / at_line)


def _read_catalogue(path: Path) -> Catalogue:
    with naming(path):
        if holds_table(path, _TD1):
            return _td1(read_table(path, _TD1))
        if holds_table(path, _POSITIONS):
            spectra = [_spectrum(file, direction) for file, direction in _positions(path).items()]
        elif holds_table(path, _SPECTRUM):
            spectra = [_spectrum(path, _direction_of(path))]
        else:
            raise InputError(
                "it is no catalogue: give a spectrum (wavelength, flux), a list of spectra (file, ra, dec), "
                "or TD-1 (ra, dec, flux_1565_a, flux_2365_a)"
            )
    return Catalogue(np.array([each.direction for each in spectra]), spectra.__getitem__)


def _td1(table: Table) -> Catalogue:
    table.require("ra", "dec", "flux_1565_a", "flux_2365_a")
    directions, blue, red = _directions(table), _fluxes(table, "flux_1565_a"), _fluxes(table, "flux_2365_a")
    error = _fluxes(table, "error") if "error" in table.columns else np.zeros(len(blue))

    def spectrum(row: int) -> Spectrum | None:
        if not blue[row] > 0:
            return None
        return extrapolated_spectrum(
            directions[row], blue[row], red[row], np.nan_to_num(error[row]) / blue[row]
        )

    return Catalogue(directions, spectrum)


def _spectrum(path: Path, direction: np.ndarray) -> Spectrum:
    if not path.is_file():
        raise InputError(f"it lists {path.name}, which is not beside it")
    table = read_table(path, _SPECTRUM)
    with naming(path):
        table.require("wavelength", "flux")
        wavelength, flux = _wavelengths(table), _fluxes(table, "flux")
        rows = np.flatnonzero(np.isfinite(wavelength + flux))
        if len(rows) < 2:
            raise InputError("the spectrum has fewer than two values")
    rows, error = rows[np.argsort(wavelength[rows], kind="stable")], np.nan
    if "error" in table.columns and (band := (abs(wavelength - 1300) < 100) & (flux > 0)).any():
        error = float(np.nanmedian(_fluxes(table, "error")[band] / flux[band])) or error
    return Spectrum(direction, wavelength[rows], flux[rows], error)


def _direction_of(path: Path) -> np.ndarray:
    """Return where a spectrum's star is. CALSPEC's headers do not say, so a list beside the file may."""
    for other in sorted(path.parent.iterdir()):
        is_list = other.suffix.lower() in (".csv", ".ecsv", ".tsv", ".txt") and holds_table(other, _POSITIONS)
        for file, direction in _positions(other).items() if is_list else ():
            if file.name.removesuffix(".gz") == path.name.removesuffix(".gz"):
                return direction
    if is_fits(path):
        with open_fits(path) as hdus:
            for keys in (("RA_TARG", "DEC_TARG"), ("RA", "DEC")):
                if all(key in hdus[0].header for key in keys):
                    return to_vectors(*(keywords.number(hdus[0].header, key) for key in keys))
    raise InputError(
        "the star's position is unknown: put a table with the columns file, ra and dec beside it"
    )


def _positions(path: Path) -> dict[Path, np.ndarray]:
    table = read_table(path, _POSITIONS)
    with naming(path):
        table.require("file", "ra", "dec")
        files = table.convert("file", lambda cell: path.parent / str(cell).strip())
        return dict(zip(files, _directions(table), strict=True))


def _directions(table: Table) -> np.ndarray:
    def degrees(limit: float) -> Callable[[str | float], float]:
        def read(cell: str | float) -> float:
            if not abs(value := table.number(cell)) <= limit:
                raise InputError(
                    "the value is missing" if math.isnan(value) else f"{value:g} is no angle in degrees"
                )
            return value

        return read

    return to_vectors(table.convert("ra", degrees(360)), table.convert("dec", degrees(90)))


def _wavelengths(table: Table) -> np.ndarray:
    values = np.array(table.convert("wavelength", table.number))
    return values * wavelength_factor(table, float(np.nanmin(values, initial=np.inf)))


def _fluxes(table: Table, name: str) -> np.ndarray:
    """Return a column in erg/s/cm2/A, which is also assumed if it states no unit."""
    stated = table.columns[name].unit
    unit = _FLAM if re.fullmatch("(flam)?", stated.strip().lower()) else parse_unit(stated)
    if unit is None or not unit.is_equivalent(_FLAM):
        raise InputError(f"the flux is in {stated!r}; it must be in erg/s/cm2/A or a multiple of it")
    return np.array(table.convert(name, table.number)) * unit.to(_FLAM)
