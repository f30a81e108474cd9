"""A time series as a CSV, ECSV or netCDF file, written a part at a time.

A netCDF file holds it twice. Its root has a variable for each column, along ``row``. A group for each camera
has the same values on axes of time, ring and sector.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable

from gcicorr._version import __version__
from gcicorr.analysis.columns import description
from gcicorr.analysis.curves.asymmetry import RATIOS
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.outputs import format_key
from gcicorr.analysis.tables import TEXT_SUFFIXES, netcdf_unit, write_text
from gcicorr.io.netcdf.conventions import add_bounds, add_time, add_variable, describe, new_netcdf

KIND, _VERSION = "time_series", 2

_OF_THE_GRID = ("time", "channel", "inner", "outer", "azimuth", "sector")
"""The columns that the groups and their axes stand for."""

_OF_AN_IMAGE = re.compile(
    "filter|origin|spoiled|file|index(_.*)?|quality|reasons|settings|exposure|solar_flux|sun_distance|"
    "phase_function|lag_index"
)

_OF_A_BIN = ("lag", "lag_error", "lag_correlation")

_CHUNK_VALUES = 4096


def write_series(
    parts: Iterable[QTable], grid: BinGrid, path: Path, credit: Mapping[str, Any] | None = None
) -> bool:
    """Write tables of the same columns as one, in the format that the name implies.

    Returns
    -------
    bool
        False if there were none. No file is written then.
    """
    rest = iter(parts)
    if (first := next(rest, None)) is None:
        return False
    first.meta |= {format_key(KIND): _VERSION, "gcicorr_version": __version__}
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() in TEXT_SUFFIXES:
        write_text(chain([first], rest), path)
        return True
    comment = "The group of each camera holds the same values on axes of time, ring and sector."
    title = "Light curves of rings and sectors about Earth"
    with new_netcdf(path, KIND, title, credit, layout=comment, **first.meta) as dataset:
        _write_netcdf(dataset, chain([first], rest), grid)
    return True


def _write_netcdf(dataset: Any, parts: Iterator[QTable], grid: BinGrid) -> None:
    rows, stamps = dataset.createDimension("row", None), []
    for part in parts:
        start = len(rows)
        part = QTable({"time": part["time"].isot} | {name: part[name] for name in part.colnames[1:]})
        for name in part.colnames:
            _append(dataset, name, ("row",), start, np.asarray(part[name]), netcdf_unit(part, name))
        for channel in sorted(set(part["channel"])):
            group = dataset.groups.get(channel) or _new_group(dataset, channel, grid)
            _add_to_group(group, part[part["channel"] == channel], grid)
        stamps.append(
            [np.asarray(part[name][:: len(grid)]).copy() for name in ("time", "exposure", "channel")]
        )
    times, exposures, channels = map(np.concatenate, zip(*stamps, strict=True))
    add_time(
        dataset, np.repeat(times.astype("M8[ms]"), len(grid)), np.repeat(exposures, len(grid)), "utc", "row"
    )
    for channel, group in dataset.groups.items():
        add_time(group, times[channels == channel], exposures[channels == channel])


def _new_group(dataset: Any, channel: str, grid: BinGrid) -> Any:
    group = dataset.createGroup(channel)
    group.createDimension("time", None)
    add_variable(group, "ring", ["ring"], grid.radii, "Radius halfway between the ring's edges", u.R_earth)
    add_bounds(group, "ring", grid.edges[:-1], grid.edges[1:])
    add_variable(group, "sector", ["sector"], grid.names, description("sector"))
    add_variable(group, "azimuth", ["sector"], np.degrees(grid.azimuths), description("azimuth"), u.deg)
    return group


def _add_to_group(group: Any, rows: QTable, grid: BinGrid) -> None:
    start = len(group.dimensions["time"])
    for name in (name for name in rows.colnames if name not in _OF_THE_GRID):
        if name in _OF_A_BIN:
            if not start:
                values = np.asarray(rows[name][: len(grid)]).reshape(grid.shape)
                add_variable(
                    group, name, ["ring", "sector"], values, description(name), netcdf_unit(rows, name)
                )
            continue
        axes = 1 if _OF_AN_IMAGE.fullmatch(name) else 2 if name.startswith(tuple(RATIOS)) else 3
        cube = np.asarray(rows[name]).reshape(-1, *grid.shape)
        values = (cube[:, 0, 0], cube[:, :, 0], cube)[axes - 1]
        _append(group, name, ("time", "ring", "sector")[:axes], start, values, netcdf_unit(rows, name))


def _append(group: Any, name: str, axes: tuple[str, ...], start: int, values: np.ndarray, unit: Any) -> None:
    """Write values from `start` along a variable's first axis. The variable is made at the first call."""
    is_text = values.dtype.kind == "U"
    values = values.astype(object if is_text else np.int8 if values.dtype == bool else values.dtype)
    if name not in group.variables:
        chunks = (max(_CHUNK_VALUES // np.size(values[0]), 1), *values.shape[1:])
        options = {} if is_text else {"compression": "zlib", "complevel": 1}
        variable = group.createVariable(
            name, str if is_text else values.dtype, axes, chunksizes=chunks, chunk_cache=2**17, **options
        )
        describe(variable, description(name), unit)
    group[name][start : start + len(values)] = values
