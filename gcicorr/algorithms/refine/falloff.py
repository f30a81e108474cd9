r"""How the outer exosphere falls to zero: the one assumption that tells it from a uniform floor.

Nadir images give the radial profile only up to a constant. Every model of the exosphere has it fall off
smoothly, between a power law (escaping and satellite atoms) and an exponential (loss by ionisation):

.. math:: H(r) = A \, r^{-n} e^{-\kappa r / r_0} \, [1 + \delta(\ln r)] + C \, r^{-m}.

The last term is the edge of the dense inner exosphere, and :math:`\delta` is a smooth random departure. Each
choice of :math:`n`, :math:`\kappa`, :math:`m` and the size of :math:`\delta` implies a floor.
The choices are weighted by how well they explain the profile (Bayesian model averaging), and their spread
is the floor's error.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

INNERMOST = 10.0
"""The least tangent radius to fit, in Earth radii. Nearer Earth, the profile says nothing of the floor."""

PIVOT = 20.0
"""The radius :math:`r_0` at which shapes are normalised, in the middle of the fitted range."""

_TYPICAL_POWER = 2.5
"""A power law for first guesses, and to flatten a profile before it is interpolated."""

KNOTS = INNERMOST * np.exp(0.15 * np.arange(12))
"""The radii at which a profile is tabulated. They are close enough to hold a constant to 0.03%."""

_CORE_POWERS = (3.8, 5.0)
"""How steeply the inner exosphere ends, :math:`m`. It may give as much light at `INNERMOST` as the outer."""

_POWERS = np.arange(0.0, 6.01, 0.15)
_CUTOFFS = np.append(0, np.geomspace(0.1, 3.5, 12))
"""The values of :math:`n` and of :math:`\\kappa`, for :math:`r_0` = 20 Earth radii."""

_PURE_POWER_SHARE = 0.5
"""The prior probability that there is no exponential."""

_FAR = 30.0
_FAR_POWER, _FAR_POWER_SPREAD = 2.8, 1.2
"""The mean and the width of the Gaussian prior on the logarithmic slope at 30 Earth radii. It spans the
simulator's halos, from power laws to exponentials."""

_SHALLOWEST = 0.9
"""The least such slope. Freely escaping atoms, whose density falls as the inverse square, give 1."""

_LEAST_MODE = 1e-4
"""The share of the largest variance below which an eigenmode of :math:`\\delta` is dropped."""

_DEPARTURES = {0.005: 0.5, 0.02: 0.35, 0.08: 0.15}
"""The sizes of :math:`\\delta`, with their prior probabilities. The largest is that of a long storm."""

_DEPARTURE_LENGTH = 0.5
"""The range of :math:`\\ln r` over which :math:`\\delta` changes."""


def profile_basis(radius: np.ndarray) -> np.ndarray:
    """Return the matrix, of shape (radii, knots), that interpolates a profile from its values at `KNOTS`."""
    return _flattened_splines()(np.log(radius)) * radius[:, None] ** -_TYPICAL_POWER


def typical_profile(radius: np.ndarray) -> np.ndarray:
    """Return a first guess of the profile's shape at some radii. It is 1 at `PIVOT`."""
    return (radius / PIVOT) ** -_TYPICAL_POWER


def fit_falling_profile(
    normal: np.ndarray, vector: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the profile that falls to zero and fits the data, with its covariance.

    Parameters
    ----------
    normal, vector : (knots, knots) and (knots,) array
        The normal equations of the profile's values at `KNOTS`. They may be blind to a constant.
    guess : (knots,) array
        A rough profile, in Rayleigh. Only its size is used.

    Returns
    -------
    profile : (knots,) array
        In Rayleigh.
    covariance : (knots, knots) array
    """
    # Model j is profile = factors[j] @ w, with w drawn from a unit normal distribution. So each model is a
    # linear Gaussian one, whose best w and whose evidence have closed forms.
    shapes, log_prior = _models()
    factors = shapes * max(float(np.interp(PIVOT, KNOTS, guess)), 1.0)
    precision = factors.mT @ normal @ factors + np.eye(factors.shape[2])
    pull = vector @ factors
    inverse = np.linalg.inv(precision)
    best = np.einsum("jab,jb->ja", inverse, pull)
    log_evidence = (np.einsum("ja,ja->j", pull, best) - np.linalg.slogdet(precision)[1]) / 2
    weights = np.exp(log_prior + log_evidence - np.max(log_prior + log_evidence))
    weights /= weights.sum()
    profiles = np.einsum("jka,ja->jk", factors, best)
    mean = weights @ profiles
    within = np.tensordot(weights, factors @ inverse @ factors.mT, 1)
    between = (profiles - mean).T * weights @ (profiles - mean)
    return mean, within + between


@cache
def _flattened_splines() -> Callable[[np.ndarray], np.ndarray]:
    """Return each knot's cubic spline in ln r, for a profile that the typical power law has flattened."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.log(KNOTS), np.diag(KNOTS**_TYPICAL_POWER))


@cache
def _models() -> tuple[np.ndarray, np.ndarray]:
    """Return each model's terms at the knots, of shape (models, knots, terms), and its log probability."""
    power, cutoff = (grid.ravel() for grid in np.meshgrid(_POWERS, _CUTOFFS))
    far_power = power + cutoff * _FAR / PIVOT
    share = np.where(cutoff == 0, _PURE_POWER_SHARE, (1 - _PURE_POWER_SHARE) / (len(_CUTOFFS) - 1))
    log_prior = np.log(share) - ((far_power - _FAR_POWER) / _FAR_POWER_SPREAD) ** 2 / 2
    possible = (far_power >= _SHALLOWEST) & (far_power < _FAR_POWER + 4 * _FAR_POWER_SPREAD)
    x = KNOTS / PIVOT
    shapes = x ** -power[possible, None] * np.exp(cutoff[possible, None] * (1 - x))
    cores = [shapes[:, :1] * (KNOTS / INNERMOST) ** -m for m in _CORE_POWERS]
    # The departure is a Gaussian process, written as its leading eigenmodes (Karhunen-Loeve expansion).
    apart = np.subtract.outer(np.log(KNOTS), np.log(KNOTS)) / _DEPARTURE_LENGTH
    variances, modes = np.linalg.eigh(np.exp(-(apart**2) / 2))
    departure = (modes * np.sqrt(np.abs(variances)))[:, variances > _LEAST_MODE * variances.max()]
    choices = list(product(cores, _DEPARTURES))
    terms = [np.dstack([shapes, core, size * shapes[..., None] * departure]) for core, size in choices]
    priors = [log_prior[possible] + np.log(_DEPARTURES[size]) for _, size in choices]
    return np.concatenate(terms), np.concatenate(priors)
