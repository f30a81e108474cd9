"""The point-spread function of a channel."""

from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError
from gcicorr.core.frame import as_header
from gcicorr.io import dates, keywords
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.file import is_image, merged_header, open_fits, pixels, reference_type, stated_type
from gcicorr.io.product import FORMAT_KEY, FORMAT_VERSION, check_format
from gcicorr.references.base import Reference

MAX_OFFSET = 1.5
"""How far, in pixels, the core of a PSF may lie from the middle of its array."""

_ON_PIXEL = 0.25


class Psf(Reference):
    """A PSF on the detector's pixel grid.

    Attributes
    ----------
    kernel
        Read-only float64 with unit sum and an odd number of rows and columns, centred on its middle pixel.
    """

    kind = "psf"
    hint = (
        "add a FITS image of it, with REFTYPE = 'psf' and CHANNEL, by 'gcicorr caldb add --caldb DIR FILE', "
        "or pass --override_psf=FILE"
    )

    def __init__(
        self,
        kernel: ArrayLike,
        *,
        channel: str | None = None,
        time: datetime | None = None,
        standin: bool = False,
    ) -> None:
        self.kernel = _centred(_checked(kernel))
        self.kernel.flags.writeable = False
        self.channel, self.time, self.standin = channel, time, standin

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is FITS with ``REFTYPE = 'psf'``."""
        return stated_type(path) == cls.kind

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a FITS image. CHANNEL is required once the file calls itself a PSF."""
        with open_fits(path) as hdus:
            if (kind := reference_type(hdus)) not in (None, cls.kind):
                raise InputError(f"it is a {kind} reference, not a PSF")
            if (hdu := next(filter(is_image, hdus), None)) is None:
                raise InputError("the file holds no image")
            header = merged_header(hdus, hdu)
            check_format(header.get(FORMAT_KEY))
            if kind is None and "EXPTIME" in header and "FILTER" in header:
                raise InputError("it is an exposure, not a PSF: it has no REFTYPE = 'psf'")
            if kind and FORMAT_KEY not in header:
                keywords.channel(header)
            return cls._described(pixels(hdu), header)

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make a PSF from an array, an astropy kernel, a CCDData or an image HDU."""
        if isinstance(value, NDData):
            return cls._described(value.data, as_header(value.meta))
        if isinstance(value, fits.PrimaryHDU | fits.ImageHDU):
            return cls._described(value.data, value.header)
        if isinstance(value, list | tuple) or hasattr(value, "__array__"):
            return cls(value)
        return super().from_object(value)

    def write(self, path: Path) -> None:
        """Write the kernel as a FITS image."""
        stated = {
            "REFTYPE": self.kind,
            "CHANNEL": self.channel,
            "USEAFTER": self.time and dates.to_text(self.time),
            "STANDIN": self.standin,
            FORMAT_KEY: FORMAT_VERSION,
        }
        header = fits.Header({key: value for key, value in stated.items() if value})
        with atomic_path(Path(path)) as partial:
            fits.PrimaryHDU(self.kernel.copy(), header).writeto(partial)

    @classmethod
    def _described(cls, kernel: ArrayLike, header: fits.Header) -> Self:
        try:
            time = dates.parse(str(header["USEAFTER"])) if header.get("USEAFTER") else None
        except InputError as error:
            raise InputError(f"USEAFTER = {error}") from None
        channel = keywords.channel(header) if "CHANNEL" in header else None
        return cls(kernel, channel=channel, time=time, standin=keywords.is_set(header.get("STANDIN")))


def _checked(values: ArrayLike) -> np.ndarray:
    try:
        kernel = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the PSF is not an array of numbers") from None
    if kernel.ndim != 2:
        raise InputError(f"the PSF has {kernel.ndim} dimensions, not 2")
    if not np.isfinite(kernel).all():
        raise InputError("the PSF has NaN or infinite pixels")
    if kernel.sum() <= 0:
        raise InputError(f"the PSF's sum is {kernel.sum():g}; it must be positive")
    return kernel


def _centred(kernel: np.ndarray) -> np.ndarray:
    """Give a kernel an odd size on both axes with its core in the middle, and unit sum."""
    for axis in (0, 1):
        lines = np.moveaxis(kernel, axis, 0)
        profile = np.clip(lines - lines.max() / 4, 0, None).sum(axis=1)
        offset = float(np.average(np.arange(len(lines)), weights=profile)) - (len(lines) - 1) / 2
        if abs(offset) > MAX_OFFSET:
            raise InputError(
                f"the PSF's core is {abs(offset):.1f} pixels from the middle of its array; centre it"
            )
        kernel = np.moveaxis(lines if len(lines) % 2 else _made_odd(lines, offset), 0, axis)
    total = kernel.sum()
    return np.ascontiguousarray(kernel if abs(total - 1) < 1e-12 else kernel / total)


def _made_odd(lines: np.ndarray, offset: float) -> np.ndarray:
    """Add a row. A core on one of the two middle rows stays as it is; one between them is resampled."""
    if abs(offset) > _ON_PIXEL:
        return np.pad(lines, ((0, 1) if offset > 0 else (1, 0), (0, 0)))
    # Cubic interpolation at half a pixel keeps the second moment, which a mean of two rows would widen.
    padded = np.pad(lines, ((2, 2), (0, 0)))
    return (9 * (padded[1:-2] + padded[2:-1]) - padded[:-3] - padded[3:]) / 16
