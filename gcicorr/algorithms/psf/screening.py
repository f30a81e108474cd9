"""Finding the frames whose blur is not the camera's own, as from jitter or a passing defocus."""

import numpy as np

from gcicorr.algorithms.psf.shape import minor_width
from gcicorr.algorithms.psf.stamps import OFFSETS
from gcicorr.priors.instrument import InstrumentPriors

MIN_FRAMES = 3
"""Fewer frames cannot outvote each other."""

_WIDTH_NOISE = 1.2
"""The relative error of a star's width from its moments, over the noise of a pixel in units of its peak."""

_STAR_SCATTER = 0.04
"""The relative scatter of such widths in one frame, from blends and from the pixels' phase."""


def star_width(images: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """Measure the width of one frame's stars across their trail. The arguments are as in `Stamps`.

    Returns
    -------
    width, error : float
        The median full width at half maximum in pixels, and its relative error. NaN without stars.
    """
    if not len(images):
        return np.nan, np.nan
    widths = [minor_width(each.astype(float), OFFSETS) for each in images]
    error = np.hypot(_WIDTH_NOISE * np.median(np.asarray(noise, float)), _STAR_SCATTER) / np.sqrt(len(images))
    # Of two middle stars the narrower counts, since a blend can only widen one.
    return float(np.quantile(widths, 0.5, method="lower")), float(error)


def odd_widths(widths: np.ndarray, errors: np.ndarray, priors: InstrumentPriors) -> np.ndarray:
    """Compare each frame's width, shape (frames,), with the median, given their relative errors.

    Returns
    -------
    ndarray, shape (frames,)
        Each width over the median, if that is significant and large; else 1, as it is for a NaN.
    """
    if (known := np.isfinite(widths)).sum() < MIN_FRAMES:
        return np.ones(len(widths))
    ratios = widths / np.quantile(widths[known], 0.5, method="lower")
    limit = np.maximum(priors.significance * errors, np.log(priors.max_blur_ratio))
    return np.where(np.abs(np.log(ratios)) > limit, ratios, 1)
