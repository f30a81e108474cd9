"""The quiet density in three dimensions, with its error, and the map of what decides it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std, sigma_clip

from gcicorr.algorithms.fitting import Posterior
from gcicorr.density import basis
from gcicorr.density.design import ASYMMETRY
from gcicorr.density.inversion import ViewFit
from gcicorr.priors.density import DensityPriors

LATITUDE = np.linspace(-90.0, 90, 37)
LONGITUDE = np.arange(0.0, 360, 5)


class Cube(NamedTuple):
    """The quiet density over the reference profile, and its error, on (radius, latitude, longitude).

    `data_fraction` is 1 less the asymmetry's error over its size in the prior. That size is at most the
    sphere's rms, or the prior's allowance for a geotail would make midnight seem well measured.
    """

    ratio: np.ndarray
    error: np.ndarray
    data_fraction: np.ndarray


def find_quiet(ratios: np.ndarray, errors: np.ndarray, priors: DensityPriors) -> np.ndarray:
    """Say which profiles, (times, radii), are at the usual level. Storms are clipped until none is left."""
    levels = np.average(ratios, axis=1, weights=errors**-2.0)

    def scatter(values: np.ndarray, axis: None) -> float:
        return max(mad_std(values), priors.quiet_scatter)

    return ~np.ma.getmaskarray(sigma_clip(levels, priors.storm_threshold, stdfunc=scatter))


def mean_fit(fits: Sequence[ViewFit], priors: DensityPriors) -> ViewFit:
    """Return the weighted mean of profiles. Its variance includes what their scatter leaves."""
    weights = 1 / np.array([fit.own_variance + priors.quiet_scatter**2 for fit in fits])
    weights /= weights.sum(axis=0)
    ratios = np.array([fit.ratio for fit in fits])
    ratio = np.sum(weights * ratios, axis=0)
    variances = np.maximum([fit.own_variance for fit in fits], (ratios - ratio) ** 2)
    return ViewFit(
        ratio,
        np.sum(weights**2 * variances, axis=0),
        np.einsum("tr,trp->rp", weights, [fit.response for fit in fits]),
        np.sum(weights * [fit.level for fit in fits], axis=0),
    )


def make_cube(quiet: ViewFit, shared: Posterior, radius: np.ndarray, priors: DensityPriors) -> Cube:
    """Return the `quiet` profile with the asymmetry added, and the error from both."""
    angular = basis.angular(basis.unit_vectors(LATITUDE, LONGITUDE))
    with_mean = np.concatenate([np.ones_like(angular[..., :1]), angular], axis=-1)
    prior_variance = np.square(shared.prior.sigma)[ASYMMETRY]

    shells = []
    for index, shapes in enumerate(basis.SHAPES(radius) * quiet.level[:, None]):
        # The coefficient of each function of direction on this sphere, from the shared parameters.
        amplitudes = np.zeros((len(basis.DEGREES), len(shared.mean)))
        amplitudes[:, ASYMMETRY] = np.kron(np.eye(len(basis.DEGREES)), shapes)
        response = np.vstack([quiet.response[index], amplitudes])
        covariance = response @ shared.covariance @ response.T
        before = amplitudes[:, ASYMMETRY] ** 2 @ prior_variance
        unresolved = _unresolved_variance(before, priors)

        variance = (
            np.sum(with_mean @ covariance * with_mean, axis=-1) + quiet.own_variance[index] + unresolved
        )
        left = np.sum(angular @ covariance[1:, 1:] * angular, axis=-1) + unresolved
        ratio = quiet.ratio[index] + angular @ (amplitudes @ shared.mean)
        expected = np.minimum(angular**2 @ before, before[basis.DEGREES > 0].sum()) + unresolved
        shells.append((ratio, np.sqrt(variance), np.maximum(1 - np.sqrt(left / expected), 0)))
    return Cube(*np.swapaxes(shells, 0, 1))


def _unresolved_variance(variances: np.ndarray, priors: DensityPriors) -> float:
    """Return the variance of the degrees beyond the basis, from the learnt `variances` of its functions.

    If the power of degree l goes on falling as l^-3, the rest sum to l / 2 times that of the last.
    """
    last = variances[basis.DEGREES == basis.MAX_DEGREE].sum()
    return priors.unresolved**2 + float(last) * basis.MAX_DEGREE / 2
