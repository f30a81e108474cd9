"""The pixel grid on which a PSF is given, as its header tells it."""

import re
from typing import NamedTuple, Self

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

from gcicorr.core.errors import CalibrationWarning, InputError, warn
from gcicorr.core.units import parse_unit
from gcicorr.geometry.camera import Camera
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated

SAME_SCALE = 0.03
"""Pixel scales this close are one grid: a nominal scale is rounded, and the focal length is refitted."""

_OVERSAMPLING = ("OVERSAMP", "OVERSAMPLING", "OVERSMPL", "OVSAMP", "OSAMP", "DET_SAMP")
_PIXEL_SCALE = ("PIXSCALE", "PIXELSCL", "PIXSCL")
_ARCSEC = float(u.rad.to(u.arcsec))


class Sampling(NamedTuple):
    """A PSF's grid.

    Attributes
    ----------
    oversampling
        Its samples across one pixel of the detector.
    step
        The distance between its samples in arcseconds, if that is stated.
    source
        The keyword that states `step`.
    """

    oversampling: float = 1.0
    step: float | None = None
    source: str = _PIXEL_SCALE[0]

    @classmethod
    def from_header(cls, header: fits.Header) -> Self:
        """Return the grid of OVERSAMP, and PIXSCALE or a WCS. Raise `InputError` if they make no sense."""
        key = next((key for key in _OVERSAMPLING if key in header), None)
        oversampling = keywords.number(header, key) if key else 1.0
        if not 1 <= oversampling <= 100:
            raise InputError(f"{key} = {oversampling:g}; the samples across a pixel must be from 1 to 100")
        if (stated := _stated_step(header)) is None:
            return cls(oversampling)
        step, source = stated
        if step.unit != u.pix:
            return cls(oversampling, float(step.to_value(u.arcsec)), source)
        if key and step.value != 1 and abs(step.value * oversampling - 1) > SAME_SCALE:
            raise InputError(f"{key} and {source} disagree on how finely the PSF is sampled")
        return cls(oversampling if key else 1 / float(step.value))

    @property
    def pixel_scale(self) -> float | None:
        """The side of the detector's pixel in arcseconds, if it is stated."""
        return self.step and self.step * self.oversampling

    def factor_to(self, pixel_scale: float | None) -> float:
        """Return an image's pixel, given in arcseconds, over the detector's; 1 if either is unknown."""
        if self.step is None or pixel_scale is None:
            return 1.0
        # Beside OVERSAMP, some files give the samples' scale and some the detector's.
        factors = pixel_scale / self.step / np.array([self.oversampling, 1])
        return 1.0 if np.abs(factors - 1).min() < SAME_SCALE else float(factors[0])

    def cards(self) -> list[tuple[str, float | None, str]]:
        """Return the cards for a kernel that has been brought to the detector's pixels."""
        is_certain = self.step and self.oversampling == 1  # See `factor_to`.
        return [(_PIXEL_SCALE[0], self.step, "[arcsec] Side of a pixel")] if is_certain else []


def image_pixel_scale(ccd: CCDData) -> float | None:
    """Return the side of an image's pixels in arcseconds; None if it has no celestial WCS."""
    return if_stated(lambda wcs: Camera(wcs, ccd.shape).scale * _ARCSEC, ccd.wcs)


def _stated_step(header: fits.Header) -> tuple[u.Quantity, str] | None:
    """Return the distance between samples, as an angle or in detector pixels, and its keyword."""
    if key := next((key for key in _PIXEL_SCALE if key in header), None):
        named = re.search(r"\b(deg|arcmin|mas\b)", header.comments[key].lower())
        unit = u.Unit(named[1]) if named else u.arcsec
        return (value * unit, key) if (value := abs(keywords.number(header, key))) else None
    if "PSF_SAMP" in header:  # As PSFEx writes it.
        return (value * u.pix, "PSF_SAMP") if (value := abs(keywords.number(header, "PSF_SAMP"))) else None
    return _wcs_step(header)


def _wcs_step(header: fits.Header) -> tuple[u.Quantity, str] | None:
    """Return what `_stated_step` does, from CDELT or a CD matrix."""

    def read(name: str, default: float) -> float:
        return keywords.number(header, name) if name in header else default

    if any(f"CD{i}_{j}" in header for i in "12" for j in "12"):
        key, matrix = "CD1_1", np.array([[read(f"CD{i}_{j}", 0) for j in "12"] for i in "12"])
    else:
        key, matrix = "CDELT1", np.array([[read(f"PC{i}_{j}", i == j) for j in "12"] for i in "12"], float)
        matrix *= [[read("CDELT1", 1)], [read("CDELT2", read("CDELT1", 1))]]
    along_x, along_y = np.linalg.norm(matrix, axis=0)
    stated = str(header.get("CUNIT1") or "").strip()
    if not along_x * along_y or (np.allclose([along_x, along_y], 1) and stated in ("", "deg")):
        return None  # The default of FITS, which says nothing.
    if abs(along_x / along_y - 1) > SAME_SCALE:
        raise InputError(
            f"the PSF's samples are not square (by {key} and the other WCS keywords); resample it"
        )
    unit = u.pix if stated.lower().startswith(("pix", "px")) else parse_unit(stated) if stated else u.deg
    if unit is None or not (unit == u.pix or unit.is_equivalent(u.deg)):
        cause = f"the PSF's CUNIT1 = {stated!r} is no angle, so its scale cannot be compared with an image's"
        warn(CalibrationWarning(f"{cause}; state OVERSAMP if it is finer than the detector's grid"))
        return None
    return np.sqrt(along_x * along_y) * unit, key
