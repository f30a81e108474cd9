"""The light above Earth's limb in a series of L1C images, on which each of them is centred."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.refine.centre import mean_dipole
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu
from gcicorr.references.solar_flux import DAY

_REACH_DAYS = 8.0
"""How far an image's neighbours lie. Over this, the orbit bends the trend by under 0.03 of WFI's pixel."""

_SAME_IMAGE = 1 / 1440
"""The days within which a row is the image itself, and no neighbour."""

_SAME_SCALE = 0.15
"""The relative difference in Earth's size beyond which an image has been rebinned, and is no neighbour."""


@dataclass(eq=False)
class CentreSeries(FittedReference):
    """Up to four images a day of each camera.

    Attributes
    ----------
    frames
        Columns ``time`` (POSIX seconds), ``channel``, ``pixels_per_radius``, and ``cells``, which are those
        of `gcicorr.algorithms.refine.centre.limb_cells`.
    """

    kind = "centre_series"
    made_by = "centre_fit"
    hint = "give 'gcicorr process --pipeline l1c_refine' L1C files of several days"

    frames: Mapping[str, np.ndarray]

    def neighbours(
        self, channel: str, time: datetime, pixels_per_radius: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells of the other images near a time, and their days from it."""
        days = (self.frames["time"] - time.timestamp()) / DAY
        near = (self.frames["channel"] == channel) & (abs(days) > _SAME_IMAGE) & (abs(days) < _REACH_DAYS)
        if pixels_per_radius:
            near &= abs(self.frames["pixels_per_radius"] / pixels_per_radius - 1) < _SAME_SCALE
        return self.frames["cells"][near].astype(float), days[near]

    def values_for(self, image: Footprint) -> dict[str, np.ndarray]:
        cells, days = self.neighbours(image.channel, image.time)
        return {"dipole": 1 + mean_dipole(cells, days)} if len(days) > 1 else {}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        return cls(table_columns(hdus["FRAMES"]))

    def to_hdus(self) -> Iterable[Any]:
        return fits.PrimaryHDU(), table_hdu("FRAMES", self.frames)
