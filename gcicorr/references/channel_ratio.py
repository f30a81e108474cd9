"""The measured ratio of WFI's L1C to NFI's."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.refine.overlap import RADII
from gcicorr.algorithms.scene.channel_ratio import ratio_gradient, ratio_slope
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu
from gcicorr.references.solar_flux import DAY

_REACH_DAYS = 2.0
"""The pairs that are this much farther in time than the nearest one still count."""

_MIN_PAIRS = 3
"""The nearest pairs that always count, so that one bad image is outvoted."""

_SAME_SCENE = 2 * 3600.0
"""The seconds within which the two cameras see the same state of a storm."""


class Tie(NamedTuple):
    """WFI over NFI at one date, apart from any offset.

    Attributes
    ----------
    ratio, error
        The ratio, and its relative 1-sigma error.
    dusk, north
        The fractions by which it is higher on those sides of Earth.
    slope
        Its change with radius, as d ln(ratio) / d ln(radius). An offset takes up much of any such change.
    own_error
        The part of `error` that is not the same at other dates.
    """

    ratio: float
    error: float
    dusk: float
    north: float
    slope: float
    own_error: float = 0.0

    @property
    def shared_error(self) -> float:
        """The part of `error` that is the same at all dates."""
        return float(np.sqrt(max(self.error**2 - self.own_error**2, 0)))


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

    def at(self, time: datetime, priors: RefinePriors | None = None) -> Tie:
        """Return the weighted median of the pairs near a time. Their scatter and age add to its error."""
        priors = priors or RefinePriors()
        days = np.abs(self.pairs["time"] - time.timestamp()) / DAY
        nearest = days <= days.min() + _REACH_DAYS
        near = nearest | (days <= np.sort(days)[:_MIN_PAIRS][-1])
        ratios, errors = self.pairs["ratio"][near], self.pairs["error"][near]
        # A far pair says less, but no pair may outweigh two others.
        weights = 1 / (np.median(errors) ** 2 + (priors.ratio_drift * days[near]) ** 2)
        if len(weights) >= _MIN_PAIRS:
            weights = np.minimum(weights, 0.9 * (weights.sum() - weights.max()))

        def median(values: np.ndarray) -> float:
            return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

        ratio = median(ratios)
        scatter = MAD_TO_SIGMA * median(np.abs(ratios / ratio - 1))
        # If the nearest pairs were outvoted, they may yet be right: the ratio may have changed.
        outvoted = np.median(self.pairs["ratio"][nearest]) / ratio - 1
        drift = min(priors.ratio_drift * days.min(), priors.max_ratio_drift)
        own = math.hypot(scatter / np.sqrt(len(ratios)), outvoted, drift)
        # A pair's error is mostly that of the flat field and the PSF, which all pairs share.
        error = math.hypot(median(errors), scatter, own)
        dusk, north = np.transpose([ratio_gradient(row) for row in self.pairs["by_azimuth"][near]])
        slopes = np.array([ratio_slope(row, RADII) for row in self.pairs["by_radius"][near]])
        return Tie(ratio, error, median(dusk), median(north), median(slopes), own)

    def usual_pair(self, time: datetime, priors: RefinePriors) -> datetime | None:
        """Return the time of a pair within two hours, if its ratio is that of the pairs at other times."""
        apart = np.abs(self.pairs["time"] - time.timestamp())
        if (then := apart < _SAME_SCENE).all() or not then.any():
            return None
        others, row = {name: column[~then] for name, column in self.pairs.items()}, np.argmin(apart)
        usual = ChannelRatio(others).at(time, priors).ratio
        is_usual = abs(self.pairs["ratio"][row] / usual - 1) < priors.max_jump
        return datetime.fromtimestamp(self.pairs["time"][row], UTC) if is_usual else None

    def values_for(self, image: Footprint, priors: RefinePriors | None = None) -> dict[str, float]:
        """Return the ratio at the image's time, and its error."""
        tie = self.at(image.time, priors)
        return {"ratio": tie.ratio, "error": 1 + tie.error}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        return cls(table_columns(hdus["PAIRS"]))

    def to_hdus(self) -> Iterable[Any]:
        return fits.PrimaryHDU(), table_hdu("PAIRS", self.pairs), table_hdu("RADII", {"radius": RADII})
