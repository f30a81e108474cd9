"""Telling which kind of reference a file is, or else what keeps it from being one."""

from pathlib import Path

from gcicorr.core.errors import InputError, did_you_mean, naming
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.file import is_fits, is_image, merged_header, open_fits, reference_type
from gcicorr.io.netcdf.file import is_netcdf, open_netcdf
from gcicorr.io.text import read_text
from gcicorr.references.base import Reference

_COLUMNS = (
    "a solar flux has the columns time and line_center_flux, or is a LISIRD download; a responsivity table "
    "has channel, filter, wavelength and responsivity"
)
_FOR_PROCESS = "give exposures to 'gcicorr process'"


def read_reference(path: Path) -> Reference:
    """Return a file as the kind of reference that its contents show it to be, or raise `InputError`."""
    with naming(path):
        if not path.is_file():
            raise InputError("the folder holds no file" if path.is_dir() else "no such file")
        kinds = [offer.value for offer in registry().all("reference")]
        for kind in kinds:
            if kind.recognises(path):
                return kind.read(path)
        raise InputError(f"not recognised as a reference: {_why_not(path, [kind.kind for kind in kinds])}")


def _why_not(path: Path, kinds: list[str]) -> str:
    """Return what a sound file lacks. A damaged or oversized one raises its own error, which is the cause."""
    if is_fits(path):
        return _why_not_fits(path, kinds)
    if is_netcdf(path):
        with open_netcdf(path):
            return f"the only netCDF reference is LASP's Lyman-alpha composite; {_FOR_PROCESS}"
    if not read_text(path).strip():
        return "the file is empty"
    return f"no line is the heading of a known table: {_COLUMNS}"


def _why_not_fits(path: Path, kinds: list[str]) -> str:
    with open_fits(path) as hdus:
        if stated := reference_type(hdus):
            return f"its REFTYPE is '{stated}'. {did_you_mean(stated, kinds)}"
        if (image := next(filter(is_image, hdus), None)) is None:
            return f"it has no REFTYPE, no image and no known table: {_COLUMNS}"
        header = merged_header(hdus, image)
    if "EXPTIME" in header and "FILTER" in header:
        return f"it is an exposure, with no REFTYPE; {_FOR_PROCESS}"
    channel = "" if "CHANNEL" in header else " and CHANNEL = 'NFI' or 'WFI'"
    return f"the image has no REFTYPE. If it is a PSF, add REFTYPE = 'psf'{channel} to its header"
