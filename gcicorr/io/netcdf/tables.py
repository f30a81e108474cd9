"""The tables of each image, such as STARS, in a daily file.

A column is a variable ``<table>_<column>`` on time and the table's entries, padded to the day's longest
table, so that selecting images in xarray keeps each with its rows. ``table_<table>`` has, as JSON, each
image's number of rows, columns and metadata.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.extensions import plain_columns
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.conventions import add_variable
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.packing import holds_text


def write_tables(dataset: Any, images: Sequence[Mapping[str, Table]]) -> None:
    """Write the tables of every image of a day."""
    for name in dict.fromkeys(name for tables in images for name in tables):
        record = mission.TABLE_PREFIX + mission.legal_name(name)
        layouts = [""] * len(images)
        variables: dict[str, dict[int, Column]] = defaultdict(dict)
        for index, tables in enumerate(images):
            if name in tables:
                columns = plain_columns(name, tables[name])
                layouts[index] = _layout(name, tables[name], columns)
                for column in columns:
                    variables[_variable_name(name, column.name)][index] = column
        meaning = f"The number of rows, the columns and the metadata of each image's {name} table, as JSON"
        add_variable(dataset, record, ["time"], layouts, meaning)
        length = max(1, *(len(tables[name]) for tables in images if name in tables))
        for variable, own in variables.items():
            first, dtype = next(iter(own.values())), np.result_type(*(each.dtype for each in own.values()))
            padded = np.full((len(images), length), {"f": np.nan, "U": ""}.get(dtype.kind, 0), dtype)
            for index, column in own.items():
                padded[index, : len(column)] = column
            meaning = first.description or f"The column {first.name} of the {name} table"
            about = {mission.TABLE_ATTRIBUTE: name}
            add_variable(dataset, variable, ["time", f"{record}_entry"], padded, meaning, first.unit, **about)


def read_tables(day: Day, index: int) -> dict[str, Table]:
    """Return an image's tables. One that has lost a variable is left out, with a warning."""
    tables = {}
    for record, variable in day.dataset.variables.items() if day.is_ours else ():
        if record.startswith(mission.TABLE_PREFIX) and holds_text(variable) and variable.ndim < 2:
            try:
                if text := day.texts(record)[index]:
                    layout = json.loads(text)
                    columns = [_column(day, index, layout, about) for about in layout["columns"]]
                    tables[layout["name"]] = Table(columns, meta=layout["meta"])
            except (ValueError, KeyError, TypeError, IndexError):
                warn(InputWarning(f"the table in '{record}' is incomplete or damaged, and was left out"))
    return tables


def _variable_name(table: str, column: str) -> str:
    name = mission.legal_name(f"{table}_{column}")
    return f"{mission.TABLE_PREFIX}column_{name}" if mission.is_reserved(name) else name


def _layout(name: str, table: Table, columns: Sequence[Column]) -> str:
    described = [
        {
            "name": each.name,
            "dtype": each.dtype.str[1:],
            "unit": None if each.unit is None else str(each.unit),
            "description": each.description,
        }
        for each in columns
    ]
    layout = {"name": name, "rows": len(table), "columns": described, "meta": dict(table.meta)}
    return json.dumps(
        layout, default=lambda value: value.item() if isinstance(value, np.generic) else str(value)
    )


def _column(day: Day, index: int, layout: dict[str, Any], about: dict[str, Any]) -> Column:
    variable = day.dataset.variables[_variable_name(layout["name"], about["name"])]
    place = day.time_axis(variable)
    values = np.asarray(
        variable[tuple(index if axis == place else slice(None) for axis in range(variable.ndim))]
    )
    if len(values) < layout["rows"]:
        raise IndexError(layout["rows"])
    unit = None if about["unit"] is None else u.Unit(about["unit"], parse_strict="silent")
    values = values[: layout["rows"]].astype(about["dtype"])
    return Column(values, about["name"], unit=unit, description=about["description"])
