"""Let the data choose the widths of priors, or weigh models, by their evidence (MacKay 1992)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting.equations import NormalEquations
from gcicorr.algorithms.fitting.gaussian import Estimate, Index, Posterior, Prior, apply, determined

_MIN_DETERMINED = 1e-9
"""It keeps the update finite for parameters of which the data say nothing."""


class Group(NamedTuple):
    """Parameters whose priors widen or narrow together. Their width is the rms of their sigmas.

    Attributes
    ----------
    parameters
        Which ones; no other group may have them. Their sigmas must be positive and finite, and keep their
        ratios.
    min_width, max_width
        The limits of the width, in the parameters' unit.
    expected, weight
        As in `evidence_width`. By default the data alone decide.
    """

    parameters: Index
    min_width: float = 1e-30
    max_width: float = np.inf
    expected: float = 0.0
    weight: float = 0.0


def evidence_width(
    expected: ArrayLike, power: ArrayLike, determined: ArrayLike, weight: ArrayLike
) -> np.ndarray:
    r"""Re-estimate a prior's standard deviation by the evidence approximation.

    .. math:: \sigma^2 = (\nu \sigma_0^2 + |\theta|^2) / (\nu + \gamma)

    Repeated with the fit, this makes the prior a Student's t of :math:`\nu` degrees of freedom.

    Parameters
    ----------
    expected
        :math:`\sigma_0`, the width to take if the data say nothing.
    power
        :math:`|\theta|^2`, the sum of the squares of the fitted parameters.
    determined
        :math:`\gamma`, how many of them the data determine: the sum of `Posterior.determined`.
    weight
        :math:`\nu`, the number of measurements that `expected` is worth.

    Returns
    -------
    ndarray
        In the unit of `expected`.
    """
    count = np.maximum(np.add(weight, determined), _MIN_DETERMINED)
    return np.sqrt((np.square(expected) * weight + np.asarray(power)) / count)


def update_prior(prior: Prior, fitted: Posterior | Estimate, groups: Sequence[Group]) -> Prior:
    """Take one step towards the widths of greatest evidence, given what was `fitted` under `prior`.

    Returns
    -------
    Prior
        With new sigmas, shape (..., n), for the parameters in `groups`.
    """
    if not groups:
        return prior
    members = np.zeros((len(groups), fitted.mean.shape[-1]))
    for row, group in zip(members, groups, strict=True):
        row[group.parameters] = 1
    min_width, max_width, expected, weight = np.array([group[1:] for group in groups]).T
    is_learnt = members.any(axis=0)
    sigma = np.where(is_learnt, prior.sigma, 1.0)
    counts = members.sum(axis=1)
    rms = np.sqrt((sigma**2 @ members.T + (counts == 0)) / np.maximum(counts, 1))  # 1 for an empty group.
    power = np.square((fitted.mean - prior.mean) / sigma) @ members.T * rms**2
    widths = evidence_width(expected, power, determined(fitted.variance, prior) @ members.T, weight)
    factors = np.minimum(np.maximum(widths, min_width), max_width) / rms
    return Prior(prior.sigma * (factors @ members + ~is_learnt), prior.mean)


def maximise_evidence(
    equations: NormalEquations, prior: Prior, groups: Sequence[Group], *, iterations: int = 6
) -> Posterior:
    """Solve, and learn the width of each group from the data, starting from `prior`.

    The default `iterations` give widths that are right to some tens of percent, which is all a fit needs.

    Returns
    -------
    Posterior
        Its `prior` holds the widths that were learnt.
    """
    for _ in range(iterations if groups else 0):
        prior = update_prior(prior, equations.solve(prior), groups)
    return equations.solve(prior)


def average_models(
    models: Posterior, log_prior: ArrayLike = 0.0, basis: np.ndarray | None = None
) -> Estimate:
    """Average a batch of models of the same data, each by its posterior probability.

    Parameters
    ----------
    models
        With a mean of shape (models, k).
    log_prior : float or array, shape (models,)
        The log of each model's prior probability, up to a constant.
    basis : ndarray, shape (models, n, k), optional
        It turns each model's parameters into the n quantities to average, as in `transformed`.

    Returns
    -------
    Estimate
        Its covariance includes the scatter between the models.
    """
    log_odds = models.log_evidence + log_prior
    weights = np.exp(log_odds - log_odds.max())
    weights /= weights.sum()
    means, covariances = models.mean, models.covariance
    if basis is not None:
        means, covariances = apply(basis, means), basis @ covariances @ basis.mT
    mean = weights @ means
    return Estimate(mean, np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean))
