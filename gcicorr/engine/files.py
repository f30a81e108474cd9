"""Reading and writing single images, in whichever format."""

from os import PathLike
from pathlib import Path

from astropy.nddata import NDData

from gcicorr.core.errors import ConfigError, InputError, naming
from gcicorr.core.frame import Frame, as_frame
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.mission import parse_name
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.io.product import FORMAT_KEY
from gcicorr.io.reader import Reader

NETCDF_SUFFIXES = (".nc", ".nc4")


def read(path: str | PathLike[str], index: int | None = None) -> Frame:
    """Read one image from a FITS file, a daily netCDF file, or a format that a plugin adds.

    Parameters
    ----------
    index
        Which image of a daily file, from 0. The default is the first.
    """
    file = Path(path).expanduser()
    with naming(file):
        image = reader_for(file).read(file, index or 0)
    return image if isinstance(image, Frame) else as_frame(image)


def write(image: NDData, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write an image with its mask, uncertainty, DQ and layers: as netCDF to a .nc file, else as FITS.

    A file that gcicorr did not write, or that holds several images, is replaced only with `overwrite`.
    """
    file = Path(path).expanduser()
    if file.exists() and not overwrite and len(images := product_fingerprints(file) or ()) != 1:
        reason = f"it holds {len(images)} images" if images else "gcicorr did not write this file"
        raise ConfigError(f"{file}: {reason}; pass overwrite=True to replace it")
    file.parent.mkdir(parents=True, exist_ok=True)
    frame = as_frame(image)
    frame.meta.remove("GCIHASH", ignore_missing=True)
    if file.suffix.lower() in NETCDF_SUFFIXES:
        write_daily([frame], file)
    else:
        write_fits(frame, file)


def reader_for(path: Path) -> Reader:
    """Return the first reader that recognises a file. The built-in ones are asked first."""
    if not path.is_file():
        raise InputError("it is a folder" if path.is_dir() else "no such file")
    readers = [offer.value() for offer in registry().all("reader")]
    for reader in readers:
        if reader.recognises(path):
            return reader
    raise InputError(f"not an image file of a known format ({', '.join(reader.name for reader in readers)})")


def is_image_file(path: Path) -> bool:
    """Say whether any reader recognises a file."""
    try:
        return reader_for(path) is not None
    except InputError:
        return False


def product_fingerprints(path: Path) -> list[str] | None:
    """Return what each image of a file was made from, or None if gcicorr did not write the file."""
    try:
        headers = reader_for(path).headers(path)
    except (InputError, OSError):
        return None
    ours = [header for header in headers if not isinstance(header, Exception) and FORMAT_KEY in header]
    return [header.get("GCIHASH", "") for header in ours] if ours and len(ours) == len(headers) else None


def is_official(path: Path) -> bool:
    """Say whether a file is one of the mission's own: it has a mission name, and gcicorr did not write it."""
    return parse_name(path) is not None and path.is_file() and not is_ours(path)


def is_ours(path: Path) -> bool:
    """Say whether gcicorr wrote a file."""
    return product_fingerprints(path) is not None
