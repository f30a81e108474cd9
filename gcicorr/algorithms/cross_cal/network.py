"""Solving many pairs together, so that a configuration with no direct pair is reached through the others."""

from typing import NamedTuple

import numpy as np

_ITERATIONS = 15
"""Those of reweighting. They need only show which pairs are outliers."""

_MAD_TO_SIGMA = 1.4826
"""A Gaussian's sigma over its median absolute value."""

_REJECTION, LEAST_REJECTED = 5.0, 0.02
"""A pair is an outlier if it is this many sigma off, and also by this share."""


class Network(NamedTuple):
    """The responsivity of every configuration.

    Attributes
    ----------
    logs : (configurations,)
        Its logarithm, relative to the first configuration.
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
    links: np.ndarray, log_ratios: np.ndarray, errors: np.ndarray, guess: np.ndarray
) -> Network:
    """Solve by weighted least squares, after least absolute deviations have shown the outliers.

    Parameters
    ----------
    links : (pairs, 2)
        The numbers of each pair's configurations: numerator and denominator.
    log_ratios, errors : (pairs,)
    guess : (configurations,)
        The log responsivities to keep where no pair decides. Their error comes out near 1.

    Returns
    -------
    Network
    """
    design = (np.eye(len(guess))[links[:, 0]] - np.eye(len(guess))[links[:, 1]])[:, 1:]

    def solve(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.linalg.inv(design.T * weight @ design + np.eye(len(guess) - 1))
        return covariance @ (design.T @ (weight * log_ratios) + guess[1:] - guess[0]), covariance

    weight = 1 / errors**2
    for _ in range(_ITERATIONS):  # Iteratively reweighted least squares.
        misfit = np.abs(log_ratios - design @ solve(weight)[0])
        weight = 1 / (errors * np.maximum(misfit, errors))
    errors = np.maximum(errors, _MAD_TO_SIGMA * np.median(misfit) if len(misfit) else 0.0)
    kept = misfit <= np.maximum(_REJECTION * errors, LEAST_REJECTED)
    weight = kept / errors**2
    values, covariance = solve(weight)
    gain = np.pad(covariance @ design.T * weight, ((1, 0), (0, 0)))
    return Network(np.append(0, values), np.pad(covariance, (1, 0)), gain, kept)
