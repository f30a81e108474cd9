"""Take out of an image what would hide its stripes: Earth's profile, stars and waves."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import block_sum, box_sum, continue_smoothly, dilate, in_strips
from gcicorr.algorithms.fitting.medians import median, row_medians
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.stripes.profile import Disk, RadialProfile

_BLOCK = 4
"""The side of the blocks in which stars and waves are sought. The background is a median of 4 x 4."""

_STAR_SIGMAS, _WAVE_POWER = 4.0, 2.5
"""A block is left out if it is this far off, or if the 5 x 5 round it have so many times the usual power."""

_CLIP = 5.0
"""The sigmas at which scores are clipped."""

_PROFILE_ERROR = 0.003
"""The fraction of the exosphere's light that counts as noise, so that columns rest on the outer field."""

_SPLINE_REACH = 12
"""The blocks over which a cubic spline's weights fall to 1e-7."""

_BAND = 64
"""The rows that are worked on at once. They stay in the processor's cache, which halves the time."""


class Flattened(NamedTuple):
    """An image made ready for its stripes to be measured.

    Attributes
    ----------
    residual, weights : (rows, cols) arrays
        The image less Earth's profile, and its inverse variance, in units of `noise`. The weight is zero on
        Earth, stars and waves, and where there is no data.
    scores : (rows, cols) array
        `residual` less a local background, times the root of the weight.
    noise
        The noise of a typical pixel, in the image's unit.
    """

    residual: np.ndarray
    weights: np.ndarray
    scores: np.ndarray
    profile: RadialProfile | None
    noise: float

    def transposed(self) -> Self:
        """Return the same with x and y exchanged."""
        profile = self.profile and self.profile.transposed()
        return type(self)(self.residual.T, self.weights.T, self.scores.T, profile, self.noise)


def flatten(image: np.ndarray, sigma: np.ndarray, disk: Disk | None) -> Flattened | None:
    """Flatten a (rows, cols) image that has noise `sigma`. Return None if it has no usable pixel."""
    sample = sigma[::7, ::7][np.isfinite(image[::7, ::7])]
    if not sample.size or not (noise := float(median(sample))) > 0:
        return None
    profile = RadialProfile(image, disk) if disk else None
    residual, weights = np.empty((2, *image.shape), np.float32)
    for start in range(0, len(image), _BAND):
        rows = np.s_[start : start + _BAND]
        residual[rows], weights[rows] = _weigh(image[rows], sigma[rows], profile, start, noise)
    totals = block_sum(weights, _BLOCK)
    means = block_sum(weights * residual, _BLOCK) / np.where(totals > 0, totals, np.nan)
    background = _medians(means)
    is_quiet = _is_quiet(means - enlarge_smoothly(background, _BLOCK, means.shape), totals)
    weights *= is_quiet.repeat(_BLOCK, axis=1).repeat(_BLOCK, axis=0)[: image.shape[0], : image.shape[1]]

    scores = in_strips(_score, residual, enlarge_smoothly(background, _BLOCK**2, image.shape), weights)
    return Flattened(residual, weights, scores, profile, noise)


def enlarge_smoothly(blocks: np.ndarray, block: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return an image of `shape` by cubic splines through values at the centres of square blocks.

    Linear interpolation would leave a kink along every row and column of blocks, which looks like a stripe.
    """
    rows, cols = (_interpolator(count, block, size) for count, size in zip(blocks.shape, shape, strict=True))
    wide, image = blocks.astype(np.float32) @ cols.T, np.empty(shape, np.float32)
    for start in range(0, shape[0], _BAND):
        near = np.s_[max(start // block - _SPLINE_REACH, 0) : (start + _BAND) // block + _SPLINE_REACH + 1]
        np.matmul(rows[start : start + _BAND, near], wide[near], out=image[start : start + _BAND])
    return image


@lru_cache(maxsize=16)
def _interpolator(count: int, block: int, size: int) -> np.ndarray:
    """Return the matrix, (size, count), that interpolates along one axis, and extends the ends' slopes."""
    margin = 4
    units = np.pad(np.eye(count), ((0, 0), (margin, margin)), "reflect", reflect_type="odd")
    places = (np.arange(size) + 0.5) / block - 0.5 + margin
    matrix = np.column_stack([ndimage.map_coordinates(unit, [places], mode="nearest") for unit in units])
    # Products of the far tails would be denormal numbers, which are slow.
    return np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)


def _weigh(
    image: np.ndarray, sigma: np.ndarray, profile: RadialProfile | None, first_row: int, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual and the weights of a band of rows, as in `Flattened` but with stars still in."""
    scale = np.float32(1 / noise)
    residual, variance = image * scale, np.square(sigma * scale)
    usable = np.isfinite(residual) & (variance > 0)
    if profile:
        distance = profile.distances(first_row + np.arange(len(image)), np.arange(image.shape[1]))
        usable &= distance > profile.innermost
        light = profile(distance) * scale
        residual -= light
        variance += np.square(_PROFILE_ERROR * light)
    unusable = ~usable
    residual[unusable], variance[unusable] = 0, np.inf
    return residual, 1 / variance


def _score(residual: np.ndarray, background: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.clip((residual - background) * np.sqrt(weights), -_CLIP, _CLIP)


def _medians(means: np.ndarray) -> np.ndarray:
    """Return the median of each square group of blocks, with the gaps filled."""
    padded = np.pad(means, [(0, -size % _BLOCK) for size in means.shape], constant_values=np.nan)
    rows, cols = (size // _BLOCK for size in padded.shape)
    groups = padded.reshape(rows, _BLOCK, cols, _BLOCK).swapaxes(1, 2).reshape(rows * cols, -1)
    return continue_smoothly(row_medians(groups).reshape(rows, cols).astype(np.float32))


def _is_quiet(excess: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the blocks that are clear of stars and waves, from their excess and their total weights."""
    # Stripes do not shrink with the noise, so no block counts as more precise than a typical one.
    power = np.fmin(np.abs(excess), 1e6) ** 2 * np.minimum(totals, _BLOCK**2)
    if (sample := power[::3, ::3][totals[::3, ::3] > 0]).size:
        power /= max(median(sample) * MAD_TO_SIGMA**2, 1e-12)
    is_wave = box_sum(np.minimum(power, _STAR_SIGMAS**2), 5) > 5**2 * _WAVE_POWER
    return ~dilate((power > _STAR_SIGMAS**2) | is_wave, 1)
