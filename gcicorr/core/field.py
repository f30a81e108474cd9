"""Which pixels of an image hold data."""

import numpy as np
from scipy import ndimage

_BLOCK = 5
"""The side, in pixels, of the smallest block of zeros that is missing data. Noise never makes one."""

_MIN_DATA = 0.02
"""The fraction of an image that must not be zero, for the zeros to be missing data."""

_MIN_EXTREMES = 0.3
"""The fraction of a row's pixels that are local extremes in a noisy image. White noise makes 2 in 3."""


def find_blank(image: np.ndarray) -> np.ndarray:
    """Return the pixels that hold no data: those not finite, and solid blocks of zeros.

    A lone zero is a measurement, and common in the dark CaF2 and SrF2 frames. So are the zeros of an
    image that is mostly zero, such as a model or sparse counts, unless the rest is a solid, noisy area.

    Returns
    -------
    numpy.ndarray
        A boolean mask with the shape of `image`.
    """
    blank = ~np.isfinite(image)
    zero = image == 0
    if not 0 < (zeros := np.count_nonzero(zero)) < (1 - _MIN_DATA) * image.size:
        return blank
    solid = _sweep(np.pad(zero | blank, _BLOCK - 1, constant_values=True), np.logical_and)
    missing = blank | _sweep(solid, np.logical_or)
    if zeros < image.size / 2:
        return missing
    inner = _sweep(~missing, np.logical_and)
    present = int(np.count_nonzero(~missing))
    is_solid = np.count_nonzero(inner) > max(present, _MIN_DATA * image.size) / 2
    is_dense = np.count_nonzero(zero & ~missing) < present / 2
    return missing if is_solid and is_dense and is_noisy(image) else blank


def is_noisy(image: np.ndarray) -> bool:
    """Say whether the parts of a (rows, cols) image that are not constant have noise, as no model has."""
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = np.sign(np.diff(image[:: max(len(image) // 128, 1)].astype(float)))
    reversals = slopes[:, 1:] * slopes[:, :-1]
    return bool(np.count_nonzero(reversals < 0) > _MIN_EXTREMES * np.count_nonzero(np.abs(reversals) > 0))


def touching(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the connected parts of `mask` that overlap `seeds`."""
    if not (overlap := mask & seeds).any():
        return overlap
    labels, count = ndimage.label(mask)
    reaches = np.zeros(count + 1, bool)
    reaches[labels[overlap]] = True
    return reaches.take(labels)


def touching_border(mask: np.ndarray) -> np.ndarray:
    """Return the connected parts of `mask` that reach the edge of the image."""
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
