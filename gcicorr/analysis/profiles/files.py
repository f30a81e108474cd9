"""A mean profile as a CSV, ECSV or netCDF file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

from gcicorr._version import __version__
from gcicorr.analysis.columns import description
from gcicorr.analysis.outputs import format_key
from gcicorr.analysis.profiles.mean import KIND
from gcicorr.analysis.tables import TEXT_SUFFIXES, netcdf_unit, write_text
from gcicorr.io.netcdf.conventions import add_bounds, add_variable, new_netcdf

_VERSION = 1


def write_profile(table: QTable, path: Path, credit: Mapping[str, Any] | None = None) -> None:
    """Write a table of `mean_profile` in the format that the name implies."""
    table.meta |= {format_key(KIND): _VERSION, "gcicorr_version": __version__}
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() in TEXT_SUFFIXES:
        write_text([table], path)
        return
    with new_netcdf(path, KIND, "Mean radial profile of the exosphere", credit, **table.meta) as dataset:
        for name in table.colnames:
            values, unit = np.asarray(table[name]), netcdf_unit(table, name)
            add_variable(dataset, name, ["radius"], values, description(name), unit)
        add_bounds(dataset, "radius", table["inner"], table["outer"])
