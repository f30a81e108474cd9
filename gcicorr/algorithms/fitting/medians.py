"""Order statistics of small arrays.

A frame needs a hundred of them. `numpy.median`, `numpy.nanmedian` and `numpy.quantile` each spend 0.1 to 3 ms
on their options, where sorting takes a tenth of that.
"""

import numpy as np
from numpy.typing import ArrayLike


def median(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return `numpy.median` of at least one value, none NaN."""
    ordered = np.sort(values, axis)
    count = ordered.shape[axis or 0]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def row_medians(values: np.ndarray) -> np.ndarray:
    """Return the median of the finite values in each row of (..., n), as (...); NaN for a row of NaN."""
    rows = values.reshape(-1, values.shape[-1])
    ordered, count, each = np.sort(rows), np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    middle = ordered[each, (count - 1) // 2].astype(float) + ordered[each, count // 2]
    return middle.reshape(values.shape[:-1]) / 2


def quantile(values: np.ndarray, fractions: ArrayLike) -> np.ndarray:
    """Return `numpy.quantile` of at least one value, all finite, in the shape of `fractions`."""
    ordered, place = np.sort(values, None), np.multiply(fractions, values.size - 1)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    return below + place % 1 * (above - below)
