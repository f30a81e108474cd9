"""Telling FITS from netCDF by a file's first bytes, whatever its name."""

import gzip
import zlib
from pathlib import Path
from typing import IO, cast

FITS_MAGIC = b"SIMPLE"
NETCDF_MAGIC = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")

_GZIP_MAGIC = b"\x1f\x8b"


def is_fits(path: Path) -> bool:
    """Say whether a file starts as FITS does, under gzip or not."""
    try:
        with open_unzipped(path) as file:
            return file.read(len(FITS_MAGIC)) == FITS_MAGIC
    except (OSError, EOFError, zlib.error):
        return False


def is_netcdf(path: Path) -> bool:
    """Say whether a file starts as netCDF does."""
    try:
        return first_bytes(path).startswith(NETCDF_MAGIC)
    except OSError:
        return False


def first_bytes(path: Path) -> bytes:
    """Return as much of a file's start as tells its format."""
    with open(path, "rb") as file:
        return file.read(8)


def open_unzipped(path: Path) -> IO[bytes]:
    """Return a file that is open for reading, through gzip if it starts as gzip does."""
    return cast(IO[bytes], gzip.open(path) if first_bytes(path).startswith(_GZIP_MAGIC) else open(path, "rb"))
