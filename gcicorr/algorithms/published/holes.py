"""Fill small holes with radial basis functions."""

from typing import Literal

import numpy as np
from scipy import ndimage


def fill_holes(
    image: np.ndarray,
    fillable: np.ndarray,
    *,
    neighbors: int = 100,
    degree: int = 3,
    max_size: int = 250,
    smoothing: float = 0.0,
    nearest_to: Literal["hole", "pixel"] = "hole",
) -> tuple[np.ndarray, np.ndarray]:
    r"""Fill the small holes of an image, (rows, cols).

    A hole is interpolated from the measured pixels :math:`x_i` nearest to it, by

    .. math:: f(x) = \sum_i a_i \, |x - x_i|^2 \log |x - x_i| + P(x).

    Parameters
    ----------
    fillable
        The NaN pixels that may be filled. Those that share a side make one hole.
    neighbors
        The number of measured pixels behind each value. All that are as near as the last are taken too.
    degree
        The degree of :math:`P`. It is lowered for a hole whose neighbours cannot fix it.
    max_size
        The area of the largest hole to fill, in pixels.
    smoothing
        As in `scipy.interpolate.RBFInterpolator`. At 0 the surface passes through each noisy neighbour.
    nearest_to
        ``hole`` fits one surface to the pixels all round a hole. ``pixel`` fits one for each of its pixels,
        whose neighbours then lie to one side in a large hole, so that the cubic is extrapolated.

    Returns
    -------
    result, filled : (rows, cols) arrays
        A copy of the image with the holes filled, and a mask of the filled pixels.
    """
    measured = np.isfinite(image)
    labels, _ = ndimage.label(fillable & ~measured)
    sizes = np.bincount(labels.ravel())
    reach = int(2 * neighbors**0.5) + 1  # holds enough neighbours even in a corner of the image
    result = image.copy()
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        if sizes[label] > max_size:
            continue
        window = tuple(slice(max(axis.start - reach, 0), axis.stop + reach) for axis in box)
        hole, known = labels[window] == label, measured[window]
        if not known.any():
            continue
        if nearest_to == "hole":
            distance = ndimage.distance_transform_edt(~hole)
            known = known & (distance <= np.sort(distance[known])[:neighbors][-1])
        each = neighbors if nearest_to == "pixel" else None
        result[window][hole] = _interpolate(image[window], known, hole, each, degree, smoothing)
    return result, np.isfinite(result) & ~measured


def _interpolate(
    patch: np.ndarray,
    known: np.ndarray,
    hole: np.ndarray,
    neighbors: int | None,
    degree: int,
    smoothing: float,
) -> np.ndarray:
    """Return the values in one hole, by the highest degree that stays near the range of the data."""
    from scipy.interpolate import RBFInterpolator

    points, values, wanted = np.argwhere(known), patch[known].astype(float), np.argwhere(hole)
    level, spread = values.mean(), np.ptp(values)
    for trial in range(degree, 0, -1):
        if min(neighbors or len(values), len(values)) < (trial + 1) * (trial + 2) / 2:
            continue
        try:
            offsets = RBFInterpolator(points, values - level, neighbors, smoothing, degree=trial)(wanted)
        except np.linalg.LinAlgError:
            continue
        if np.abs(offsets).max() <= 2 * spread:
            return level + offsets
    return np.full(len(wanted), level)
