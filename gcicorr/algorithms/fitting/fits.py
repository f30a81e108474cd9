"""Whole fits of one set of data: linear, and nonlinear by Gauss-Newton."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting.equations import NormalEquations, inverse_sigma
from gcicorr.algorithms.fitting.evidence import Group, update_prior
from gcicorr.algorithms.fitting.gaussian import FLAT, Posterior, Prior, apply
from gcicorr.algorithms.fitting.robust import Loss

Linearisation = tuple[np.ndarray, np.ndarray, ArrayLike]
"""A model at some parameters: its Jacobian (rows, n), the data less the model (rows,), and their sigma."""


@dataclass(frozen=True, eq=False)
class Fit(Posterior):
    """A `Posterior`, and how well it describes the data.

    Attributes
    ----------
    residual, misfit : ndarray, shape (..., rows)
        The data less the model, in their unit and over their stated sigma. An ignored row's misfit is NaN.
    weights, scale : ndarray, shapes (..., rows) and (...)
        The robust weights, from 0 to 1, and the factor on sigma, that gave this solution.
    converged
        False if a nonlinear fit ran out of iterations.
    """

    residual: np.ndarray
    misfit: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    converged: bool = True

    @property
    def reduced_chi_squared(self) -> np.ndarray:
        """The weighted sum of the squared misfits over the degrees of freedom that are left, shape (...)."""
        freedom = self.weights.sum(axis=-1) - self.determined.sum(axis=-1)
        return np.nansum(self.weights * self.misfit**2, axis=-1) / np.maximum(freedom, 1)


def fit_linear(
    design: np.ndarray,
    data: np.ndarray,
    sigma: ArrayLike = 1.0,
    prior: Prior = FLAT,
    *,
    loss: Loss | None = None,
    groups: Sequence[Group] = (),
    iterations: int = 5,
    first_residual: np.ndarray | None = None,
) -> Fit:
    """Fit ``data = design @ x + noise``, or a batch of such models.

    Parameters
    ----------
    design, data, sigma : shapes (..., rows, n), (..., rows) and (..., rows)
        As in `NormalEquations.from_design`, which ignores rows that hold no measurement.
    prior
        That of x.
    loss
        It discounts outliers, by iteratively reweighted least squares.
    groups
        Parameters whose prior's width is learnt from the data, starting from `prior`.
    iterations
        The number of solutions, if there is a `loss` or a group.
    first_residual : ndarray, shape (..., rows), optional
        That of a first guess, to weight the first solution. Give it if outliers may be huge.

    Returns
    -------
    Fit
    """
    inverse = inverse_sigma(data, sigma)
    per_sigma = np.where(inverse > 0, inverse, np.nan)
    misfit = None if first_residual is None else first_residual * per_sigma
    equations = None
    for remaining in reversed(range(max(iterations, 1) if loss or groups else 1)):
        if loss or equations is None:
            weights, scale = reweigh(loss, misfit, inverse)
            equations = NormalEquations.from_weighted(
                design, data, inverse * np.sqrt(weights) / scale[..., None]
            )
        posterior = equations.solve(prior)
        residual = data - apply(design, posterior.mean.astype(np.result_type(design, np.float32)))
        misfit = residual * per_sigma
        if remaining:
            prior = update_prior(prior, posterior, groups)
    return Fit(
        **vars(posterior), residual=residual, misfit=residual * per_sigma, weights=weights, scale=scale
    )


def fit_nonlinear(
    linearise: Callable[[np.ndarray], Linearisation],
    start: ArrayLike,
    prior: Prior = FLAT,
    *,
    loss: Loss | None = None,
    groups: Sequence[Group] = (),
    iterations: int = 20,
    max_step: ArrayLike = np.inf,
    tolerance: float = 0.01,
) -> Fit:
    """Fit a nonlinear model by Gauss-Newton, with robust weights that are renewed at each step.

    Parameters
    ----------
    linearise
        Given parameters, it returns the Jacobian, the data less the model, and their sigma.
    start : array, shape (n,)
    prior, loss, groups
        As in `fit_linear`. The prior is that of the parameters, not of a step.
    max_step : float or array, shape (n,)
        How far the model is about linear. A longer step is shortened, and keeps its direction.
    tolerance
        The fit ends at a step that gains less chi-squared than this.

    Returns
    -------
    Fit
        Its errors and residuals come from the last linearisation.
    """
    parameters = np.array(start, float)
    for _ in range(max(iterations, 1)):
        jacobian, residual, sigma = linearise(parameters)
        inverse = inverse_sigma(residual, sigma)
        per_sigma = np.where(inverse > 0, inverse, np.nan)
        weights, scale = reweigh(loss, residual * per_sigma, inverse)
        equations = NormalEquations.from_weighted(jacobian, residual, inverse * np.sqrt(weights) / scale)
        # Solving for the step, not the parameters, keeps rounding errors in proportion to the step.
        posterior = equations.solve(Prior(prior.sigma, prior.mean - parameters))
        used = Prior(posterior.prior.sigma, posterior.prior.mean + parameters)
        gain = float(equations.deviance + _chi_squared(posterior.prior) - posterior.deviance)
        shortening = max(float((np.abs(posterior.mean) / max_step).max()), 1)
        step = posterior.mean / shortening
        parameters = parameters + step
        if converged := gain < tolerance and shortening == 1:
            break
        prior = Prior(update_prior(posterior.prior, posterior, groups).sigma, prior.mean)
    residual = residual - jacobian @ step
    solution = parameters, used, posterior.deviance, posterior.precision
    return Fit(*solution, residual, residual * per_sigma, weights, scale, converged)


def reweigh(
    loss: Loss | None, misfit: np.ndarray | None, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `Loss.weigh` does; without a loss or a misfit, 1 wherever `inverse` sigma is not 0."""
    if loss and misfit is not None:
        return loss.weigh(misfit)
    return (inverse > 0).astype(inverse.dtype), np.ones(inverse.shape[:-1], inverse.dtype)


def _chi_squared(prior: Prior) -> float:
    """Return a prior's chi-squared at 0. Held parameters do not count."""
    offsets = np.divide(prior.mean, np.where(prior.sigma, prior.sigma, np.inf))
    return float(offsets @ offsets)
