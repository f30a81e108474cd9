"""The user's own flat field."""

import math
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError
from gcicorr.instrument import keywords
from gcicorr.io.fits.file import merged_header, open_fits, pixels, reference_type
from gcicorr.io.product import FORMAT_KEY, check_format
from gcicorr.references.fitted import use_after
from gcicorr.references.user_image import UserImage

_MAX_LEVEL = 2.0
"""A flat whose median is within this factor of 1 is taken as normalised."""

_MAX_CORRECTION = 10.0
"""A pixel whose response is this factor from 1 is dead, or outside the field."""


class FlatImage(UserImage):
    """A FITS image, on L1B's grid, of the response that L1B's own flat field left.

    ``REFTYPE = 'flat'`` identifies it, and it needs a CHANNEL. FILTER limits it to one filter, and USEAFTER
    gives the date from which it holds. One whose median is not between 0.5 and 2 is divided by that median.

    Attributes
    ----------
    response : (rows, cols) float32 array
        NaN where the flat has no usable value.
    """

    kind = "flat"
    max_age = math.inf
    hint = "add a FITS image with REFTYPE = 'flat' and CHANNEL by 'gcicorr caldb add --caldb DIR FILE'"
    _title = "flat field"
    _spellings = ("flat", "flatfield", "flatimage")

    def __init__(
        self,
        response: ArrayLike,
        *,
        channel: str | None = None,
        filter: str | None = None,
        time: datetime | None = None,
    ) -> None:
        values = np.asarray(response)
        if values.ndim != 2 or values.dtype.kind not in "iuf":
            raise InputError("a flat field must be a 2-D array of numbers")
        if (positive := values[np.isfinite(values) & (values > 0)]).size < values.size / 2:
            raise InputError("under half of the flat field is positive; it must be a response, near 1")
        level = float(np.median(positive))
        values = values.astype(np.float32) / (1 if 1 / _MAX_LEVEL < level < _MAX_LEVEL else level)
        self.response = np.where((values > 1 / _MAX_CORRECTION) & (values < _MAX_CORRECTION), values, np.nan)
        self.channel, self.filter, self.time = channel, filter, time

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read the first image of a FITS file. CHANNEL is required once the file calls itself a flat."""
        with open_fits(path) as hdus:
            hdu = cls._first_image(hdus)
            header = merged_header(hdus, hdu)
            check_format(header.get(FORMAT_KEY))
            if reference_type(hdus):
                keywords.channel(header)
            return cls._described(pixels(hdu), header)

    def matched_to(self, ccd: CCDData) -> Self:
        """Return the flat, or refuse an image on another grid."""
        remedy = "give one on this grid with --override_flat, or skip the slot flat_image"
        self._require_shape(self.response.shape, ccd, remedy)
        return self

    @classmethod
    def _described(cls, values: ArrayLike, header: fits.Header) -> Self:
        channel = keywords.channel(header) if "CHANNEL" in header else None
        filter_name = keywords.filter_name(header) if header.get("FILTER") else None
        return cls(values, channel=channel, filter=filter_name, time=use_after(header))
