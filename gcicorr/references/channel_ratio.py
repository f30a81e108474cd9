"""The measured ratio of WFI's L1C to NFI's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.refine.overlap import RADII, ratio_gradient, ratio_slope
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu

_REACH_DAYS = 2.0
"""The pairs that are this much farther in time than the nearest one still count."""

_DRIFT_PER_DAY, _MOST_DRIFT = 0.002, 0.3
"""How the error grows with the time to the nearest pair. The mission's ratio has changed by 0.4 in months."""

_MAD_TO_SIGMA = 1.4826
"""The standard deviation of normal noise over its median absolute deviation. Astropy's takes no weights."""


class Tie(NamedTuple):
    """WFI over NFI at one date, apart from any offset.

    Attributes
    ----------
    ratio, error
        The ratio, and its relative 1-sigma error.
    dusk, north
        The shares by which it is higher on those sides of Earth.
    slope
        Its change with radius, as d ln(ratio) / d ln(radius). An offset takes up much of any such change.
    """

    ratio: float
    error: float
    dusk: float
    north: float
    slope: float


@dataclass(eq=False)
class ChannelRatio(FittedReference):
    """WFI over NFI, in each pair of L1C frames.

    Attributes
    ----------
    pairs
        Columns ``time`` (POSIX seconds), ``ratio``, its relative ``error``, NFI's ``offset`` in Rayleigh,
        and the ratio ``by_radius`` (at the radii of the extension RADII) and ``by_azimuth`` (in 16 sectors,
        from dusk through north).
    """

    kind = "channel_ratio"
    made_by = "channel_tie_fit"
    hint = "give 'gcicorr process --pipeline l1c_refine' NFI and WFI files of the same day"

    pairs: Mapping[str, np.ndarray]

    def at(self, time: datetime) -> Tie:
        """Return the weighted median of the pairs near a time. Their scatter and age add to its error."""
        days = np.abs(self.pairs["time"] - time.timestamp()) / 86400
        near = days <= days.min() + _REACH_DAYS
        ratios, errors = self.pairs["ratio"][near], self.pairs["error"][near]
        weights = 1 / (errors**2 + (_DRIFT_PER_DAY * days[near]) ** 2)

        def median(values: np.ndarray) -> float:
            return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

        ratio = median(ratios)
        scatter = _MAD_TO_SIGMA * median(np.abs(ratios / ratio - 1))
        # A pair's error is mostly that of the flat field and the PSF, which all pairs share.
        error = np.linalg.norm([median(errors), scatter, min(_DRIFT_PER_DAY * days.min(), _MOST_DRIFT)])
        gradients = np.array([ratio_gradient(row) for row in self.pairs["by_azimuth"][near]])
        slopes = np.array([ratio_slope(row) for row in self.pairs["by_radius"][near]])
        return Tie(ratio, float(error), median(gradients[:, 0]), median(gradients[:, 1]), median(slopes))

    def values_for(self, image: Footprint) -> dict[str, float]:
        tie = self.at(image.time)
        return {"ratio": tie.ratio, "error": 1 + tie.error}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        return cls(table_columns(hdus["PAIRS"]))

    def to_hdus(self) -> Iterable[Any]:
        return fits.PrimaryHDU(), table_hdu("PAIRS", self.pairs), table_hdu("RADII", {"radius": RADII})
