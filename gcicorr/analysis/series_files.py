"""A time series as a CSV, ECSV or netCDF file, written a part at a time."""

import io
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import QTable

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.file import attribute, open_netcdf

_FORMAT_KEY, _FORMAT_VERSION = "gcicorr_time_series_format", 1

_HEADING = b"time,channel,filter,inner,outer,radius,azimuth,sector,pixels,mean,error,systematic,even_mean"
"""How a CSV file of ours begins. It has no other place for a mark, since ``Table.read`` must open it."""

_HEADER_BYTES = 16384

_FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that starts with one of these. After an apostrophe, it is text."""


def check_target(path: Path, *, overwrite: bool) -> None:
    """Raise `ConfigError` unless a series can be written to `path`. An earlier series may be replaced."""
    if path.suffix.lower() not in _WRITERS:
        raise ConfigError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    if path.is_dir():
        raise ConfigError(f"{path}: this is a folder, so the time series cannot be written")
    if path.exists() and not overwrite and not is_series(path):
        raise ConfigError(f"{path}: this is no time series of gcicorr's; give --overwrite to replace it")


def is_series(path: Path) -> bool:
    """Say whether `write_series` wrote a file."""
    try:
        if _WRITERS.get(path.suffix.lower()) is _write_netcdf:
            with open_netcdf(path) as dataset:
                return attribute(dataset, _FORMAT_KEY) is not None
        with path.open("rb") as file:
            start = file.read(_HEADER_BYTES)
    except (InputError, OSError):
        return False
    return start.startswith(_HEADING) or (start.startswith(b"# %ECSV") and _FORMAT_KEY.encode() in start)


def write_series(parts: Iterable[QTable], path: Path) -> bool:
    """Write tables of the same columns as one, in the format that the name implies.

    Returns
    -------
    bool
        False if there were none. No file is written then.
    """
    rest = iter(parts)
    if (first := next(rest, None)) is None:
        return False
    first.meta |= {_FORMAT_KEY: _FORMAT_VERSION, "gcicorr_version": __version__}
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as draft:
        _WRITERS[path.suffix.lower()](chain([first], rest), draft)
    return True


def _write_csv(parts: Iterator[QTable], path: Path) -> None:
    _write_text(map(_without_formulas, parts), path, "ascii.csv")


def _write_ecsv(parts: Iterator[QTable], path: Path) -> None:
    _write_text(parts, path, "ascii.ecsv")


def _write_text(parts: Iterator[QTable], path: Path, format: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            text = io.StringIO()
            part.write(text, format=format)
            lines = text.getvalue().splitlines(keepends=True)
            file.writelines(lines[-len(part) :] if number else lines)


def _without_formulas(part: QTable) -> QTable:
    for name in part.colnames:
        if isinstance(part[name], np.ndarray) and part[name].dtype.kind == "U":
            part[name] = [
                f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text for text in part[name]
            ]
    return part


def _write_netcdf(parts: Iterator[QTable], path: Path) -> None:
    """Write one variable for each column, along the dimension ``row``."""
    import netCDF4

    with netCDF4.Dataset(path, "w") as dataset:
        rows = dataset.createDimension("row", None)
        for part in parts:
            start = len(rows)
            if not start:
                dataset.setncatts(part.meta)
            for name, values, unit in _plain_columns(part):
                is_text = values.dtype.kind == "U"
                if not start:
                    variable = dataset.createVariable(name, str if is_text else values.dtype, ("row",))
                    variable.setncatts({"units": unit} if unit else {})
                dataset[name][start : start + len(part)] = values.astype(object) if is_text else values


def _plain_columns(part: QTable) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield the name, values and unit of each column, and the time again in a form that xarray decodes."""
    yield "time", part["time"].isot, ""
    since = part["time"].isot.astype("datetime64[ms]").astype(np.int64)
    yield "utc", since, "milliseconds since 1970-01-01T00:00:00"
    for name in part.colnames[1:]:
        yield name, np.asarray(part[name]), str(part[name].unit) if isinstance(part[name], u.Quantity) else ""


_WRITERS: dict[str, Callable[[Iterator[QTable], Path], None]] = {
    ".csv": _write_csv,
    ".ecsv": _write_ecsv,
    ".nc": _write_netcdf,
    ".nc4": _write_netcdf,
}
