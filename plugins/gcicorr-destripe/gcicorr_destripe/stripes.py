"""Measuring column stripes on top of a scene that is nearly symmetric about Earth."""

import numpy as np
from scipy import ndimage

_CLIP = 4.0
"""The misfit, in sigma, beyond which a pixel is taken for a star."""

_PASSES = 3
"""Rounds of modelling the scene and clipping. Each starts from the offsets of the last."""


def column_offsets(image: np.ndarray, radius: np.ndarray, scale: float) -> np.ndarray:
    """Return the offset of each column: the weighted mean of what a model of the scene leaves in it.

    Stars are clipped. Offsets shrink towards zero as far as noise explains them, so an image without
    stripes is left almost as it is.

    Parameters
    ----------
    image
        NaN where it is not to be used.
    radius
        Each pixel's distance from Earth, in any unit.
    scale
        The sigma, in pixels, of the smoothing that counts as scene.
    """
    known = usable = np.isfinite(image)
    offsets = np.zeros(image.shape[1])
    if not known.any():
        return offsets
    rings = (radius / np.median(np.hypot(*np.gradient(radius)))).astype(int)
    for _ in range(_PASSES):
        residual = np.where(known, image - _scene(image - offsets, usable, radius, rings, scale), 0)
        misfit = np.abs(residual - offsets)
        noise = np.sqrt(np.pi / 2) * _profile(misfit, usable, radius, rings // 4)
        usable = known & (misfit < _CLIP * noise)
        if not usable.any():
            break
        weights = np.divide(1, noise**2, out=np.zeros(image.shape), where=usable)
        offsets = _shrunk((weights * residual).sum(axis=0), weights.sum(axis=0))
    return offsets


def _scene(
    image: np.ndarray, usable: np.ndarray, radius: np.ndarray, rings: np.ndarray, scale: float
) -> np.ndarray:
    """Return the radial profile, plus a smooth surface for the asymmetries and the sky."""
    profile = _profile(image, usable, radius, rings)
    total, weight = (
        ndimage.gaussian_filter(part, scale, mode="constant")
        for part in (np.where(usable, image - profile, 0), 1.0 * usable)
    )
    return profile + total / np.maximum(weight, 1e-9)


def _profile(values: np.ndarray, usable: np.ndarray, radius: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """Return the mean of each ring, interpolated to every pixel's radius."""
    counts, radii, sums = (
        np.bincount(rings[usable], part) for part in (None, radius[usable], values[usable])
    )
    filled = counts > 0
    return np.interp(radius, radii[filled] / counts[filled], sums[filled] / counts[filled])


def _shrunk(totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the means ``totals / weights``, each times the fraction of its variance that is not noise."""
    measured = weights > 0
    variance = max(np.sum(totals[measured] ** 2 / weights[measured] - 1) / weights.sum(), 0)
    return totals * variance / (weights * variance + 1)
