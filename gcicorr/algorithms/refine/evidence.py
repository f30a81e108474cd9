"""Linear least squares under Gaussian priors whose widths the data choose."""

from typing import NamedTuple

import numpy as np

_ITERATIONS = 6
"""The widths need only be right to a few tens of percent."""


class Posterior(NamedTuple):
    """The (n,) coefficients of a fit, their (n, n) covariance, and the (n,) widths of their priors."""

    mean: np.ndarray
    covariance: np.ndarray
    widths: np.ndarray


def solve_with_prior(normal: np.ndarray, vector: np.ndarray, widths: np.ndarray) -> Posterior:
    """Solve normal equations for coefficients that are expected to be within `widths` of zero.

    Parameters
    ----------
    normal, vector : (n, n) and (n,) array
        :math:`A^T A` and :math:`A^T y`, for a design and data that were divided by their errors.
    widths : (n,) array
        The standard deviation of each coefficient's prior.

    Returns
    -------
    Posterior
    """
    scale = np.outer(widths, widths)
    covariance = np.linalg.inv(normal * scale + np.eye(len(widths))) * scale
    return Posterior(covariance @ vector, covariance, widths)


def maximise_evidence(
    normal: np.ndarray, vector: np.ndarray, widths: np.ndarray, groups: list[tuple[slice, float]]
) -> Posterior:
    """Do what `solve_with_prior` does, and learn one width for each group of coefficients from the data.

    This is MacKay's (1992) iteration: a group's variance is the sum of its squared coefficients over the
    number of them that the data determine.

    Parameters
    ----------
    widths
        Those to start from.
    groups
        The coefficients of each group, and the least width that it may get.

    Returns
    -------
    Posterior
    """
    widths = widths.copy()
    for _ in range(_ITERATIONS):
        mean, covariance, _ = solve_with_prior(normal, vector, widths)
        determined = 1 - np.diag(covariance) / widths**2
        for group, least in groups:
            variance = mean[group] @ mean[group] / max(determined[group].sum(), 1)
            widths[group] = max(np.sqrt(variance), least)
    return solve_with_prior(normal, vector, widths)


def marginalise(normal: np.ndarray, vector: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the last coefficients out of normal equations, by the Schur complement.

    Parameters
    ----------
    widths : (m,) array
        The widths of the priors of the last m coefficients.

    Returns
    -------
    normal, vector
        The equations of the other coefficients.
    """
    kept = len(vector) - len(widths)
    mean, covariance, _ = solve_with_prior(normal[kept:, kept:], vector[kept:], widths)
    cross = normal[:kept, kept:]
    return normal[:kept, :kept] - cross @ covariance @ cross.T, vector[:kept] - cross @ mean
