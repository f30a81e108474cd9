"""Stars whose cores are clipped. Their light is known from the clipped area, and from their wings."""

import numpy as np

from gcicorr.algorithms.stars.model import StarModel

_MAX_RADIUS = 8.0
"""A clipped patch is no star if its area exceeds that of a circle of this many PSF widths."""

_MIN_FALL = 3.0
"""A star is this many times fainter, at least, at three times the radius of its clipped patch. The PSF's
wings fall by 9 or more there, and a saturated glow or arc by less."""


def add_saturated_stars(
    model: StarModel, flat: np.ndarray, saturated: np.ndarray, searched: np.ndarray, width: float
) -> bool:
    """Model and mask the stars that have saturated pixels. No search for peaks can be sure to find them.

    Parameters
    ----------
    flat : (rows, cols) array
        The image over its noise, without its broad background. Saturated pixels hold the clipping level.
    saturated, searched : (rows, cols) bool arrays
        The clipped pixels, and where a star may lie.
    width
        The PSF's full width at half maximum, in pixels.

    Returns
    -------
    bool
        Whether any was found.
    """
    if not (saturated & searched).any():
        return False
    from photutils.centroids import centroid_com
    from photutils.segmentation import detect_sources

    levels, count = np.sort(model.star, axis=None)[::-1], len(model.found)
    largest = min(np.pi * (_MAX_RADIUS * width) ** 2, np.count_nonzero(levels) - 1)
    patches = detect_sources(saturated.view(np.uint8), 0.5, 1)
    for index in np.argsort(-patches.areas):
        box, area = patches.slices[index], patches.areas[index]
        patch = patches.data[box] == patches.labels[index]
        if area > largest or not searched[box][patch].all() or model.mask[box][patch].all():
            continue
        col, row = np.rint(centroid_com(patch * 1.0)).astype(int) + np.array([box[1].start, box[0].start])
        ceiling = float(np.median((flat[box] * model.sigma[box])[patch]))
        radius = 3 * max((area / np.pi) ** 0.5, width / 2)
        if ceiling > max(_MIN_FALL * _ring_level(flat, model.sigma, row, col, radius), 0):
            model.mask[box] |= patch
            # The star is at the clipping level where it encloses as many pixels as are clipped.
            model.add_by_wings(row, col, ceiling / levels[area], flat)
    return len(model.found) > count


def _ring_level(flat: np.ndarray, sigma: np.ndarray, row: int, col: int, radius: float) -> float:
    """Return the upper quartile of the light on a circle about a pixel, in the unit of `sigma`."""
    points = col + 1j * row + radius * np.exp(2j * np.pi * np.arange(32) / 32)
    y, x = (
        np.rint(part).astype(int).clip(0, size - 1)
        for part, size in zip((points.imag, points.real), flat.shape, strict=True)
    )
    return float(np.quantile(np.nan_to_num(flat[y, x] * sigma[y, x]), 0.75))
