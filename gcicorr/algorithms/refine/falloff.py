r"""How the outer exosphere falls to zero: the one assumption that tells it from a uniform floor.

Nadir images give the radial profile only up to a constant. Every model of the exosphere has it fall off
smoothly, between a power law (escaping and satellite atoms) and an exponential (loss by ionisation):

.. math:: H(r) = A \, r^{-n} e^{-\kappa r / r_0} \, [1 + \delta(\ln r)] + C \, r^{-m}.

The last term is the edge of the dense inner exosphere, and :math:`\delta` is a smooth random departure. Each
choice of :math:`n`, :math:`\kappa`, :math:`m` and the size of :math:`\delta` implies a floor.
The choices are weighted by how well they explain the profile (Bayesian model averaging), and their spread
is the floor's error.

The sky fit for L1B has off-nadir images, and so can afford the looser `scene.profile_prior` for the same
coefficients. On nadir images alone that doubles the floor's error, and leaves no smaller bias.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from gcicorr.algorithms.fitting import Estimate, NormalEquations, Prior, average_models
from gcicorr.algorithms.refine.model import INNERMOST
from gcicorr.algorithms.scene.exosphere import power_law, radial_basis, radial_profile
from gcicorr.priors.refine import RefinePriors

_PIVOT = 20.0
"""The radius :math:`r_0` at which shapes are normalised, in the middle of the fitted range."""

_RADII = INNERMOST * np.exp(0.05 * np.arange(34))
"""The radii at which the models are matched to the profile's B-splines: out to WFI's corners."""

_CORE_POWERS = (3.8, 5.0)
"""How steeply the inner exosphere ends, :math:`m`. It may give as much light at `INNERMOST` as the outer."""

_POWERS = np.arange(0.0, 6.01, 0.15)
_CUTOFFS = np.append(0, np.geomspace(0.1, 3.5, 12))
"""The values of :math:`n` and of :math:`\\kappa`, for :math:`r_0` = 20 Earth radii."""

_FAR = 30.0
"""The radius at which `RefinePriors.far_power` states the profile's logarithmic slope."""

_SHALLOWEST = 0.9
"""The smallest such slope. Freely escaping atoms, whose density falls as the inverse square, give 1."""

_MIN_MODE = 1e-4
"""The fraction of the largest variance below which an eigenmode of :math:`\\delta` is dropped."""

_DEPARTURES = {0.005: 0.5, 0.02: 0.35, 0.08: 0.15}
"""The sizes of :math:`\\delta`, with their prior probabilities. The largest is that of a long storm."""

_DEPARTURE_LENGTH = 0.5
"""The range of :math:`\\ln r` over which :math:`\\delta` changes."""


def fit_falling_profile(equations: NormalEquations, guess: np.ndarray, priors: RefinePriors) -> Estimate:
    """Find the profile that falls to zero and fits the data.

    Parameters
    ----------
    equations
        For the coefficients of `radial_basis`. They may be blind to a constant.
    guess : (knots,) array
        Rough coefficients, in Rayleigh. Only their size is used.

    Returns
    -------
    Estimate
        The coefficients in Rayleigh, shape (knots,), and their covariance.
    """
    # Model j is profile = basis[j] @ w, with w drawn from a unit normal distribution.
    shapes, log_prior = _models(priors)
    basis = shapes * max(float(radial_profile(guess, np.array([_PIVOT]))[0]), 1.0)
    return average_models(equations.transformed(basis).solve(Prior(1.0)), log_prior, basis)


def profile_coefficients(radius: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Match `radial_basis` to profiles, shape (..., radii, k), that are given at closely spaced radii.

    This is a change of basis, not a fit to data. The pseudo-inverse leaves the knots beyond those radii at 0.

    Returns
    -------
    ndarray, shape (..., knots, k)
    """
    weight = 1 / power_law(radius)[:, None]
    return np.linalg.pinv(radial_basis(radius) * weight, 1e-6) @ (values * weight)


@lru_cache(maxsize=2)
def _models(priors: RefinePriors) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's terms as coefficients, of shape (models, knots, terms), and its log prior."""
    power, cutoff = (grid.ravel() for grid in np.meshgrid(_POWERS, _CUTOFFS))
    far_power = power + cutoff * _FAR / _PIVOT
    log_prior = np.log(np.where(cutoff == 0, 1, priors.cut_off_odds / (len(_CUTOFFS) - 1)))
    log_prior -= ((far_power - priors.far_power) / priors.far_power_error) ** 2 / 2
    # However narrow the prior is, some models are left.
    steepest = max(priors.far_power + 4 * priors.far_power_error, 2 * _SHALLOWEST)
    possible = (far_power >= _SHALLOWEST) & (far_power < steepest)
    x = _RADII / _PIVOT
    shapes = x ** -power[possible, None] * np.exp(cutoff[possible, None] * (1 - x))
    cores = [shapes[:, :1] * (_RADII / INNERMOST) ** -m for m in _CORE_POWERS]
    # The departure is a Gaussian process, written as its leading eigenmodes (Karhunen-Loeve expansion).
    apart = np.subtract.outer(np.log(_RADII), np.log(_RADII)) / _DEPARTURE_LENGTH
    variances, modes = np.linalg.eigh(np.exp(-(apart**2) / 2))
    departure = (modes * np.sqrt(np.abs(variances)))[:, variances > _MIN_MODE * variances.max()]
    choices = list(product(cores, _DEPARTURES))
    terms = [np.dstack([shapes, core, size * shapes[..., None] * departure]) for core, size in choices]
    log_priors = [log_prior[possible] + np.log(_DEPARTURES[size]) for _, size in choices]
    return profile_coefficients(_RADII, np.concatenate(terms)), np.concatenate(log_priors)
