"""The smooth surface round each of many holes, by weighted least squares."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import plane_polynomials
from gcicorr.algorithms.fitting import NormalEquations, Prior
from gcicorr.algorithms.fitting.gaussian import apply

MIN_MARGIN = 5
"""The pixels round a hole that are fitted. Even for the smallest hole they number over a hundred."""

_PROFILE_ERROR = 0.05
"""The error of the radial profile, over the noise of a pixel."""

_TERMS = (6, 3, 1)
"""The number of terms in a quadratic, a plane and a constant."""


class Surfaces(NamedTuple):
    """Fits to N patches. All is NaN for a patch that holds no data.

    Attributes
    ----------
    values : (N, rows, cols) array
        The surface in the whole patch.
    errors : (hole pixels,) array
        Its 1-sigma error in the holes, in row-major order.
    noise : (N,) array
        The mean noise of a patch's pixels.
    structure : (N,) array
        The variance that the fit leaves beyond the noise's, in units of it.
    """

    values: np.ndarray
    errors: np.ndarray
    noise: np.ndarray
    structure: np.ndarray


def fit_surfaces(
    patches: np.ndarray, sigma: np.ndarray, holes: np.ndarray, base: np.ndarray, area: float = 1.0
) -> Surfaces:
    r"""Fit :math:`P + (|P| + 3\sigma) \, Q(x, y)` to the finite pixels of each of N patches.

    :math:`P` is the `base`, and :math:`Q` the polynomial of the highest degree, up to 2, whose values in the
    hole are quieter than the data. So :math:`Q` is a fraction of the base where that is bright, and an offset
    where it is lost in the noise.

    Parameters
    ----------
    patches, sigma, holes, base : (N, rows, cols) arrays
        The pixels, their noise, where the surface is wanted, and the radial profile.
    area
        The sum of the noise's correlation over all lags.

    Returns
    -------
    Surfaces
    """
    shape = patches.shape
    patches, sigma, holes, base = (each.reshape(shape[0], -1) for each in (patches, sigma, holes, base))
    known = np.isfinite(patches) & (sigma > 0)
    count = np.count_nonzero(known, axis=1)
    noise = np.where(known, sigma, 0).sum(axis=1, dtype=float) / np.where(count, count, np.nan)
    unit = np.where(count, noise, 1)[:, None]
    terms = plane_polynomials(shape[1:]).reshape(_TERMS[0], -1) * (np.abs(base) / unit + 3)[:, None]
    equations = NormalEquations.from_design(terms.mT, (patches - base) / unit, sigma / unit)

    patch, pixel = np.nonzero(holes)
    in_holes, widths = terms[patch, :, pixel], np.full(equations.vector.shape, np.inf)
    for kept, fewer in pairwise((*_TERMS, 0)):
        fit = equations.solve(Prior(widths))
        variance = np.vecdot(apply(fit.covariance[patch], in_holes), in_holes)
        is_loose = count < 2 * kept
        is_loose[patch[variance > 1]] = True
        if not is_loose.any():
            break
        widths[is_loose, fewer:] = 0

    # Structure is what the reduced chi-squared has beyond 1 and twice its own error.
    pixels = np.where(count, count, np.nan)
    structure = np.maximum(fit.deviance / pixels - 1 - 2 * (2 * area / pixels) ** 0.5, 0)
    values = base + noise[:, None] * apply(terms.mT, fit.mean)
    errors = noise[patch] * np.sqrt(area * np.maximum(variance, 0) + structure[patch] + _PROFILE_ERROR**2)
    return Surfaces(values.reshape(shape), errors, noise, structure)
