"""The loss of gain in the middle of WFI's field, as its off-nadir frames show it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from gcicorr.algorithms.flat.burn_in import GRID, RINGS, common_loss
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu

_NEAREST = 8
"""The frames that count for a date: about two months of weekly slews."""


@dataclass(eq=False)
class BurnIn(FittedReference):
    """The dip that each off-nadir frame has where nadir images have Earth.

    Attributes
    ----------
    frames
        Columns ``time`` (POSIX seconds), and the fractional ``loss`` with its ``error`` in each ring.
    """

    kind = "burn_in"
    made_by = "burn_in_fit"
    hint = "give 'gcicorr process' or 'gcicorr run burn_in_fit' off-nadir WFI frames"

    frames: Mapping[str, np.ndarray]

    def loss(self, time: datetime, priors: InstrumentPriors | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return tangent radii in Earth radii, and the fraction of the gain that is surely lost at each."""
        near = np.argsort(np.abs(self.frames["time"] - time.timestamp()), kind="stable")[:_NEAREST]
        loss = common_loss(
            self.frames["loss"][near], self.frames["error"][near], priors or InstrumentPriors()
        )
        return GRID.radii[: RINGS + 1], np.append(loss, 0)

    def values_for(self, image: Footprint) -> Mapping[str, ArrayLike]:
        return {"loss": 1 + self.loss(image.time)[1]}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        return cls(table_columns(hdus["FRAMES"]))

    def to_hdus(self) -> Iterable[Any]:
        edges = {"radius": GRID.edges[: RINGS + 1]}
        return fits.PrimaryHDU(), table_hdu("FRAMES", self.frames), table_hdu("EDGES", edges)
