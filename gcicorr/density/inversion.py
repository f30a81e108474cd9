"""The linear fit: first the parameters that all views share, then each view's own profile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import (
    Marginalised,
    NormalEquations,
    Posterior,
    capped,
    fit_blocks,
    fit_linear,
    maximise_evidence,
)
from gcicorr.density import basis
from gcicorr.density.design import CHANGE, PROFILE, Linearised, Model
from gcicorr.density.views import View

_LOSS = capped(3.5)
_MAX_REFERENCES = 6  # The number of reference profiles about which the model may be made linear.


class ViewFit(NamedTuple):
    """One view's profile over the reference, on some radii, and how well its rays were fitted.

    Attributes
    ----------
    ratio, own_variance : ndarray, shape (radii,)
        The profile, and the variance that it would have if the shared parameters were exact.
    response : ndarray, shape (radii, shared parameters)
        Its derivative by those parameters.
    level : ndarray, shape (radii,)
        The factor on its asymmetry.
    residual, sigma : ndarray, shape (rays,)
        The data less the model, and their random error as the fit found it, both over the model.
    background
        The mean over the rays of the additive errors that were fitted, and its error, in Rayleigh.
    """

    ratio: np.ndarray
    own_variance: np.ndarray
    response: np.ndarray
    level: np.ndarray
    residual: np.ndarray = np.empty(0)
    sigma: np.ndarray = np.empty(0)
    background: tuple[float, float] = (0.0, 0.0)

    def error(self, shared: Posterior) -> np.ndarray:
        """Return the whole error of `ratio`."""
        return np.hypot(np.sqrt(self.own_variance), shared.error_of(self.response))


class Reduced(NamedTuple):
    """A view's equations of the shared parameters, with its own integrated out, and its noise as found."""

    view: Linearised
    equations: Marginalised
    sigma: np.ndarray


def fit_shared(model: Model, views: Sequence[View]) -> tuple[Posterior, list[Reduced]]:
    """Fit the shared parameters, and return them with the views' equations.

    A rough solution shows the outliers and the true noise, and the final one takes those as given. Rays that
    say little of the profile may lead far from the reference, which is then moved.
    """
    for remaining in reversed(range(_MAX_REFERENCES)):
        linearised = [model.linearise(view) for view in views]
        blocks = [view.block for view in linearised]
        rough, _ = fit_blocks(blocks, model.prior, loss=_LOSS, groups=model.groups, iterations=2)
        if not (remaining and model.recentre(rough.mean, linearised[0])):
            break
    reduced = [reduce(view, rough) for view in linearised]
    total = NormalEquations.zeros(len(rough.mean))
    for each in reduced:
        total.add_at(each.view.places, each.equations)
    return maximise_evidence(total, rough.prior, model.groups), reduced


def reduce(view: Linearised, shared: Posterior) -> Reduced:
    """Find a view's outliers, its noise and the widths of its own priors, and integrate those parameters out.

    Residuals that run together along the rows are signal that the model lacks, and do not average down. So
    the noise is also widened by the length of their runs.
    """
    block = view.block
    rest = block.data - block.design @ shared.mean[view.places]
    own = fit_linear(
        block.nuisance,
        rest,
        block.sigma,
        block.prior,
        loss=_LOSS,
        groups=block.groups,
        first_residual=block.first_residual,
    )
    sigma = own.scale * np.asarray(block.sigma)
    weights = own.weights / _correlation_length(own.misfit * np.sqrt(own.weights))
    both = NormalEquations.from_design(np.hstack([block.design, block.nuisance]), block.data, sigma, weights)
    return Reduced(view, both.marginalise(slice(len(view.places), None), own.prior), sigma)


def fit_view(equations: Reduced, shared: Posterior, radius: np.ndarray) -> ViewFit:
    """Recover a view's own parameters, given the `shared` ones, and return its profile at these radii."""
    view, reduced, sigma = equations
    block = view.block
    own = reduced.recover(shared.mean[view.places])
    fitted = block.design @ shared.mean[view.places] + block.nuisance @ own.mean
    size = np.hypot(view.reference + fitted, sigma)

    terms, changes = basis.profile_terms(radius), basis.CHANGES(radius)
    response = np.zeros((len(radius), len(shared.mean)))
    response[:, PROFILE] = terms
    response[:, view.places] -= changes @ reduced.coupling[CHANGE]
    of_shared, of_own = view.additive
    inherited = np.zeros(len(shared.mean))
    inherited[view.places] = of_shared - of_own @ reduced.coupling
    background = of_shared @ shared.mean[view.places] + of_own @ own.mean
    background_error = np.sqrt(shared.error_of(inherited) ** 2 + of_own @ own.covariance @ of_own)
    return ViewFit(
        ratio=1 + terms @ shared.mean[PROFILE] + changes @ own.mean[CHANGE],
        own_variance=np.sum(changes @ own.covariance[CHANGE, CHANGE] * changes, axis=1),
        response=response,
        level=1 + changes @ view.level,
        residual=(block.data - fitted) / size,
        sigma=sigma / size,
        background=(float(background), float(background_error)),
    )


def _correlation_length(series: np.ndarray) -> float:
    """Return the integrated autocorrelation length, in rows: 1 for white noise. It sums the positive lags."""
    power = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: len(series)]
    first_negative = np.argmax(np.append(covariance, 0) <= 0)
    return float(2 * covariance[:first_negative].sum() / covariance[0] - 1) if first_negative else 1.0
