"""Find what is left of stars, hot pixels and particle tracks in an image that has been deblurred.

Deblurring makes a star as sharp as a hot pixel, and makes a hot pixel ring, so no PSF describes either.
They are found as what stands far out of the scatter: against the next pixels, or in a small aperture.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.binning import bin_means
from gcicorr.algorithms.common.filters import block_sum, box_sum, dilate, enlarge
from gcicorr.algorithms.refine.scene import sparse_sample

_POINT_BOX, _TRAIL_BOX = 3, 5
"""The sides, in pixels, of the boxes for points and for trailed stars. Each is applied twice, which gives
a triangular aperture: a box's sharp edges would let in the fine noise that deblurring has raised."""

_WIDE_BOX, _MIN_CONCENTRATION = 9, 2.0
"""A star's brightest 3 x 3 pixels are at least twice as bright as its brightest 9 x 9, even if it trails. For
a Gaussian, that is a sigma under 2.7 pixels: twice the widest PSF's."""

_TAIL_QUANTILE, _TAIL_SIGMAS = 0.97, 2.17
"""The quantile of absolute values that sets the scatter, and where it lies in normal noise. A denoiser leaves
heavy tails, so a lower quantile would take thousands of its spikes for defects."""

_TROUGH_BLOCK, _OVER_TROUGH = 8, 2.0
"""A star must be this much higher than the deepest trough within a block or so. A wave's crest is not."""

_FRINGE = 0.6
"""The fraction of the threshold from which sharp pixels that touch a detection belong to it."""

_RINGING = 0.8
"""The fraction of the threshold by which a pixel must lie below the scene, for its source to be no star."""

_LIMB_PIXELS = 6.0
"""The height above the limb up to which nothing is sought: airglow, aurora and ringing are sharp there."""

_BLOCK = 4
"""The side, in pixels, of the blocks in which broad things are measured. It only saves time."""

_SURROUND_WIDTH, _SURROUND_CLIP = 2.5, 3.0
"""The Gaussian sigma, in blocks, of a source's surroundings, and the standard score at which sources are
clipped for them. They hold real asymmetries of the exosphere, which the smooth scene follows only roughly."""

_MIN_CONTRAST = 0.25
"""The fraction by which a defect differs from the mean of its 3 x 3 pixels. A wave with a period of 8 pixels
or more stays below it, however far it stands out of the noise."""

_WING_LEVEL, _WING_REACH = 0.25, 24
"""The standard score at which wings end, and their maximum reach in pixels."""

_MAX_WINGS = 60
"""The brightest sources, whose wings are followed. This bounds the time in the galactic plane."""


class Artifacts(NamedTuple):
    """Two masks of the image's shape, and the number of sources in them."""

    stars: np.ndarray
    outliers: np.ndarray
    sources: int


def find_artifacts(
    scores: np.ndarray, earth: Earth | None, *, threshold: float = 5.0, filled: np.ndarray | None = None
) -> Artifacts:
    """Find compact sources and defects. Waves and other extended structure raise the threshold locally.

    Parameters
    ----------
    scores : (rows, cols) array
        The image less its smooth scene, over its noise. NaN pixels are ignored.
    earth
        If given, the limb is left alone.
    threshold
        The smallest significance, in units of the scatter.
    filled : (rows, cols) bool array, optional
        Pixels that were filled before. A glow beside them, or a gap, is from a star that lost its core.

    Returns
    -------
    Artifacts
        A source that stands out in an aperture and does not ring below the scene is taken for a star.
        Any other is an outlier. Without a PSF, a hot pixel that does not ring passes for a star.
    """
    allowed = np.isfinite(scores)
    holes = ~allowed if filled is None else ~allowed | filled
    if earth is not None:
        allowed &= earth.radius > 1 + _LIMB_PIXELS / earth.size
    whole = np.where(allowed, scores, np.float32(0))
    scores = _less_surroundings(whole) * allowed
    sharpness = _sharpness(scores, allowed)
    bright = np.zeros_like(allowed)
    for side in (_POINT_BOX, _TRAIL_BOX):
        significance = _over_scatter(box_sum(box_sum(scores, side), side), allowed)
        bright |= _over_troughs(significance, threshold) > threshold
    bright &= ~_extended(whole, bright, holes)

    labels, count = ndimage.label(bright | (sharpness > _FRINGE * threshold), np.ones((3, 3)))
    is_bright = _labels_with(labels, count, bright)
    is_source = is_bright | _labels_with(labels, count, sharpness > threshold)
    is_star = is_bright & ~_labels_with(labels, count, scores < -_RINGING * threshold)
    outliers = dilate((is_source & ~is_star).take(labels), 1)
    stars = dilate(is_star.take(labels), 1)
    stars |= _wings(scores, allowed, bright, threshold)
    return Artifacts(stars & allowed & ~outliers, outliers & allowed, int(is_source.sum()))


def _less_surroundings(scores: np.ndarray) -> np.ndarray:
    blocks = block_sum(np.clip(scores, -_SURROUND_CLIP, _SURROUND_CLIP), _BLOCK) / _BLOCK**2
    return scores - enlarge(ndimage.gaussian_filter(blocks, _SURROUND_WIDTH), _BLOCK, scores.shape)


def _sharpness(scores: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return how significantly each pixel differs from its 3 x 3 pixels, either way; 0 in a smooth wave."""
    near = box_sum(scores, 3) / np.maximum(box_sum(allowed.view(np.uint8), 3), np.uint8(1))
    excess = np.abs(scores - near)
    return _over_scatter(excess, allowed) * (excess > _MIN_CONTRAST * np.abs(near))


def _over_scatter(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Divide by the scatter over the image."""
    sample = np.abs(sparse_sample(values)[sparse_sample(allowed)])
    scatter = np.quantile(sample, _TAIL_QUANTILE) / _TAIL_SIGMAS if sample.size else 0
    return values * np.float32(1 / scatter if scatter else 0) * allowed


def _over_troughs(significance: np.ndarray, threshold: float) -> np.ndarray:
    """Lower the significance where the image also has deep troughs."""
    lowest = significance
    for _ in range(2):  # Along the rows, and then along the columns.
        lowest = np.minimum.reduceat(lowest, np.arange(0, lowest.shape[1], _TROUGH_BLOCK), axis=1).T
    depth = ndimage.maximum_filter(-lowest, 3)
    factor = 1 / np.maximum(depth * (_OVER_TROUGH / threshold), 1)
    return significance * enlarge(factor, _TROUGH_BLOCK, significance.shape)


def _extended(scores: np.ndarray, bright: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the detections that are too broad for a star, and so may be part of the exosphere."""
    labels, count = ndimage.label(bright, np.ones((3, 3)))
    core, wide = np.zeros((2, count + 1), np.float32)
    for peak, side in ((core, _POINT_BOX), (wide, _WIDE_BOX)):
        np.maximum.at(peak, labels[bright], box_sum(scores, side)[bright] / side**2)
    beside_holes = dilate(holes, _WIDE_BOX // 2)
    is_extended = (core < _MIN_CONCENTRATION * wide) & ~_labels_with(labels, count, beside_holes & bright)
    return is_extended.take(labels)


def _labels_with(labels: np.ndarray, count: int, where: np.ndarray) -> np.ndarray:
    """Return, for each label, whether it has a pixel in `where`. Label 0 has none."""
    found = np.zeros(count + 1, bool)
    found[labels[where]] = True
    found[0] = False
    return found


def _wings(scores: np.ndarray, allowed: np.ndarray, cores: np.ndarray, threshold: float) -> np.ndarray:
    """Return a disk about each broad glow that peaks on one of `cores`, out to where the glow fades."""
    blocks = ndimage.gaussian_filter(block_sum(scores, _BLOCK), 1)
    glow = _over_scatter(blocks, block_sum(allowed, _BLOCK) > 0)
    is_peak = (glow > threshold) & (glow == ndimage.maximum_filter(glow, 3))
    is_peak &= glow > -_OVER_TROUGH * ndimage.minimum_filter(glow, _WING_REACH // _BLOCK + 1)
    peaks = np.argwhere(is_peak & dilate(block_sum(cores, _BLOCK) > 0, 1))
    brightest = peaks[np.argsort(-glow[*peaks.T])[:_MAX_WINGS]]
    mask = np.zeros(scores.shape, bool)
    for y, x in brightest * _BLOCK + _BLOCK // 2:
        top, left = max(y - _WING_REACH, 0), max(x - _WING_REACH, 0)
        box = np.s_[top : y + _WING_REACH + 1, left : x + _WING_REACH + 1]
        rows, cols = np.ogrid[: scores[box].shape[0], : scores[box].shape[1]]
        circle = np.hypot(rows + top - y, cols + left - x).astype(np.intp)
        means = np.nan_to_num(bin_means(scores[box], np.where(allowed[box], circle, -1), 2 * _WING_REACH))
        faded = np.flatnonzero(means[_BLOCK:_WING_REACH] < _WING_LEVEL)
        mask[box] |= circle <= (_BLOCK + faded[0] if len(faded) else _WING_REACH)
    return mask
