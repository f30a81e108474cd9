"""Opening netCDF files. The library is not thread-safe, so every call to it is made under `LOCK`."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gcicorr.core.errors import InputError, naming
from gcicorr.io.netcdf.packing import attribute, values
from gcicorr.io.signatures import NETCDF_MAGIC, first_bytes, is_netcdf

__all__ = ["LOCK", "FileInUseError", "attribute", "is_netcdf", "open_netcdf", "values"]

LOCK = threading.RLock()

_IN_USE = "the file is locked, since another program has it open for writing; close it there, and try again"
_WINDOWS_IN_USE = (32, 33)  # A violation of sharing, and of a lock.


class FileInUseError(InputError):
    """A file is locked by a program that may be changing it. Nothing is known to be wrong with it."""


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Yield a dataset, with its faults turned into `InputError`. Use `values` to read a variable."""
    with LOCK, naming(path):
        import netCDF4

        try:
            if not (start := first_bytes(path)).startswith(NETCDF_MAGIC):
                raise InputError("it is not a netCDF file" if start else "the file is empty")
        except OSError as error:
            if getattr(error, "winerror", None) in _WINDOWS_IN_USE:
                raise FileInUseError(_IN_USE) from error
            raise InputError(f"the file cannot be read: {error.strerror}") from error
        try:
            with netCDF4.Dataset(Path(path).absolute()) as dataset:
                dataset.set_auto_maskandscale(False)
                _check_whole(dataset, Path(path))
                yield dataset
        except (OSError, RuntimeError, UnicodeError) as error:
            _check_lock(Path(path))
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"the file is truncated or damaged ({cause})") from error


def _check_lock(path: Path) -> None:
    """Raise `InputError` if HDF5 cannot have its lock on a file. It reports that as it does damage."""
    if sys.platform == "win32" or os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() in ("FALSE", "0"):
        return
    import fcntl

    with suppress(FileNotFoundError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileInUseError(_IN_USE) from None
        except OSError as error:
            cause = f"the file system refuses locks ({error.strerror})"
            raise InputError(f"{cause}; set HDF5_USE_FILE_LOCKING=FALSE to read without them") from None


def _check_whole(dataset: Any, path: Path) -> None:
    """Refuse a truncated file of the classic format, whose missing part the library would read as zeros."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
        if (size := path.stat().st_size) < needed:
            raise InputError(f"the file is truncated: it has {size:,} bytes of at least {needed:,}")
