"""The images that analysis takes, and their unit."""

from datetime import datetime, timedelta
from os import PathLike
from typing import TypeAlias

from astropy import units as u
from astropy.nddata import CCDData

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame, as_frame
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, radiance_factor
from gcicorr.engine.files import read
from gcicorr.instrument import keywords

Image: TypeAlias = CCDData | str | PathLike[str]


def load(image: Image) -> Frame:
    """Return a frame of the caller's own: a copy of an image, or the first image of a file."""
    return read(image) if isinstance(image, str | PathLike) else as_frame(image)


def middle_time(frame: Frame) -> datetime:
    """Return the middle of a frame's exposure."""
    return keywords.start_time(frame.meta) + timedelta(seconds=keywords.exposure(frame.meta) / 2)


def to_rayleigh(ccd: Image) -> Frame:
    """Return a copy of an L1C image, with its uncertainty and layers, in `astropy.units.R`.

    The values are those of the product over 1e6. Astropy's Rayleigh is per steradian, so converting the
    result to photons/cm2/s/sr divides by 4 pi, as it must, and converting it to photons/cm2/s is an error.
    """
    frame = load(ccd)
    rayleigh_per_unit(frame)  # For its clear error, if the image is no radiance.
    return frame.convert_unit_to(u.R)


def rayleigh_per_unit(frame: Frame) -> float:
    """Return the Rayleigh in one of a frame's unit. Raise `InputError` if that is no radiance."""
    if not (factor := radiance_factor(frame.unit)):
        raise InputError(
            f"the image is in '{frame.unit}', which is not a radiance; calibrate it to L1C first"
        )
    return factor / PHOTONS_PER_RAYLEIGH
