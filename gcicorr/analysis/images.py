"""The images that analysis takes, and their unit."""

from os import PathLike

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame, as_frame
from gcicorr.core.units import RAYLEIGH
from gcicorr.engine.files import read
from gcicorr.io.wcs import restore_keywords

Image = CCDData | str | PathLike[str]


def load(image: Image) -> Frame:
    """Return a frame of the caller's own: a copy of an image, or the first image of a file."""
    frame = read(image) if isinstance(image, str | PathLike) else as_frame(image)
    restore_keywords(frame.meta, frame.wcs)
    return frame


def to_rayleigh(ccd: Image) -> Frame:
    """Return a copy of an L1C image, with its uncertainty and layers, in `astropy.units.R`.

    The values are those of the product over 1e6. Astropy's Rayleigh is per steradian, so converting the
    result to photons/cm2/s/sr divides by 4 pi, as it must, and converting it to photons/cm2/s is an error.
    """
    frame = load(ccd)
    factor, sigma = np.float32(rayleigh_per_unit(frame)), frame.sigma
    frame.uncertainty, frame.unit = None, u.R
    for array in (frame.data, *frame.layers.values()):
        array *= factor
    if sigma is not None:
        frame.sigma = sigma * factor
    for key in {"SYSADD", "BKGLEVEL"} & set(frame.meta):
        frame.meta[key] *= float(factor)
    if "BUNIT" in frame.meta:
        frame.meta["BUNIT"] = "R"
    return frame


def rayleigh_per_unit(frame: Frame) -> float:
    """Return the Rayleigh in one of a frame's unit. Raise `InputError` if that is no radiance."""
    for rayleigh in (RAYLEIGH, u.R):
        if frame.unit.is_equivalent(rayleigh):
            return float(frame.unit.to(rayleigh))
    raise InputError(f"the image is in '{frame.unit}', which is not a radiance; calibrate it to L1C first")
