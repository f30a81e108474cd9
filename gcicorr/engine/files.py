"""Reading and writing single images, in whichever format."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.io import registry as astropy_registry
from astropy.nddata import NDData, fits_ccddata_reader, fits_ccddata_writer

from gcicorr.core.assessed import verdict_of
from gcicorr.core.errors import ConfigError, InputError, InputWarning, naming, warn
from gcicorr.core.frame import Frame, as_frame, as_frame_to_write
from gcicorr.core.verdict import Verdict
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument import keywords
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.file import FileInUseError
from gcicorr.io.netcdf.mission import parse_name, parse_version
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.io.product import FORMAT_KEY
from gcicorr.io.reader import Reader

NETCDF_SUFFIXES = (".nc", ".nc4")


def read(path: str | PathLike[str], index: int | None = None) -> Frame:
    """Read one image from a FITS file, a daily netCDF file, or a format that a plugin adds.

    Parameters
    ----------
    path
        The file. ``day.nc[1]`` names the second image of a daily file, here and wherever a file is taken.
    index
        Which image of a daily file, from 0. The default is the first, with a warning if there are more.

    Returns
    -------
    Frame
        The image, of shape (rows, cols) and in the file's unit, with its mask, uncertainty, DQ and layers.
    """
    file, named = split_index(Path(path).expanduser())
    if named is not None and index not in (None, named):
        raise ConfigError(f"{path}: the name says image {named}, and index says {index}")
    index = index if named is None else named
    with naming(file):
        reader = reader_for(file)
        image = reader.read(file, index or 0)
        if index is None and (count := _image_count(reader, file)) > 1:
            advice = f"name one as {file.name}[0] to [{count - 1}]"
            warn(InputWarning(f"{file} holds {count} images, and only the first was read; {advice}"))
    return image if isinstance(image, Frame) else as_frame(image)


def split_index(path: Path) -> tuple[Path, int | None]:
    """Return the file and the index of ``day.nc[1]``, or None. A file of that very name comes first."""
    match = re.fullmatch(r"(.+)\[ *(-?[0-9]{1,9}) *\]", path.name, re.DOTALL)
    return (path.with_name(match[1]), int(match[2])) if match and not os.path.lexists(path) else (path, None)


def write(
    image: NDData,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    compress: bool = False,
    data_version: str | None = None,
) -> None:
    """Write an image with its mask, uncertainty, DQ and layers: as netCDF to a .nc file, else as FITS.

    Parameters
    ----------
    overwrite
        Replace even a file that gcicorr did not write, or that holds several images. A refined image never
        replaces one of the mission's own files.
    compress
        Make the file several times smaller, by rounding values to an eighth of their uncertainty or less.
        Open such a FITS file with `gcicorr.read`; `CCDData.read` opens only the default.
    data_version
        What a netCDF file states as its version, such as ``"1.3"``. The default is that in its name.
    """
    file, frame = Path(path).expanduser(), as_frame_to_write(image)
    version = None if data_version is None else parse_version(data_version)
    if keywords.is_set(frame.meta.get("REFINED")) and is_official(file):
        raise ConfigError(f"{file}: this is one of the mission's files, which a refined image never replaces")
    if file.exists() and not overwrite and len(images := product_headers(file) or ()) != 1:
        reason = f"it holds {len(images)} images" if images else "gcicorr did not write this file"
        raise ConfigError(f"{file}: {reason}; pass overwrite=True to replace it")
    file.parent.mkdir(parents=True, exist_ok=True)
    frame.meta.remove("GCIHASH", ignore_missing=True)
    if file.suffix.lower() in NETCDF_SUFFIXES:
        write_daily([frame], file, compress=compress, version=version)
    else:
        write_fits(frame, file, compress=compress)


def reader_for(path: Path) -> Reader:
    """Return the first reader that recognises a file. The built-in ones are asked first."""
    if not path.is_file():
        raise InputError("it is a folder" if path.is_dir() else "no such file")
    readers = [offer.value() for offer in registry().all("reader")]
    for reader in readers:
        if reader.recognises(path):
            return reader
    raise InputError(f"not an image file of a known format ({', '.join(reader.name for reader in readers)})")


def stated_verdict(header: fits.Header) -> Verdict | None:
    """Return the verdict on an image that is L1C, or in which a step has found something."""
    return verdict_of(header) if keywords.level(header) == "L1C" or "GCIQUAL" in header else None


def is_image_file(path: Path) -> bool:
    """Say whether any reader recognises a file."""
    try:
        return reader_for(path) is not None
    except InputError:
        return False


def product_headers(path: Path) -> list[fits.Header] | None:
    """Return the header of each image of a file, or None if gcicorr did not write the file.

    A file that another program holds locked raises `FileInUseError`: it may well be ours.
    """
    try:
        headers = reader_for(path).headers(path)
    except FileInUseError:
        raise
    except (InputError, OSError):
        return None
    ours = [header for header in headers if not isinstance(header, Exception) and FORMAT_KEY in header]
    return ours if ours and len(ours) == len(headers) else None


def is_official(path: Path) -> bool:
    """Say whether a file is one of the mission's own: it has a mission name, and gcicorr did not write it."""
    return parse_name(path) is not None and path.is_file() and not is_ours(path)


def is_ours(path: Path) -> bool:
    """Say whether gcicorr wrote a file."""
    return product_headers(path) is not None


def _image_count(reader: Reader, path: Path) -> int:
    """Return the number of images in a file. A reader that cannot list them takes files of one."""
    return 1 if reader.name == "fits" or type(reader).headers is Reader.headers else len(reader.headers(path))


def _read_method(source: Any, index: int | None = None, **options: Any) -> Frame:
    """Serve ``Frame.read``: as `read`, or with astropy's own options as `CCDData.read`."""
    with _as_path(source) as path:
        if not options:
            return read(path, index)
        image = Frame(fits_ccddata_reader(path, **options))
        # The flags and layers belong to a product's own image, and to none of its other HDUs.
        if FORMAT_KEY in image.meta:
            whole = read(path, 0)
            if np.array_equal(whole.data, image.data, equal_nan=True):
                image.flags, image.layers, image.ancillary = whole.dq, whole.layers, whole.ancillary
                image.tables = whole.tables
        return as_frame(image)


@contextmanager
def _as_path(source: Any) -> Iterator[Path]:
    """Yield the path of a file that astropy has opened to tell its format, or that of a stream's copy."""
    name = source if isinstance(source, str | PathLike) else getattr(source, "name", None)
    if name and isinstance(name, str | PathLike):
        yield Path(name)
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "stream").write_bytes(source.read())
        yield copy


def _write_method(form: str, frame: Frame, target: Any, overwrite: bool = False, **options: Any) -> None:
    """Serve ``frame.write``: as `write`, or through `Frame.to_hdu` to an open file or with astropy's options.

    As everywhere in astropy, no file is replaced without `overwrite`.
    """
    is_path = isinstance(target, str | PathLike)
    if (form == "netcdf") != (is_path and _is_netcdf_name("write", target)):
        raise ConfigError(f"{target}: netCDF, and nothing else, is written to a name that ends in .nc")
    astropys_options = sorted(options.keys() - {"compress", "data_version"})
    if form == "netcdf" and astropys_options:
        raise ConfigError(f"{target}: {astropys_options[0]} is an option for FITS, not for netCDF")
    if form == "fits" and (astropys_options or not is_path or frame.ndim != 2):
        fits_ccddata_writer(frame, target, overwrite=overwrite, **options)
    elif not overwrite and Path(target).expanduser().exists():
        raise FileExistsError(f"{target} already exists; pass overwrite=True to replace it")
    else:
        write(frame, target, overwrite=overwrite, **options)


def _is_netcdf_name(origin: str, path: str | PathLike[str] | None, *args: Any, **options: Any) -> bool:
    return path is not None and Path(path).suffix.lower() in NETCDF_SUFFIXES


for _format, _identifier in (("fits", fits.connect.is_fits), ("netcdf", _is_netcdf_name)):
    astropy_registry.register_reader(_format, Frame, _read_method, force=True)
    astropy_registry.register_writer(_format, Frame, partial(_write_method, _format), force=True)
    astropy_registry.register_identifier(_format, Frame, _identifier, force=True)
