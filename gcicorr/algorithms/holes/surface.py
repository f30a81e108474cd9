"""The smooth surface round a hole, by weighted least squares."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.background import Earth, Profile
from gcicorr.algorithms.common.boxes import Box
from gcicorr.algorithms.common.filters import plane_polynomials
from gcicorr.algorithms.fitting import NormalEquations

MIN_MARGIN = 5
"""The pixels round a hole that are fitted. Even for the smallest hole they number over a hundred."""

_PROFILE_ERROR = 0.05
"""The error of the radial profile, over the noise of a pixel."""

_TERMS = (6, 3, 1)
"""The number of terms in a quadratic, a plane and a constant."""


class Surface(NamedTuple):
    """A fit to a patch.

    Attributes
    ----------
    values : (rows, cols) array
        The surface in the whole patch.
    errors : (hole pixels,) array
        Its 1-sigma error in the hole.
    noise
        The mean noise of the patch's pixels.
    structure
        The variance that the fit leaves beyond the noise's, in units of it.
    """

    values: np.ndarray
    errors: np.ndarray
    noise: float
    structure: float


def fit_surface(
    patch: np.ndarray, sigma: np.ndarray, hole: np.ndarray, base: np.ndarray | float, area: float = 1.0
) -> Surface | None:
    r"""Fit :math:`P + (|P| + 3\sigma) \, Q(x, y)` to the finite pixels of a patch.

    :math:`P` is the `base`, and :math:`Q` the polynomial of the highest degree, up to 2, whose values in the
    hole are quieter than the data. So :math:`Q` is a fraction of the base where that is bright, and an offset
    where it is lost in the noise.

    Parameters
    ----------
    patch, sigma, hole : (rows, cols) arrays
        The pixels, their noise, and where the surface is wanted.
    area
        The sum of the noise's correlation over all lags.

    Returns
    -------
    Surface or None
        None if the patch holds no data.
    """
    known = np.isfinite(patch) & (sigma > 0)
    if not known.any():
        return None
    noise = sigma[known].astype(float)
    typical = noise.mean()
    terms = plane_polynomials(patch.shape) * (np.abs(base) / typical + 3)
    design, target = terms[:, known].T, (patch - base)[known] / typical
    for count in _TERMS:
        if len(target) < 2 * count and count > 1:
            continue
        fit = NormalEquations.from_design(design[:, :count], target, noise / typical).solve()
        variance = fit.error_of(terms[:count, hole].T) ** 2
        if variance.max() <= 1:
            break
    reduced_chi_squared = float(fit.deviance) / len(target)
    # Structure is what that has beyond 1 and twice its own error.
    structure = max(reduced_chi_squared - 1 - 2 * (2 * area / len(target)) ** 0.5, 0)
    values = base + typical * np.einsum("k,kij->ij", fit.mean, terms[:count])
    errors = typical * np.sqrt(area * variance + structure + _PROFILE_ERROR**2)
    return Surface(values, errors, typical, structure)


def base_in(box: Box, profile: Profile | None, earth: Earth | None) -> np.ndarray | float:
    """Return the radial profile in a box; 0 for an image without Earth."""
    return profile(earth.radius[box]) if profile and earth else 0.0
