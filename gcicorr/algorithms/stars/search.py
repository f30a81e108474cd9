"""Find stars with a matched filter, mask their cores and model their wings."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.background import (
    Earth,
    lopsided_part,
    mesh_background,
    radial_profile,
    running_background,
)
from gcicorr.algorithms.common.filters import block_mean, fast_shape, frequencies, width_of
from gcicorr.algorithms.stars import peaks, trails
from gcicorr.algorithms.stars.model import StarModel, overlap

_BRIGHT = 30.0
"""The significance from which a star can hide a neighbour, or outgrow its model."""

_TRAIL_STARS = 9
_TRAIL_SIGNIFICANCE = 12.0
_PASSES = 3
_STEEP_SHARE = 0.1
"""The share of an image that a mesh must fail to follow, for the slower running median to be used."""
_LIMB = 5.0
"""The height, in PSF widths, up to which airglow and aurora can look like a star."""


@dataclass(frozen=True)
class Stars:
    """What was found.

    Attributes
    ----------
    mask
        The pixels that stars spoil even after `light` is subtracted.
    light
        The stars' light, by the PSF.
    trail
        How far the stars moved (dx, dy) during the exposure, in pixels; its sign is unknown.
    """

    mask: np.ndarray
    light: np.ndarray
    count: int
    trail: np.ndarray


def find_stars(
    image: np.ndarray,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    earth: Earth | None = None,
    threshold: float = 5.0,
    longest_trail: float = 16.0,
    psf_is_known: bool = True,
) -> Stars:
    """Find the stars of an image, the brightest first, and then those that they hid.

    Parameters
    ----------
    image, sigma
        The pixels and their noise. NaN pixels are ignored.
    earth
        If given, the background follows the limb, and nothing is sought on the disk.
    threshold
        The least significance of a star in the matched filter.
    psf_is_known
        If not, `psf` is only a guess: no light is modelled, and masks grow until they reach the sky.
    """
    width = width_of(psf)
    box = 4 * max(int(1.5 * width + 0.5), 3)
    flat = _flattened(image, sigma, earth, width, box)
    residual = flat - mesh_background(flat, box)
    allowed = np.isfinite(residual)
    residual[~allowed] = 0
    limb = np.zeros(image.shape, bool) if earth is None else earth.radius < 1 + _LIMB * width / earth.size
    shape = fast_shape(image.shape, int(longest_trail / 2 + 4 * width))
    spectrum, matched = fft.rfft2(residual, shape), peaks.point_filter(psf, width, shape)
    filtered = peaks.significance(spectrum, matched, shape)
    trail = _trail(residual, filtered, allowed & ~limb, psf, longest_trail)
    if np.hypot(*trail) > width / 2:
        fy, fx = frequencies(shape)
        matched = matched * np.sinc(fx * np.float32(trail[0]) + fy * np.float32(trail[1]))
        filtered = peaks.significance(spectrum, matched, shape)
    model = StarModel(trails.trailed(psf, trail), residual, sigma, allowed, trusted=psf_is_known)
    search = partial(peaks.find_peaks, threshold=threshold, trail=trail, width=width, crowded=limb)
    for remaining in reversed(range(_PASSES)):
        found = search(filtered, allowed & ~model.mask)
        for y, x, strength in zip(found.y, found.x, found.significance, strict=True):
            model.add(y, x, bright=strength > _BRIGHT)
        if not remaining or not (found.significance > _BRIGHT).any():
            break
        filtered = peaks.significance(fft.rfft2(residual, shape), matched, shape)
    model.refit_wings(flat)
    return Stars(model.mask, model.light, len(model.found), trail)


def measure_width(
    image: np.ndarray, sigma: np.ndarray, *, earth: Earth | None = None, guess: float = 2.0
) -> float:
    """Return the full width at half maximum of an image's bright stars, or `guess` if it shows none."""
    flat = np.nan_to_num(_flattened(image, sigma, earth, 1.5 * guess, 16))
    found = peaks.find_peaks(flat, flat > 0, threshold=_TRAIL_SIGNIFICANCE, slack=guess, width=guess)
    padded = np.pad(flat, 1)
    cores = [padded[y : y + 3, x : x + 3] for y, x in zip(found.y[:50], found.x, strict=False)]
    return float(np.median([width_of(core) for core in cores])) if cores else guess


def _flattened(
    image: np.ndarray, sigma: np.ndarray, earth: Earth | None, width: float, box: int
) -> np.ndarray:
    """Return the image without its broad background, in units of the noise. Earth's disk is NaN."""
    if earth is None:
        flat = (image - mesh_background(image, 4 * box)) / sigma
        left = np.abs(block_mean(flat, 4))
        is_steep = np.count_nonzero(left > 2) > _STEEP_SHARE * left.size
        return (image - running_background(image, 2 * int(1.5 * width) + 3)) / sigma if is_steep else flat
    flat = (image - radial_profile(image, earth)(earth.radius)) / sigma
    near, lopsided = lopsided_part(flat, earth)
    flat[near] -= lopsided
    flat[near][earth.radius[near] < 1 + width / earth.size] = np.nan
    return flat


def _trail(
    residual: np.ndarray, filtered: np.ndarray, allowed: np.ndarray, psf: np.ndarray, longest: float
) -> np.ndarray:
    width = width_of(psf)
    found = peaks.find_peaks(filtered, allowed, threshold=_TRAIL_SIGNIFICANCE, slack=longest / 2, width=width)
    size = 2 * int(0.75 * longest + 2 * width) + 1
    stamps = np.zeros((min(len(found.y), _TRAIL_STARS), size, size), np.float32)
    if not len(stamps) or longest < 1:
        return np.zeros(2)
    for stamp, y, x in zip(stamps, found.y, found.x, strict=False):
        box, part = overlap(y, x, stamp.shape, residual.shape)
        stamp[part] = residual[box]
    weights = np.minimum(found.significance[: len(stamps)] / _BRIGHT, 1) ** 2
    return trails.measure_trail(stamps, weights, psf, longest)
