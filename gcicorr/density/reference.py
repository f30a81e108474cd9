"""The first stage: one spherical profile for all the rays, about which the whole problem is then linear."""

from collections.abc import Sequence

import numpy as np

from gcicorr.algorithms.fitting import Prior, fit_nonlinear, huber
from gcicorr.algorithms.fitting.fits import Linearisation
from gcicorr.algorithms.hydrogen import rays
from gcicorr.density import basis
from gcicorr.density.albedo import Albedo
from gcicorr.density.views import View
from gcicorr.priors.density import DensityPriors

_RAYS = 2000  # The size of the sample.
_SCATTER = 0.05  # About the rms by which an exosphere's radiance departs from that of a sphere.

_LEVEL, _LEVEL_WIDTH = np.log(200.0), 5.0  # The log of the density at 5 radii, which is left almost free.


def profile_prior(priors: DensityPriors) -> Prior:
    """Return the prior of the coefficients of `basis.profile_terms`."""
    bends = np.ones(basis.BENDS.count)
    return Prior(
        np.r_[_LEVEL_WIDTH, priors.mean_index_error, priors.index_variation * bends],
        np.r_[_LEVEL, priors.mean_index, 0 * bends],
    )


def fit_reference(
    views: Sequence[View], albedo: Albedo | None, background: float, priors: DensityPriors
) -> tuple[np.ndarray, float]:
    """Fit a sample of the rays with a spherical density, and a constant whose prior width is `background`.

    Returns
    -------
    coefficients : ndarray
        The coefficients of `basis.profile_terms`.
    background : float
        In Rayleigh.
    """
    g_factor = np.concatenate([np.full(len(view.radiance), view.g_factor) for view in views])
    sample = np.random.default_rng(0).permutation(len(g_factor))[:_RAYS]
    origin, direction, radiance, error = (
        np.concatenate([getattr(view, name) for view in views])[sample]
        for name in ("origin", "direction", "radiance", "error")
    )
    nodes = rays.quadrature(origin, direction)
    light = rays.phase_function(direction)[:, None] + (albedo(nodes.position) if albedo else 0)
    weight = rays.RAYLEIGH_PER_COLUMN * g_factor[sample, None] * light * nodes.length
    radius = nodes.radius
    terms = basis.profile_terms(radius)

    def linearise(parameters: np.ndarray) -> Linearisation:
        pieces = weight * basis.mean_profile(parameters[:-1])(radius)
        model = pieces.sum(axis=1)
        jacobian = np.column_stack([(pieces[:, None] @ terms)[:, 0], np.ones(len(model))])
        return jacobian, radiance - model - parameters[-1], np.hypot(error, _SCATTER * model)

    sigma, mean = profile_prior(priors)
    prior = Prior(np.append(sigma, background), np.append(mean, 0))
    start = np.array(prior.mean)
    jacobian = linearise(start)[0]
    start[0] += np.log(np.median(np.abs(radiance) / jacobian[:, 0]))
    max_step = np.append(np.ones(len(start) - 1), np.inf)
    fit = fit_nonlinear(linearise, start, prior, loss=huber(3), max_step=max_step, iterations=30)
    return fit.mean[:-1], float(fit.mean[-1])
