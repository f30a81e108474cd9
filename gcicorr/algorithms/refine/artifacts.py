"""Find what is left of stars, hot pixels and particle tracks in an image that has been deblurred.

Deblurring makes a star as sharp as a hot pixel, and makes a hot pixel ring, so no PSF describes either.
They are found as what stands far out of the scatter: against the next pixels, or in a small aperture.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.filters import block_mean, box_sum, enlarge
from gcicorr.algorithms.refine.scene import sparse_sample

_TRAIL_APERTURE = 7
"""The side, in pixels, of the aperture for trailed stars. That for points is 3."""

_TAIL_SHARE, _TAIL_SIGMAS = 0.97, 2.17
"""The quantile of absolute values that sets the scatter, and where it lies in normal noise. A denoiser leaves
heavy tails, so a lower quantile would take thousands of its spikes for defects."""

_TROUGH_BLOCK, _OVER_TROUGH = 8, 2.0
"""A star must be this much higher than the deepest trough within a block or so. A wave's crest is not."""

_FRINGE = 0.6
"""The share of the threshold from which sharp pixels that touch a detection belong to it."""

_RINGING = 0.8
"""The share of the threshold by which a pixel must lie below the scene, for its source to be no star."""

_LIMB_PIXELS = 6.0
"""The height above the limb up to which nothing is sought: airglow, aurora and ringing are sharp there."""

_BRIGHT, _MOST_BRIGHT = 10.0, 60
"""The significance from which a source's wings are followed outwards, and for how many at most."""

_WING_LEVEL, _WING_REACH = 0.3, 24
"""The standard score at which wings end, and the most pixels to which they are followed."""


class Artifacts(NamedTuple):
    """Two masks of the image's shape, and the number of sources in them."""

    stars: np.ndarray
    outliers: np.ndarray
    sources: int


def find_artifacts(scores: np.ndarray, earth: Earth | None, *, threshold: float = 5.0) -> Artifacts:
    """Find compact sources and defects. Waves and other extended structure raise the threshold locally.

    Parameters
    ----------
    scores : (rows, cols) array
        The image less its smooth scene, over its noise. NaN pixels are ignored.
    earth
        If given, the limb is left alone.
    threshold
        The least significance, in units of the scatter.

    Returns
    -------
    Artifacts
        A source that rings below the scene is an outlier; any other is taken for a star.
    """
    allowed = np.isfinite(scores)
    if earth is not None:
        allowed &= earth.radius > 1 + _LIMB_PIXELS / earth.size
    scores = np.where(allowed, scores, np.float32(0))
    near = box_sum(scores, 3)
    sharp = np.abs(_over_scatter(scores - near / 9, allowed))
    point, trail = (
        _over_troughs(_over_scatter(sums, allowed), threshold)
        for sums in (near, box_sum(scores, _TRAIL_APERTURE))
    )
    seeds = (sharp > threshold) | (point > threshold) | (trail > threshold)
    labels, count = ndimage.label(seeds | (sharp > _FRINGE * threshold), np.ones((3, 3)))
    detected, rings = (
        _labels_with(labels, count, where) for where in (seeds, scores < -_RINGING * threshold)
    )
    outliers, stars = (_grown(chosen.take(labels)) for chosen in (detected & rings, detected & ~rings))
    stars |= _wings(scores, trail) & ~outliers
    return Artifacts(stars & allowed & ~outliers, outliers & allowed, int(detected.sum()))


def _over_scatter(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Divide by the scatter over the image."""
    sample = np.abs(sparse_sample(values)[sparse_sample(allowed)])
    scatter = np.quantile(sample, _TAIL_SHARE) / _TAIL_SIGMAS if sample.size else 0
    return values * np.float32(1 / scatter if scatter else 0) * allowed


def _over_troughs(significance: np.ndarray, threshold: float) -> np.ndarray:
    """Lower the significance where the image also has deep troughs."""
    lowest = significance
    for _ in range(2):
        lowest = np.minimum.reduceat(lowest, np.arange(0, lowest.shape[1], _TROUGH_BLOCK), axis=1).T
    depth = ndimage.maximum_filter(-lowest, 3)
    factor = 1 / np.maximum(depth * (_OVER_TROUGH / threshold), 1)
    return significance * enlarge(factor, _TROUGH_BLOCK, significance.shape)


def _labels_with(labels: np.ndarray, count: int, where: np.ndarray) -> np.ndarray:
    """Return, for each label, whether it has a pixel in `where`. Label 0 has none."""
    found = np.zeros(count + 1, bool)
    found[labels[where]] = True
    found[0] = False
    return found


def _grown(mask: np.ndarray) -> np.ndarray:
    return box_sum(mask.view(np.uint8), 3) > 0


def _wings(scores: np.ndarray, significance: np.ndarray) -> np.ndarray:
    """Return a disk about each bright source, out to the circle on which its light fades into the noise."""
    mask, step = np.zeros(scores.shape, bool), 4
    coarse = block_mean(significance, step)
    peaks = np.argwhere((coarse > _BRIGHT) & (coarse == ndimage.maximum_filter(coarse, 5)))
    for y, x in peaks[np.argsort(-coarse[*peaks.T])[:_MOST_BRIGHT]] * step + step // 2:
        box = np.s_[
            max(y - _WING_REACH, 0) : y + _WING_REACH + 1, max(x - _WING_REACH, 0) : x + _WING_REACH + 1
        ]
        rows, cols = np.ogrid[: scores[box].shape[0], : scores[box].shape[1]]
        circle = np.hypot(rows + box[0].start - y, cols + box[1].start - x).astype(np.intp)
        means = np.bincount(circle.ravel(), scores[box].ravel()) / np.maximum(np.bincount(circle.ravel()), 1)
        faded = np.flatnonzero(means[step:_WING_REACH] < _WING_LEVEL)
        mask[box] |= circle <= (step + faded[0] if len(faded) else _WING_REACH)
    return mask
