"""Solving many pairs together, so that a configuration with no direct pair is reached through the others."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Prior, fit_linear, huber
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA

_ITERATIONS = 15
"""The number of IRLS iterations. They need only show which pairs are outliers."""

_REJECTION = 5.0
"""The standard deviations by which an outlier must be off."""


class Network(NamedTuple):
    """The responsivity of every configuration.

    Attributes
    ----------
    logs : (configurations,)
        The logarithm of each one's responsivity over the first's.
    covariance : (configurations, configurations)
    gain : (configurations, pairs)
        How much each of `logs` moves with each pair's log ratio.
    kept : (pairs,)
        False for the outliers.
    """

    logs: np.ndarray
    covariance: np.ndarray
    gain: np.ndarray
    kept: np.ndarray


def solve_network(
    links: np.ndarray, log_ratios: np.ndarray, errors: np.ndarray, guess: np.ndarray, min_excess: float
) -> Network:
    """Solve by weighted least squares, after a fit with Huber's loss has shown the outliers.

    Parameters
    ----------
    links : (pairs, 2)
        The numbers of each pair's configurations: numerator and denominator.
    log_ratios, errors : (pairs,)
    guess : (configurations,)
        The log responsivities to keep where no pair decides. Their error comes out near 1.
    min_excess
        The fraction by which an outlier must be off.

    Returns
    -------
    Network
    """
    design = (np.eye(len(guess))[links[:, 0]] - np.eye(len(guess))[links[:, 1]])[:, 1:]
    prior, loss = Prior(1.0, guess[1:] - guess[0]), huber(1.0, min_scale=None)
    misfit = np.abs(fit_linear(design, log_ratios, errors, prior, loss=loss, iterations=_ITERATIONS).residual)
    errors = np.maximum(errors, MAD_TO_SIGMA * np.median(misfit) if len(misfit) else 0.0)
    kept = misfit <= np.maximum(_REJECTION * errors, min_excess)
    fit = fit_linear(design, log_ratios, np.where(kept, errors, np.inf), prior)
    gain = np.pad(fit.covariance @ design.T * (kept / errors**2), ((1, 0), (0, 0)))
    return Network(np.append(0, fit.mean), np.pad(fit.covariance, (1, 0)), gain, kept)
