"""Continue an image smoothly into its gaps."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import block_mean

_PASSES = 12
"""The smoothings at each level. The coarser level has done the far part, so a few are enough."""

_WINDOW, _SLOPED_LEVELS = 5, 3
"""The side of the box that smooths the finest levels, and how many of them keep the data's slope."""


def extend(image: np.ndarray, level: int = 0) -> np.ndarray:
    """Return an image, (rows, cols), with a smooth surface in its NaN pixels. One pixel must hold data.

    The gaps are filled from the same image at half the size, one `level` up, and then smoothed repeatedly.
    At the finest levels each pass adds back the smooth part of what it took, which keeps the data's slope:
    a kink would ring when deblurred. At coarser levels that would carry a distant slope across the gap.
    """
    known = np.isfinite(image)
    if known.all():
        return image
    coarse = extend(block_mean(image, 2), level + 1)
    result = np.where(known, image, coarse.repeat(2, 0).repeat(2, 1)[: image.shape[0], : image.shape[1]])
    for _ in range(_PASSES):
        smooth = ndimage.uniform_filter(result, _WINDOW if level < _SLOPED_LEVELS else 3)
        if level < _SLOPED_LEVELS:
            smooth += ndimage.uniform_filter(result - smooth, _WINDOW)
        result = np.where(known, image, smooth)
    return result
