"""Opening netCDF files. The library is not thread-safe, so every call to it is made under `LOCK`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gcicorr.core.errors import InputError, naming
from gcicorr.io.netcdf.packing import attribute, values
from gcicorr.io.signatures import NETCDF_MAGIC, first_bytes, is_netcdf

__all__ = ["LOCK", "attribute", "is_netcdf", "open_netcdf", "values"]

LOCK = threading.RLock()


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Yield a dataset, with its faults turned into `InputError`. Use `values` to read a variable."""
    with LOCK, naming(path):
        import netCDF4

        try:
            if not (start := first_bytes(path)).startswith(NETCDF_MAGIC):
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


def _check_whole(dataset: Any, path: Path) -> None:
    """Refuse a truncated file of the classic format, whose missing part the library would read as zeros."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        if (size := path.stat().st_size) < needed:
            raise InputError(f"the file is truncated: it has {size:,} bytes of at least {needed:,}")
