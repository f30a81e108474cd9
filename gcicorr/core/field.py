"""Which pixels of a raster hold data."""

import numpy as np
from scipy import ndimage

_BLOCK = 5
"""The side, in pixels, of the smallest block of zeros that is missing data. Noise never makes one."""


def find_blank(image: np.ndarray) -> np.ndarray:
    """Return the pixels that hold no data: those not finite, and solid blocks of zeros.

    A lone zero is a measurement, and common in the dark CaF2 and SrF2 frames. So are the zeros of an
    image that is mostly zero.

    Returns
    -------
    numpy.ndarray
        A boolean mask with the shape of `image`.
    """
    blank = ~np.isfinite(image)
    zero = image == 0
    if not 0 < np.count_nonzero(zero) < image.size / 2:
        return blank
    solid = _sweep(np.pad(zero | blank, _BLOCK - 1, constant_values=True), np.logical_and)
    return blank | _sweep(solid, np.logical_or)


def touching(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the connected parts of `mask` that overlap `seeds`."""
    if not (overlap := mask & seeds).any():
        return overlap
    labels, count = ndimage.label(mask)
    reaches = np.zeros(count + 1, bool)
    reaches[labels[overlap]] = True
    return reaches.take(labels)


def touching_border(mask: np.ndarray) -> np.ndarray:
    """Return the connected parts of `mask` that reach the edge of the raster."""
    if _lies_at_ends_of_rows(mask):  # As round a circular field. Labelling takes ten times as long.
        return mask.copy()
    border = np.ones(mask.shape, bool)
    border[1:-1, 1:-1] = False
    return touching(mask, border)


def _lies_at_ends_of_rows(mask: np.ndarray) -> bool:
    """Say whether every set pixel is in a run that starts at the left or the right edge."""
    left, right = mask.argmin(axis=1), mask[:, ::-1].argmin(axis=1)
    in_runs = np.where(mask.all(axis=1), mask.shape[1], left + right)
    return bool(in_runs.sum() == np.count_nonzero(mask))


def _sweep(mask: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combine each square block of pixels into one. Erosion or dilation, without the slow general case."""
    for _ in range(_BLOCK - 1):
        mask = combine(mask[1:], mask[:-1])
        mask = combine(mask[:, 1:], mask[:, :-1])
    return mask
