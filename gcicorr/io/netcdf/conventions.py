"""Writing netCDF by the conventions of CF and ISTP. Every netCDF file of gcicorr is described here."""

import errno
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from gcicorr._version import __version__
from gcicorr.core.errors import InputError
from gcicorr.core.units import RAYLEIGH, parse_unit
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.credit import MISSION, SIMULATED, SOFTWARE, merge_credit
from gcicorr.io.netcdf.file import LOCK, attribute, is_netcdf, open_netcdf

NOTICE = "This is not an official product of the Carruthers mission. It was made by gcicorr."

BOUNDS_DIMENSION = "bounds"
"""The dimension, of length 2, along which a variable holds the two ends of each cell."""

_TIME_UNITS = "milliseconds since 1970-01-01T00:00:00"
_MAX_CATDESC, _MAX_FIELDNAM, _MAX_LABLAXIS = 120, 50, 20  # ISTP's limits, in characters
_SHARED_WITH_BOUNDS = ("units", "UNITS", "calendar", "TIME_BASE", "TIME_SCALE")
_SOURCE_PREFIX = "gcicorr_"
_SPELLINGS = {
    **dict.fromkeys((u.photon, u.pix), ""),
    **dict.fromkeys((u.DN, u.adu, u.ct), "count"),
    u.deg: "degree",
    u.arcmin: "arc_minute",
    u.arcsec: "arc_second",
    u.AA: "angstrom",
    u.percent: "percent",
    u.AU: "au",
    **{unit: unit.name for unit in (u.km, u.m, u.cm, u.nm, u.s, u.ms, u.min, u.h, u.d, u.sr, u.rad, u.nT)},
}
"""What UDUNITS calls each unit. It has no photon or pixel, and takes ``R`` and ``ph`` for other units."""


@contextmanager
def new_netcdf(
    path: Path, product: str, title: str, credit: Mapping[str, Any] | None = None, **attributes: Any
) -> Iterator[Any]:
    """Yield an empty dataset, which gets its global attributes and replaces `path` when the block ends.

    Parameters
    ----------
    product
        A short name for the kind of file, such as ``density``.
    title
        What it holds, in one line.
    credit
        The inputs' attributes, from `credit.merge_credit`. A dictionary may still be filled inside the block.
    attributes
        Further global attributes, such as the format's version. They replace any of the same name.
    """
    import netCDF4

    with atomic_path(path) as partial, writing(partial), netCDF4.Dataset(partial.absolute(), "w") as dataset:
        yield dataset
        describe_file(dataset, path, product, title, credit or {}, **attributes)


def add_variable(
    dataset: Any,
    name: str,
    dimensions: Sequence[str],
    values: ArrayLike,
    description: str,
    unit: u.UnitBase | str | None = None,
    **attributes: Any,
) -> Any:
    """Write a variable of numbers, logicals or text, and return it. Dimensions are made as needed.

    The other arguments are those of `describe`. The unit of a Quantity need not be given.
    """
    array = np.asarray(values)
    is_text = array.dtype.kind in "UO"
    array = array.astype(object if is_text else np.int8 if array.dtype == bool else array.dtype, copy=False)
    for dimension, size in zip(dimensions, array.shape, strict=True):
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    is_axis = tuple(dimensions) == (name,)  # CF allows an axis no missing value.
    variable = dataset.createVariable(
        name,
        str if is_text else array.dtype,
        tuple(dimensions),
        fill_value=np.nan if array.dtype.kind == "f" and not is_axis else None,
    )
    describe(variable, description, getattr(values, "unit", None) if unit is None else unit, **attributes)
    variable[tuple(map(slice, array.shape)) or ...] = array
    return variable


def add_bounds(dataset: Any, name: str, lower: ArrayLike, upper: ArrayLike) -> None:
    """Write ``<name>_bounds``, the two ends of each cell of a variable, in that variable's unit."""
    variable = dataset[name]
    ends = np.stack([np.asarray(lower), np.asarray(upper)], axis=-1).astype(variable.dtype)
    if BOUNDS_DIMENSION not in dataset.dimensions:
        dataset.createDimension(BOUNDS_DIMENSION, 2)
    bounds = dataset.createVariable(f"{name}_bounds", ends.dtype, (*variable.dimensions, BOUNDS_DIMENSION))
    bounds[: len(ends)] = ends
    meaning = f"The two ends of each cell of {name}"
    shared = {key: variable.getncattr(key) for key in _SHARED_WITH_BOUNDS if key in variable.ncattrs()}
    bounds.setncatts(_istp_attributes(bounds, meaning, "support_data") | {"long_name": meaning} | shared)
    variable.bounds = bounds.name


def add_time(
    dataset: Any, middles: Any, exposures: ArrayLike, name: str = "time", dimension: str | None = None
) -> Any:
    """Write the middle of each exposure with its bounds, in a form that xarray decodes, and return it.

    Parameters
    ----------
    middles
        In UTC: an astropy Time, or an array of datetime64 or of ISO texts.
    exposures
        Their lengths, in seconds.
    dimension
        The default is `name`, which makes the variable an axis.
    """
    times = middles.utc.isot if hasattr(middles, "isot") else middles
    counts = np.atleast_1d(times).astype("datetime64[ms]").astype(np.int64)
    variable = add_variable(
        dataset,
        name,
        (dimension or name,),
        counts,
        "Middle of the exposure, in UTC",
        standard_name="time",
        calendar="standard",
        units=_TIME_UNITS,
        UNITS="ms",
        VAR_TYPE="support_data",
        TIME_BASE="1970",
        TIME_SCALE="UTC",
        BIN_LOCATION=0.5,
    )
    half = np.rint(u.Quantity(exposures, u.s).to_value(u.ms) / 2).astype(np.int64)
    add_bounds(dataset, name, counts - half, counts + half)
    return variable


def describe(
    variable: Any, description: str, unit: u.UnitBase | str | None = None, **attributes: Any
) -> None:
    """Give a variable the attributes of CF and ISTP.

    Parameters
    ----------
    unit
        An astropy unit, or text that astropy reads; None for a pure number or text. ``units`` is then spelt
        for UDUNITS, and ISTP's ``UNITS`` for people.
    attributes
        Further attributes. They replace any of the same name.
    """
    role = "metadata" if variable.dtype is str else "data"
    about = _istp_attributes(variable, description, "support_data" if _is_axis(variable) else role)
    unit = u.Unit("" if unit is None else unit)
    about |= {"units": udunits(unit), "UNITS": "Rayleigh" if unit == RAYLEIGH else str(unit) or " "}
    about |= {"long_name": description, **attributes}
    if about["VAR_TYPE"] == "data":
        kind = {1: "time_series", 2: "spectrogram"}.get(
            variable.ndim, "image" if variable.ndim else "no_plot"
        )
        about.setdefault("DISPLAY_TYPE", kind)
    variable.setncatts(about)


def describe_file(
    dataset: Any,
    path: Path,
    product: str,
    title: str,
    credit: Mapping[str, Any],
    *,
    notice: str = NOTICE,
    **attributes: Any,
) -> None:
    """Give a finished dataset its global attributes, and tie each variable to its axes.

    `notice` is the first line of ``TEXT``. The other arguments are those of `new_netcdf`. No attribute holds
    the time of writing, so the same inputs give the same bytes.
    """
    software = f"gcicorr {__version__}"
    inherited = merge_credit(
        [{"TEXT": with_origin(notice, credit)}, credit, {"history": f"{software}: {title}"}]
    )
    own = {
        "Conventions": "CF-1.8",
        "title": title,
        "Descriptor": "GCI>GeoCoronal Imager",
        "Data_type": f"{product}>{title}",
        "Data_version": "1",
        "Logical_source": _SOURCE_PREFIX + product,
        "Logical_source_description": title,
        "Logical_file_id": path.stem.encode(errors="replace").decode(),
        "Generated_by": software,
        SOFTWARE: software,
    }
    dataset.setncatts(MISSION | inherited | own | attributes)
    axes = {name for name, variable in dataset.variables.items() if _is_axis(variable)}
    for variable in dataset.variables.values():
        if "VAR_TYPE" in variable.ncattrs() and not _is_axis(variable):
            first = 0 if variable.dimensions[:1] == ("time",) else 1
            ties = {f"DEPEND_{n}": axis for n, axis in enumerate(variable.dimensions, first) if axis in axes}
            variable.setncatts({key: axis for key, axis in ties.items() if key not in variable.ncattrs()})


def with_origin(notice: str, credit: Mapping[str, Any]) -> str:
    """Return a notice, after a warning if any input was simulated."""
    return f"{SIMULATED}, not flight data. " * (SIMULATED in credit) + notice


def result_kind(path: Path) -> str | None:
    """Return the `product` of a file that `new_netcdf` wrote, or None for any other file."""
    with suppress(InputError):
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                return result_kind_of(dataset)
    return None


def result_kind_of(dataset: Any) -> str | None:
    """Return `result_kind` for a file that is open."""
    source = str(attribute(dataset, "Logical_source"))
    return source.removeprefix(_SOURCE_PREFIX) if source.startswith(_SOURCE_PREFIX) else None


def udunits(unit: u.UnitBase) -> str:
    """Return a unit as UDUNITS spells it: ``1e6 cm-2 s-1`` for `RAYLEIGH`, and ``1`` for a pure number."""
    if isinstance(unit, u.UnrecognizedUnit):
        return str(unit)
    scale, words = unit.scale, []
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base == u.R_earth:
            scale, parts = scale * EARTH_RADIUS_KM**power, [(u.km, 1)]
        elif base in _SPELLINGS:
            parts = [(base, 1)]
        else:
            plain = base.decompose()
            scale, parts = scale * plain.scale**power, list(zip(plain.bases, plain.powers, strict=True))
        for part, times in parts:
            if word := _SPELLINGS.get(part, part.name):
                words.append(word if power * times == 1 else f"{word}{power * times}")
    factor = min((f"{scale:.10g}", np.format_float_scientific(scale, 9, trim="-", exp_digits=1)), key=len)
    return (
        " ".join(
            [factor.replace("+", "")] * (scale != 1) + sorted(words, key=lambda word: ("-" in word, word))
        )
        or "1"
    )


def stated_unit(variable: Any) -> str | None:
    """Return a variable's ``units``; or its ``UNITS``, which tells more, if they are one unit spelt twice."""
    units, twin = attribute(variable, "units"), attribute(variable, "UNITS")
    meant = parse_unit(str(twin)) if twin and twin != units else None
    return twin if meant is not None and udunits(meant) == units else units


@contextmanager
def writing(partial: Path) -> Iterator[None]:
    """Hold the library's lock, and turn its errors, which give no cause, into the system's."""
    with LOCK:
        try:
            yield
        except (RuntimeError, OSError) as error:
            if "NetCDF" not in str(error) and getattr(error, "filename", None) != str(partial.absolute()):
                raise
            with partial.open("ab") as file:
                file.write(bytes(2**20))
            raise OSError(errno.EIO, f"the netCDF file could not be written ({error})") from error


def _is_axis(variable: Any) -> bool:
    return variable.dimensions == (variable.name,)


def _istp_attributes(variable: Any, description: str, role: str) -> dict[str, Any]:
    """Return what ISTP requires of every variable. The valid range is all that the type can hold."""
    about: dict[str, Any] = {
        "CATDESC": description[:_MAX_CATDESC],
        "FIELDNAM": variable.name[:_MAX_FIELDNAM],
        "VAR_TYPE": role,
    }
    if len(description) > _MAX_CATDESC:
        about["VAR_NOTES"] = description
    if variable.dtype is str:
        return about | {"FORMAT": "A80", "FILLVAL": " "}
    number = variable.dtype.type
    if variable.dtype.kind == "f":
        form, low, high, fill = "E14.6", -np.finfo(number).max, np.finfo(number).max, np.nan
    else:
        low, high = np.iinfo(number).min, np.iinfo(number).max
        form = f"I{len(str(high)) + 1}"
        low, high, fill = (low + 1, high, low) if low else (low, high - 1, high)
    limits = {"VALIDMIN": number(low), "VALIDMAX": number(high), "FILLVAL": number(fill)}
    return about | {"LABLAXIS": variable.name[:_MAX_LABLAXIS], "FORMAT": form} | limits
