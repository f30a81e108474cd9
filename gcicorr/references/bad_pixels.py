"""The user's own map of bad pixels."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError
from gcicorr.instrument import keywords
from gcicorr.io.fits.file import merged_header, open_fits, pixels, stated_type
from gcicorr.references.fitted import use_after
from gcicorr.references.user_image import UserImage

_MAX_BAD = 0.5
"""The fraction of bad pixels beyond which a map is taken to mark the good ones. The corners are 21%."""

_MIN_UNLABELLED = 64
"""The side below which an image of zeros and ones with no REFTYPE might be a PSF."""


class BadPixels(UserImage):
    """A FITS image on L1B's grid, in which any value but 0 marks a pixel that must not be used.

    ``REFTYPE = 'bad_pixels'`` identifies it. A map of only 0 and 1 is recognised without that. CHANNEL
    limits it to one camera, and USEAFTER gives the date from which it holds.

    Attributes
    ----------
    mask : (rows, cols) bool array
    """

    kind = "bad_pixels"
    _title = "bad-pixel map"
    _spellings = ("badpixels", "badpixel", "badpixelmap", "badpixelmask", "badpix", "bpm", "mask")

    def __init__(self, mask: ArrayLike, *, channel: str | None = None, time: datetime | None = None) -> None:
        values = np.asarray(mask)
        if values.ndim != 2 or values.dtype.kind not in "biuf":
            raise InputError("a bad-pixel map must be a 2-D array of numbers or booleans")
        self.mask, self.channel, self.time = values != 0, channel, time
        if (fraction := self.mask.mean()) > _MAX_BAD:
            raise InputError(f"the bad-pixel map marks {fraction:.0%} of the pixels; good pixels must be 0")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file calls itself a bad-pixel map, or is an image of only zeros and ones."""
        if stated := stated_type(path):
            return cls._is_named(stated)
        with suppress(InputError), open_fits(path) as hdus:
            values = pixels(cls._first_image(hdus))
            return min(values.shape) >= _MIN_UNLABELLED and bool(((values == 0) | (values == 1)).all())
        return False

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read the first image of a FITS file."""
        with open_fits(path) as hdus:
            hdu = cls._first_image(hdus)
            return cls._described(pixels(hdu, restore_zeros=False), merged_header(hdus, hdu))

    def matched_to(self, ccd: CCDData) -> Self:
        """Return the map, or refuse an image on another grid."""
        remedy = "give the map a CHANNEL if it is for the other camera, or one on this grid with"
        self._require_shape(self.mask.shape, ccd, f"{remedy} --override_bad_pixels")
        return self

    @classmethod
    def _described(cls, values: ArrayLike, header: fits.Header) -> Self:
        return cls(
            values, channel=keywords.channel(header) if "CHANNEL" in header else None, time=use_after(header)
        )
