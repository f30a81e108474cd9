"""Tables as CSV or ECSV, written a part at a time, and their columns as netCDF wants them."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import QTable

from gcicorr.analysis.columns import RADII, description
from gcicorr.core.units import RAYLEIGH
from gcicorr.engine.files import NETCDF_SUFFIXES
from gcicorr.io.atomic import atomic_path

TEXT_SUFFIXES = (".csv", ".ecsv")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *NETCDF_SUFFIXES)

_FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that starts with one of these. After an apostrophe, it is text."""


def write_text(parts: Iterable[QTable], path: Path) -> None:
    """Write tables of the same columns as one, in CSV or ECSV as the name implies."""
    form = path.suffix.lower().removeprefix(".")
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            text = io.StringIO()
            (_for_spreadsheets(part) if form == "csv" else _described(part)).write(
                text, format=f"ascii.{form}"
            )
            lines = text.getvalue().splitlines(keepends=True)
            file.writelines(lines[-len(part) :] if number else lines)


def netcdf_unit(table: QTable, name: str) -> u.UnitBase | None:
    """Return a column's unit as `conventions.describe` takes it: a Rayleigh is 1e6 photons/cm2/s there."""
    unit = u.R_earth if name in RADII else getattr(table[name], "unit", None)
    return unit / u.R * RAYLEIGH if unit is not None and u.R in unit.bases else unit


def _described(part: QTable) -> QTable:
    part = part.copy(copy_data=False)
    for name in part.colnames:
        if name != "time":
            part[name].info.description = description(name)
    return part


def _for_spreadsheets(part: QTable) -> QTable:
    """Return the table with no text that is a formula, and with logicals as 1 and 0 for all readers."""
    part = part.copy(copy_data=False)
    for name in part.colnames:
        if isinstance(part[name], np.ndarray) and part[name].dtype.kind == "U":
            texts = part[name].tolist()
            part[name] = [f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text for text in texts]
        elif isinstance(part[name], np.ndarray) and part[name].dtype == bool:
            part[name] = part[name].astype(int)
    return part
