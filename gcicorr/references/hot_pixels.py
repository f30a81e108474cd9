"""The hot and dead pixels that persist over a month's frames."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu


class HotPixels(FittedReference):
    """The pixels of L1B that a hot or dead pixel of the detector falls on, from `time` onward.

    Its file has a table PIXELS, with the zero-based columns ``x`` and ``y``, and ``hot`` (1, or 0 if dead).

    Attributes
    ----------
    shape
        The image's (rows, cols).
    hot, dead : (N,) int arrays
        Flat indices into it.
    frames
        The number of frames that were searched.
    """

    kind = "hot_pixels"
    made_by = "hot_pixel_fit"
    hint = "run 'gcicorr process' on a few days of frames"

    def __init__(
        self,
        shape: tuple[int, ...],
        hot: np.ndarray,
        dead: np.ndarray,
        *,
        channel: str,
        time: datetime,
        frames: int,
    ) -> None:
        self.shape, self.hot, self.dead, self.frames = shape, hot, dead, frames
        self.channel, self.time = channel, time

    @property
    def places(self) -> np.ndarray:
        """The flat indices of both kinds of pixel."""
        return np.concatenate([self.hot, self.dead])

    def change_since(self, earlier: Self, image: Footprint) -> float:
        """Return the fraction of the image's pixels that only one of the two lists has."""
        if self.shape != earlier.shape:
            return np.inf
        return len(np.setxor1d(self.places, earlier.places)) / float(np.prod(self.shape))

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        """Make the reference from its file's HDUs."""
        header, table = hdus[0].header, table_columns(hdus["PIXELS"])
        shape = header["ROWS"], header["COLUMNS"]
        places, is_hot = np.ravel_multi_index((table["y"], table["x"]), shape), table["hot"] != 0
        return cls(
            shape,
            places[is_hot],
            places[~is_hot],
            channel=keywords.channel(header),
            time=dates.parse(header["USEAFTER"]),
            frames=header["NFRAMES"],
        )

    def to_hdus(self) -> Iterable[Any]:
        """Return the HDUs of its file."""
        header = fits.Header({"CHANNEL": self.channel, "USEAFTER": self.time and dates.to_text(self.time)})
        header.update(ROWS=self.shape[0], COLUMNS=self.shape[1], NFRAMES=self.frames)
        y, x = np.array(np.unravel_index(self.places, self.shape), np.int32)
        is_hot = (np.arange(len(x)) < len(self.hot)).astype(np.int16)
        return fits.PrimaryHDU(header=header), table_hdu("PIXELS", {"x": x, "y": y, "hot": is_hot})
