"""The mean that a bin would have if none of its pixels were missing.

Masks and the pixel grid move a bin's pixels in radius and azimuth, and the exosphere is steep and lopsided.
So the radial profile is averaged over the whole ring, and only what it leaves over the pixels. That
remainder is averaged in short arcs, which count equally. An arc in a short gap is interpolated, with an
error, and a bin that meets a long gap has no mean.
"""

import math

import numpy as np

from gcicorr.algorithms.common.background import Profile
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.analysis.grid import BinGrid
from gcicorr.geometry.view import View

_RING_SAMPLES = 256
"""The radii at which the profile is averaged over a whole ring."""

_MIN_ARCS = 24
"""The arcs into which a ring is cut to follow its asymmetry."""

_MIN_COVERAGE = 0.5
"""The fraction of an arc, a circle or a bin that must be measured. With less, it may all lie at one edge."""

_NEARLY_ALL = 0.98
"""The fraction of a ring's radii, or of a bin's area, that stands for all of it."""


def even_means(
    image: np.ndarray, usable: np.ndarray, view: View, grid: BinGrid, profile: Profile, max_gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's mean as if it had no gap, and the error of bridging its gaps.

    Parameters
    ----------
    image, usable : (rows, cols) array
    profile
        The image's mean round each circle, against the grid's kind of radius.
    max_gap
        The longest gap that is interpolated, in degrees.

    Returns
    -------
    mean, error : (bins,) array
        In the image's unit. Where too much of a bin is missing, the mean is NaN and the error 0.
    """
    rings, sectors = grid.shape
    arcs = BinnedPixels(view, grid.divided(sectors * math.ceil(_MIN_ARCS / sectors)), usable)
    pixel_radii = grid.pixel_radii(view)
    edges = np.clip(grid.edges, 0, 2 * pixel_radii.max() + np.arange(rings + 1))
    radii = np.linspace(edges[:-1], edges[1:], 2 * _RING_SAMPLES + 1)[1::2] + np.finfo(float).tiny
    whole, size = (np.average(each, axis=0, weights=radii) for each in (profile(radii), abs(profile(radii))))

    smooth = profile(arcs.take(pixel_radii))
    remainder, seen, coverage = (
        each.reshape(rings, -1)
        for each in (arcs.mean(arcs.take(image) - smooth), arcs.mean(np.abs(smooth)), arcs.coverage)
    )
    # An asymmetry grows with the brightness, so an arc that lost its bright edge shows too little of it.
    remainder *= np.clip(np.divide(size[:, None], seen, out=np.ones_like(seen), where=seen > 0), 0.5, 2)
    by_ring = [_bridge(*ring, max_gap) for ring in zip(remainder, coverage, strict=True)]
    bridged, error = np.swapaxes(by_ring, 0, 1)

    def by_bin(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(grid), -1).mean(axis=1)

    covered = by_bin(np.nan_to_num(coverage, nan=1))
    held = np.average(_is_measured(radii, pixel_radii[usable], view), axis=0, weights=radii) >= _NEARLY_ALL
    is_whole = (covered >= _NEARLY_ALL) | (np.repeat(held, sectors) & (covered >= _MIN_COVERAGE))
    mean = np.repeat(whole, sectors) + by_bin(bridged)
    is_whole &= np.isfinite(mean) & (by_bin(arcs.sizes) > 0)
    return np.where(is_whole, mean, np.nan), np.where(is_whole, by_bin(error), 0)


def _is_measured(radii: np.ndarray, pixel_radii: np.ndarray, view: View) -> np.ndarray:
    """Say whether enough of the circle at each radius has pixels for the profile to follow the data."""
    width = 2 / view.pixels_per_radius
    counts = np.append(np.bincount((pixel_radii / width).astype(np.intp)), 0)
    whole = 4 * np.pi * (2 * np.arange(len(counts)) + 1)
    return (counts >= _MIN_COVERAGE * whole).take((radii / width).astype(np.intp), mode="clip")


def _bridge(values: np.ndarray, coverage: np.ndarray, max_gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a ring's arcs with short gaps interpolated, and the error of each.

    The error is how badly the same interpolation predicts the arcs that were measured.
    """
    count, known = len(values), np.flatnonzero(coverage > _MIN_COVERAGE)
    if not known.size:
        return np.full(count, np.nan), np.zeros(count)
    arcs, missing = np.arange(count), 1 - np.nan_to_num(coverage, nan=1)
    bridged = np.interp(arcs, known, values[known], period=count)
    if not missing.any():
        return bridged, missing
    gaps = (np.diff(known, append=known[0] + count) - 1)[np.searchsorted(known, arcs, side="right") - 1]
    gaps[known] = 0
    measured = np.where(coverage > _MIN_COVERAGE, values, np.nan)
    error = np.zeros(count)
    for gap in np.unique(gaps):
        reach = gap // 2 + 1
        misses = measured - (np.roll(measured, reach) + np.roll(measured, -reach)) / 2
        misses = misses[np.isfinite(misses)]
        error[gaps == gap] = np.sqrt(np.mean(misses**2)) if misses.size else np.ptp(values[known])
    return np.where((360 * gaps > max_gap * count) & (missing > 0), np.nan, bridged), missing * error
