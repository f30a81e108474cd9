"""Robust weights, for iteratively reweighted least squares (IRLS).

Each function returns a `Loss`. Its cutoff is in robust standard deviations, and z is the misfit in cutoffs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting.medians import row_medians

MAD_TO_SIGMA = 1.482602218505602
"""The standard deviation of a Gaussian over its median absolute deviation."""


class Loss(NamedTuple):
    """A rule that discounts outliers.

    Attributes
    ----------
    weight
        It turns absolute misfits, in units of the scale, into weights from 0 to 1.
    min_scale
        The scale is the misfits' median size, as a standard deviation, but at least this. So 1 lets the
        stated errors grow but never shrink. None takes the stated errors as right.
    """

    weight: Callable[[np.ndarray], np.ndarray]
    min_scale: float | None = 1.0

    def weigh(self, misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Judge residuals over their errors, shape (..., rows); NaN for a row with no measurement.

        Returns
        -------
        weights : ndarray, shape (..., rows)
            From 0 to 1. The next fit should weight each row by ``weights / (scale * sigma) ** 2``.
        scale : ndarray, shape (...)
            The factor by which the errors were too small.
        """
        size = np.abs(misfit)
        is_known = np.isfinite(size)
        scale = np.ones(size.shape[:-1], size.dtype)
        if self.min_scale is not None and size.shape[-1]:
            floor = max(self.min_scale, np.finfo(size.dtype).eps)
            scale = np.fmax(MAD_TO_SIGMA * row_medians(size), floor).astype(size.dtype)
        return self.weight(np.where(is_known, size, 0) / scale[..., None]) * is_known, scale


def huber(cutoff: float = 1.345, *, min_scale: float | None = 1.0) -> Loss:
    """Return Huber's loss, with weights min(1, 1 / z). An outlier keeps a constant pull."""
    return Loss(lambda size: 1 / np.maximum(size / cutoff, 1), min_scale)


def capped(cutoff: float = 3.0, *, min_scale: float | None = 1.0) -> Loss:
    """Return weights min(1, 1 / z^2), which widen an outlier's error until it is `cutoff` errors off."""
    return Loss(lambda size: 1 / np.maximum(size / cutoff, 1) ** 2, min_scale)


def cauchy(cutoff: float = 2.385, *, min_scale: float | None = 1.0) -> Loss:
    """Return Cauchy's loss, with weights 1 / (1 + z^2)."""
    return Loss(lambda size: 1 / (1 + (size / cutoff) ** 2), min_scale)


def student_t(freedom: float = 4.0, *, min_scale: float | None = 1.0) -> Loss:
    """Return the weights of Student's t with `freedom` degrees, limited to 1 so that no error shrinks."""
    return Loss(lambda size: np.minimum((freedom + 1) / (freedom + size**2), 1), min_scale)


def geman_mcclure(cutoff: float = 3.0, *, min_scale: float | None = 1.0) -> Loss:
    """Return Geman and McClure's loss, with weights 1 / (1 + z^2)^2."""
    return Loss(lambda size: (1 / (1 + (size / cutoff) ** 2)) ** 2, min_scale)


def tukey(cutoff: float = 4.685, *, min_scale: float | None = 1.0) -> Loss:
    """Return Tukey's biweight, with weights (1 - z^2)^2, and 0 beyond the cutoff."""
    return Loss(lambda size: (1 - np.minimum(size / cutoff, 1) ** 2) ** 2, min_scale)


def clip(cutoff: float = 3.0, *, min_scale: float | None = 1.0) -> Loss:
    """Return sigma clipping, with weights 1 within the cutoff and 0 beyond."""
    return Loss(lambda size: (size < cutoff).astype(size.dtype), min_scale)
