"""How the PSF's width varies over the field."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Prior, fit_linear

_MIN_STARS = 8
"""Twice the fit's four terms, so that the stars' scatter about it can be measured."""

_STAR_SCATTER = 0.015
"""The relative scatter of widths that has nothing to do with place: colour, and each frame's resampling."""


class WidthVariation(NamedTuple):
    """The relative change of the width from the image's centre to the middle of its edges.

    Attributes
    ----------
    radial, along_x, along_y
        The part that grows with the square of the radius, and the slopes.
    radial_error
        The error of the first.
    rms
        The rms of the whole pattern over the stars' places, beyond what noise would give.
    at_centre
        The width at the image's centre, where Earth is, over the stars' mean, minus 1; 0 if that is noise.
    """

    radial: float
    along_x: float
    along_y: float
    radial_error: float
    rms: float
    at_centre: float


def fit_width_variation(places: np.ndarray, widths: np.ndarray, errors: np.ndarray) -> WidthVariation | None:
    """Fit a plane and a paraboloid to the stars' widths, by weighted least squares.

    Parameters
    ----------
    places : (stars, 2)
        Each star's (x, y), in half sides of the image from its centre.
    widths, errors : (stars,)
        The logarithm of its width over the PSF's, and the error of that.

    Returns
    -------
    WidthVariation or None
        None if there are too few stars.
    """
    if len(widths) < _MIN_STARS:
        return None
    terms = np.column_stack([(places**2).sum(axis=1), places])
    design = np.column_stack([terms - terms.mean(axis=0), np.ones(len(widths))])
    fit = fit_linear(design, widths, np.hypot(errors, _STAR_SCATTER), Prior(10.0))
    solution, covariance = fit.mean, fit.covariance * max(float(fit.reduced_chi_squared), 1)
    # The pattern's variance over the stars' places, less what the errors of its terms would give alone.
    spread = np.cov(terms.T)
    variance = solution[:3] @ spread @ solution[:3] - np.trace(spread @ covariance[:3, :3])
    mean_place = terms.mean(axis=0)
    at_centre = -mean_place @ solution[:3]
    is_real = abs(at_centre) > 2 * np.sqrt(mean_place @ covariance[:3, :3] @ mean_place)
    radial, along_x, along_y = map(float, solution[:3])
    radial_error, rms = float(np.sqrt(covariance[0, 0])), float(np.sqrt(max(variance, 0)))
    return WidthVariation(radial, along_x, along_y, radial_error, rms, float(at_centre * is_real))
