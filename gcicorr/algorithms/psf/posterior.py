"""From the stars' normal equations to the PSF's parameters, shrunk towards those of the supplied PSF.

How good that PSF is, is not known beforehand. So the prior's scale is a parameter too, and the result is
averaged over it by the evidence (hierarchical Bayes). A PSF that the stars agree with is thus hardly changed,
even in the wings where they say little. One that they contradict is given up.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gcicorr.algorithms.psf.model import NEW_WINGS, PRIOR, PRIOR_WITHOUT_PSF, WIDTH, WINGS
from gcicorr.algorithms.psf.stars import QUORUM, Star

_PRIOR_SCALES = np.geomspace(1 / 32, 1, 11)
"""The qualities of a supplied PSF that are weighed: from under 1% off in width to `PRIOR` itself."""

_COMMON_ERRORS = {WIDTH: 0.015, WINGS: 0.04}
"""Errors that no number of stars lessens, from their red light and their crowding. They are guesses."""

_SURE = 3.0
"""The significance, in sigma, from which wings are added where the supplied PSF has none."""


def posterior(
    information: np.ndarray, weighted_sum: np.ndarray, stars: Sequence[Star], *, is_supplied: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean, (N,), and covariance, (N, N), of the parameters of a `PsfFamily`.

    Parameters
    ----------
    information, weighted_sum : (N, N) and (N,) arrays
        The normal equations from the data alone: ``information @ parameters = weighted_sum``.
    stars
        Those behind the equations. Their scatter widens the errors.
    is_supplied
        Whether the family's kernel was supplied, and not only assumed.
    """
    # This scales the data's covariance by the stars' scatter, and adds the common errors to it.
    common = np.diag([_COMMON_ERRORS.get(index, 0) ** 2 for index in range(len(weighted_sum))])
    widening = _excess_variance(stars) * np.eye(len(common)) + information @ common
    equations = np.linalg.solve(widening, information), np.linalg.solve(widening, weighted_sum)
    prior, scales = (PRIOR.copy(), _PRIOR_SCALES) if is_supplied else (PRIOR_WITHOUT_PSF.copy(), np.ones(1))
    mean, covariance = _average_over_scales(*equations, prior, scales)
    if mean[NEW_WINGS] < _SURE * np.sqrt(covariance[NEW_WINGS, NEW_WINGS]):
        prior[NEW_WINGS] = 0
        mean, covariance = _average_over_scales(*equations, prior, scales)
    return mean, covariance


def _excess_variance(stars: Sequence[Star]) -> float:
    """Return how much more the stars disagree on the wings than their noise explains; at least 1.

    This is Birge's ratio squared. Faint neighbours, stripes and flat-field errors all raise it.
    """
    information, gradient = (
        np.array([(star.information[WINGS, WINGS], star.gradient[WINGS]) for star in stars]).reshape(-1, 2).T
    )
    if len(stars) < QUORUM:
        return 1.0
    scatter = gradient - information * gradient.sum() / information.sum()
    return max(float((scatter**2 / information).sum() / (len(stars) - 1)), 1.0)


def _average_over_scales(
    information: np.ndarray, weighted_sum: np.ndarray, prior: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of a linear Gaussian model whose prior is one of `scales` x `prior`."""
    sigmas = scales[:, None] * prior
    outer = sigmas[:, :, None] * sigmas[:, None]
    whitened = information * outer + np.eye(len(prior))
    covariances = np.linalg.inv(whitened) * outer
    means = covariances @ weighted_sum
    weights = special.softmax(0.5 * (means @ weighted_sum - np.linalg.slogdet(whitened)[1]))
    mean = weights @ means
    return mean, np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean)
