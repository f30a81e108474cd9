"""The all-sky images in an IPH map's file."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.errors import InputError
from gcicorr.geometry.frames import from_ecliptic, to_angles, to_ecliptic
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.references.fitted import native

_LARGEST_COUNT = 2**24
"""The largest whole number that float32, in which the planes are read, holds exactly."""

_TILE_ROWS = 100
_ABOUT_WCS = (
    "Columns and rows are ecliptic longitude and latitude (J2000). Astropy",
    "would read ELON/ELAT as RA/Dec, up to 23 degrees off, so the main WCS",
    "gives the same grid in ICRS. WCS(header, key='E') is the ecliptic one:",
    "use its pixel_to_world_values, not its pixel_to_world.",
)


def icrs_wcs(grid: SkyGrid) -> WCS:
    """Describe the ecliptic grid as an oblique plate carree in ICRS, which every FITS reader gets right."""
    # At longitude 180 itself both equators cross, and wcslib then ignores the tilt between them.
    lon, rows = 180 - grid.resolution / 4, grid.shape[0]
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.radesys = ["RA---CAR", "DEC--CAR"], "ICRS"
    wcs.wcs.cdelt, wcs.wcs.crpix = [grid.resolution] * 2, [rows + 0.25, (rows + 1) / 2]
    wcs.wcs.crval = to_angles(from_ecliptic(lon, 0))
    pole_lon, pole_lat = to_ecliptic(np.array([0.0, 0.0, 1.0]))
    wcs.wcs.lonpole, wcs.wcs.latpole = pole_lon - lon, pole_lat
    wcs.wcs.set()
    return wcs


def plane_hdu(name: str | None, plane: np.ndarray, unit: str, step: float | None = None) -> Any:
    """Return an all-sky image with its WCS: the primary HDU if it has no `name`.

    With a `step` it is rounded to that and Rice-compressed. The rounding is ours, since astropy's own
    falls back on gzip for an empty tile, and gzip stamps the time into the file.
    """
    grid = SkyGrid(180 / len(plane))
    header = icrs_wcs(grid).to_header() + grid.wcs.to_header(key="E")
    header["WCSNAMEE"], header["BUNIT"] = "ecliptic", unit
    for key in ("MJDREF", "MJDREFE"):
        header.remove(key, ignore_missing=True, remove_all=True)
    for line in _ABOUT_WCS:
        header["COMMENT"] = line
    if not step:
        data = plane.astype(np.float32)
        return fits.ImageHDU(data, header, name) if name else fits.PrimaryHDU(data, header)
    step = max(step, float(np.nanmax(np.abs(plane))) / _LARGEST_COUNT)
    counts = np.rint(plane / np.float32(step))
    blank = int(np.nanmin(counts)) - 1  # Near the data, since Rice's code pays for every jump.
    counts = np.where(np.isnan(counts), blank, counts).astype(np.int32)
    tile = (min(_TILE_ROWS, len(plane)), plane.shape[1])
    hdu = fits.CompImageHDU(counts, header, name, compression_type="RICE_1", tile_shape=tile)
    hdu.header["BSCALE"], hdu.header["BZERO"], hdu.header["BLANK"] = step, 0.0, blank
    return hdu


def read_plane(hdus: fits.HDUList, name: str | int) -> np.ndarray:
    """Return an image of a file that was opened without scaling, read-only and NaN where it is blank."""
    if (isinstance(name, str) and name not in hdus) or np.ndim(hdus[name].data) != 2:
        raise InputError(f"the IPH map has no {name or 'primary'} image")
    header, stored = hdus[name].header, hdus[name].data
    if stored.dtype.kind == "f" and "BSCALE" not in header:
        return native(stored)
    scale, zero = np.float32(header.get("BSCALE", 1)), np.float32(header.get("BZERO", 0))
    plane = stored.astype(np.float32) * scale + zero
    plane[stored == header.get("BLANK")] = np.nan
    plane.flags.writeable = False
    return plane
