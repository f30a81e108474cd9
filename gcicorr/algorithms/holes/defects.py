"""Fill thousands of thin gaps at once: hot pixels, particle tracks and lost rows."""

import numpy as np

from gcicorr.algorithms.common.background import Earth, Profile
from gcicorr.algorithms.common.boxes import neighbour_indices
from gcicorr.algorithms.common.filters import plane_polynomials, zero_outside
from gcicorr.algorithms.fitting.gaussian import Precision

_REACH = 3
"""A pixel is filled from the 7 x 7 round it, over which a quadratic follows a wave of 10 pixels."""

_MIN_KNOWN = 0.5
"""The fraction of them that must hold data. A pixel with fewer is in a hole, not in a thin gap."""

_TAPER = 2.0
"""The sigma of the Gaussian weights, in pixels. They favour near pixels, at little cost in noise."""

_PRIOR_SIGMA = np.full(6, 100.0)
"""The prior on each term, over the noise. It only keeps a fit to too few pixels finite."""

_SIDE = 2 * _REACH + 1
_TERMS = plane_polynomials((_SIDE, _SIDE)).reshape(6, -1).astype(np.float32)
_PRODUCTS = (_TERMS[:, None] * _TERMS).reshape(36, -1)
_WEIGHTS = np.exp(-0.5 * (_TERMS[3] + _TERMS[5]) * np.float32(_REACH / _TAPER) ** 2)
_BITS = 2.0 ** np.arange(_SIDE * _SIDE)
"""They number the patterns of known pixels. A float holds these 49 bits exactly."""


def fit_defects(
    image: np.ndarray,
    sigma: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    *,
    profile: Profile | None = None,
    earth: Earth | None = None,
    area: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate N missing pixels by local quadratic regression, on top of the radial profile.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and their noise.
    y, x : (N,) arrays
        The pixels to estimate.
    area
        The sum of the noise's correlation over all lags.

    Returns
    -------
    values, errors : (N,) arrays
        In the image's unit; NaN for a pixel with too few neighbours. An error holds the noise of the fit,
        and the structure that the fit leaves round the pixel.
    """
    places, inside = neighbour_indices(image.shape, y, x, _REACH)
    around, noise = image.take(places), sigma.take(places)
    base = profile(earth.radius.take(places)) if profile and earth else np.zeros_like(around)
    known = inside & np.isfinite(around) & (noise > 0)
    count = np.maximum(known @ _TERMS[0], 1)  # The first term is 1, and a product sums short rows fastest.
    noise = zero_outside(noise, known) @ _TERMS[0] / count
    noise[noise == 0] = np.nan
    target = zero_outside((around - base) / noise[:, None], known).astype(np.float32, copy=False)
    # The equations depend only on which neighbours are known, and most gaps have one of a few shapes.
    _, first, shape = np.unique(known @ _BITS, return_index=True, return_inverse=True)
    weight = known[first] * _WEIGHTS
    inverse = Precision((weight @ _PRODUCTS.T).reshape(-1, 6, 6).astype(float), _PRIOR_SIGMA).inverse
    variance = np.sum((weight * (inverse[:, 0].astype(np.float32) @ _TERMS)) ** 2, axis=1)[shape]
    coefficients = np.einsum("nij,nj->ni", inverse[shape], target @ (_WEIGHTS * _TERMS).T).astype(np.float32)
    residual = known * (target - coefficients @ _TERMS)
    chi_squared = np.einsum("ij,ij->i", residual, residual)
    reduced_chi_squared = chi_squared / np.maximum(count - len(_TERMS), 1)
    errors = noise * np.sqrt(variance * area + np.maximum(reduced_chi_squared - 1, 0))
    values = base[:, _SIDE * _SIDE // 2] + noise * coefficients[:, 0]
    enough = (count >= _MIN_KNOWN * _SIDE**2) & (variance < 1)
    return np.where(enough, values, np.nan), np.where(enough, errors, np.nan)
