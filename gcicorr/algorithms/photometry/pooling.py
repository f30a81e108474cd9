"""One aperture correction for stars that were measured with different PSFs.

Each month has its own fitted PSF, and the light in its wings is uncertain by nearly 1% of a star's flux. Left
alone, that error is a step in every light curve at once, which in three weeks passes for a trend of 2% a
month. The true wings change far less. So they are fitted as a random walk through the PSFs' values, whose
steps widen only if the PSFs demand it.
"""

from dataclasses import replace

import numpy as np

from gcicorr.algorithms.fitting import Group, Prior, fit_linear
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.priors.responsivity import ResponsivityPriors

_ITERATIONS = 20
"""Enough for the steps to widen from their prior to a change of four standard errors."""

_MIN_FRACTION = 1e-6
"""The precision to which a header keeps these fractions."""


def pool_apertures(
    sightings: Sightings, dates: np.ndarray, priors: ResponsivityPriors
) -> tuple[Sightings, np.ndarray]:
    """Correct one camera's rates for the noise of its PSFs.

    Parameters
    ----------
    dates : (K,) array
        The POSIX times at which to state the error that is left.

    Returns
    -------
    sightings : Sightings
        With new rates, wherever the aperture correction is known.
    covariance : (K, K) array
        Of the relative error that all stars of a date have in common. Only its differences are meaningful.
    """
    known, rate = np.isfinite(sightings.outside), sightings.rate.copy()
    covariance = priors.aperture_drift**2 * np.eye(len(dates))
    if known.any():
        own = sightings[known]
        psf, outside, walk = _random_walk(own, priors.aperture_drift)
        # A trail widens the aperture, which then loses less of the wings.
        leverage = np.clip((1 - own.enclosed) / np.maximum(own.outside, _MIN_FRACTION), 0, 1)
        rate[known] *= own.enclosed / (own.enclosed - leverage * (outside[psf] - own.outside))
        of_date = psf[_nearest(own.time, dates)]
        covariance += walk[np.ix_(of_date, of_date)]
    if len(sightings):
        covariance += np.diag(priors.unknown_aperture_error**2 * ~known[_nearest(sightings.time, dates)])
    return replace(sightings, rate=rate), covariance


def _random_walk(sightings: Sightings, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which of M PSFs each sighting has, (N,), and their light outside, (M,), with its covariance."""
    measured, psf = np.unique(
        np.column_stack([sightings.outside, sightings.outside_error]), axis=0, return_inverse=True
    )
    times = np.bincount(psf, sightings.time) / np.bincount(psf)
    design = np.tri(len(times))[np.argsort(np.argsort(times))]
    prior = Prior(np.r_[np.inf, np.full(len(times) - 1, step)])
    steps = Group(slice(1, None), min_width=step, expected=step, weight=1)
    values, errors = measured[:, 0], np.maximum(measured[:, 1], _MIN_FRACTION)
    fit = fit_linear(design, values, errors, prior, groups=[steps], iterations=_ITERATIONS)
    return psf, design @ fit.mean, design @ fit.covariance @ design.T


def _nearest(times: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Return the index of the time that is nearest to each date."""
    return np.array([np.argmin(np.abs(times - date)) for date in dates])
