"""Opening netCDF files. The library is not thread-safe, so every call to it is made under `LOCK`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.core.errors import InputError, naming

LOCK = threading.RLock()

_MAGIC = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    """Say whether a file starts as netCDF does."""
    try:
        return _start(path) in _MAGIC
    except OSError:
        return False


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Yield a dataset, with its faults turned into `InputError`. Use `values` to read a variable."""
    with LOCK, naming(path):
        import netCDF4

        try:
            if (start := _start(path)) not in _MAGIC:
                raise InputError("it is not a netCDF file" if start else "the file is empty")
        except OSError as error:
            raise InputError(f"the file cannot be read: {error.strerror}") from error
        try:
            with netCDF4.Dataset(Path(path).absolute()) as dataset:
                dataset.set_auto_maskandscale(False)
                _check_whole(dataset, Path(path))
                yield dataset
        except (OSError, RuntimeError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"the file is truncated or damaged ({cause})") from error


def attribute(owner: Any, *names: str) -> Any:
    """Return the first of these attributes that a variable or dataset has, in any letter case, or None."""
    present = {name.lower(): name for name in owner.ncattrs()}
    return next((owner.getncattr(present[name.lower()]) for name in names if name.lower() in present), None)


def values(variable: Any, where: Any = ...) -> np.ndarray:
    """Return a variable as floats, unpacked, with NaN for fill values. Its valid range is not applied."""
    import netCDF4

    stored = np.asarray(variable[where])
    if stored.dtype.kind not in "fiu":
        raise InputError(f"the variable '{variable.name}' does not hold numbers")
    fills = [attribute(variable, name) for name in ("_FillValue", "missing_value", "FILLVAL")]
    if fills[0] is None and stored.dtype.itemsize > 1:
        fills[0] = netCDF4.default_fillvals[stored.dtype.str[1:]]
    result = stored if stored.dtype.kind == "f" else stored.astype(float)
    for fill in fills:
        if np.asarray(fill).dtype.kind in "fiu" and not np.isnan(fill).all():
            result[np.isin(result, np.asarray(fill, result.dtype))] = np.nan
    scale, offset = attribute(variable, "scale_factor"), attribute(variable, "add_offset")
    return result if scale is None and offset is None else result * (scale or 1) + (offset or 0)


def strings(variable: Any) -> list[str]:
    """Return a variable of strings, or of rows of characters."""
    stored = np.atleast_1d(variable[...])
    if stored.dtype == "S1":
        stored = np.array([b"".join(row) for row in np.atleast_2d(stored)])
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in stored]


def _start(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(4)


def _check_whole(dataset: Any, path: Path) -> None:
    """Refuse a truncated file of the classic format, whose missing part the library would read as zeros."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        if (size := path.stat().st_size) < needed:
            raise InputError(f"the file is truncated: it has {size:,} bytes of at least {needed:,}")
