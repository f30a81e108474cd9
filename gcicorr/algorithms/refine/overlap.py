r"""Compare NFI with WFI where both see the exosphere, from 3 Earth radii to the edge of NFI's field.

The exosphere is five times fainter at the outer end, which tells a factor from an offset:

.. math:: \text{NFI}(r) = g \, \text{WFI}(r) + c.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import NormalEquations, Prior, average_models, fit_linear
from gcicorr.algorithms.refine.cells import GRID, PolarCells
from gcicorr.algorithms.scene.cells import fourier_terms
from gcicorr.priors.refine import RefinePriors

RADII = np.sqrt(GRID.edges[:12] * GRID.edges[1:13])
"""The middles of the rings that NFI can hold, in Earth radii."""

MIN_SECTORS = 12
"""The sectors of 16 that a ring must have, for harmonics to bridge the others."""

MIN_RINGS = 4
"""The rings that fix a gain and an offset, and leave something by which to judge the fit."""

_MIN_SIGNIFICANCE = 3.0
"""The gain over its error, below which two images are taken not to show the same scene."""

_ANY_GAIN, _ANY_OFFSET = 10.0, 3000.0
"""Priors so wide that they leave the gain and the offset (in Rayleigh) free."""

_WINGS_PIXELS = 20.0
"""The distance from Earth's centre, in WFI's pixels, at which `RefinePriors.wings` is stated."""


class Rings(NamedTuple):
    """An image at `RADII`, in Rayleigh; NaN where a ring has too little data.

    Attributes
    ----------
    mean, variance : (rings,) array
        The mean over azimuth, and its variance.
    cells : (rings, sectors) array
    """

    mean: np.ndarray
    variance: np.ndarray
    cells: np.ndarray


class Line(NamedTuple):
    """NFI = `gain` x WFI + `offset`, with 1-sigma errors. The offset is in NFI's Rayleigh.

    Attributes
    ----------
    offset_noise
        The part of `offset_error` that is new in each pair of images.
    scale
        The scatter of the rings about the line over the expected one, if that is more than 1.
    """

    gain: float
    gain_error: float
    offset: float
    offset_error: float
    offset_noise: float
    scale: float


class Floor(NamedTuple):
    """A uniform background, and its 1-sigma errors: shared with other images, and the image's own."""

    level: float
    shared_error: float
    own_error: float


def inner_rings(cells: PolarCells, background: np.ndarray | float = 0.0) -> Rings:
    """Average an image's rings in the overlap, less a `background` for each cell.

    Cells are first moved to the middle of their ring along the radial gradient, since WFI's few pixels
    sample them unevenly. A ring's mean is the constant of a fit with two harmonics, which bridges gaps.

    Returns
    -------
    Rings
        In the unit of `cells`.
    """
    rings = len(RADII)
    values, shift = (cells.mean - background)[:rings], np.log(cells.radius[:rings] / RADII[:, None])
    whole = np.isfinite(values).sum(axis=1) >= MIN_SECTORS
    mean, variance = np.full((2, rings), np.nan)
    if whole.sum() < MIN_RINGS:
        return Rings(mean, variance, np.full_like(values, np.nan))
    log_radius = np.log(RADII[whole]) + np.nanmean(shift[whole], axis=1)
    slope = np.gradient(np.nanmean(values[whole], axis=1), log_radius, edge_order=2)
    values[whole] -= slope[:, None] * shift[whole]
    values[~whole] = np.nan
    fit = fit_linear(fourier_terms(cells.azimuth[:rings][whole], 2), values[whole])
    mean[whole] = fit.mean[:, 0]
    variance[whole] = fit.variance[:, 0] * np.nanmean(cells.variance[:rings][whole], axis=1)
    return Rings(mean, variance, values)


def fit_line(wfi: np.ndarray, nfi: Rings, pixels_per_radius: float, priors: RefinePriors) -> Line | None:
    """Fit NFI's rings to WFI's, with a free gain and a free offset.

    The errors allow for the wings of WFI's PSF. NFI's vignetting grows as fast as the exosphere falls, so
    the light that it takes is nearly uniform: that part counts as offset, and is put right with it.

    Parameters
    ----------
    wfi : (2, rings) array
        The mean and the variance of WFI's rings, in Rayleigh.
    pixels_per_radius
        The size of Earth's radius in WFI.

    Returns
    -------
    Line or None
        None if the two have too few rings in common, or do not show the same scene.
    """
    both = np.isfinite(wfi[0] + nfi.mean) & (nfi.mean > 0)
    if both.sum() < MIN_RINGS:
        return None
    radius, signal, target = RADII[both], wfi[0, both].astype(float), nfi.mean[both]
    vignetting = priors.vignetting * target * (radius / radius.max()) ** 2
    wings = priors.wings * (_WINGS_PIXELS / (radius * pixels_per_radius)) ** 2
    design = np.column_stack([signal, np.ones_like(signal), vignetting - vignetting.mean(), target * wings])
    noise = wfi[1, both] + nfi.variance[both]
    sigma, prior = np.sqrt(noise + (priors.ring_error * target) ** 2), Prior([_ANY_GAIN, _ANY_OFFSET, 1, 1])
    misfit = fit_linear(design, target, sigma, prior).misfit
    scale = max(float(np.sqrt(misfit @ misfit / (len(misfit) - 2))), 1)
    fit = fit_linear(design, target, scale * sigma, prior)
    (gain, offset), (gain_error, offset_error) = fit.mean[:2].tolist(), fit.error[:2].tolist()
    if not gain > _MIN_SIGNIFICANCE * gain_error:
        return None
    influence = design @ fit.covariance[1] / (scale * sigma) ** 2
    offset_noise = scale * np.sqrt(influence**2 @ (noise + (priors.own_ring_error * target) ** 2))
    return Line(gain, gain_error, offset, offset_error, float(offset_noise), scale)


def carry_floor(line: Line, wfi: Floor, priors: RefinePriors) -> Floor:
    """Work out NFI's floor from WFI's.

    If the channels lost the same IPH map, NFI's floor is WFI's times the gain. If not, only the line's
    offset tells. The two cases are taken as equally likely beforehand, and averaged by their evidence.

    Parameters
    ----------
    line
        The fit to a WFI image that has lost its background.
    wfi
        That background towards Earth, in WFI's Rayleigh.

    Returns
    -------
    Floor
        In NFI's Rayleigh.
    """
    cases = Prior([[priors.same_floor], [priors.own_floor]], line.gain * wfi.level)
    measured = NormalEquations.from_design(np.ones((1, 1)), [line.offset], line.offset_error)
    mean, covariance = average_models(measured.solve(cases))
    # The offset's weight in the result is the result's variance over its own.
    variance = covariance.item()
    noise = min(line.offset_noise * variance / line.offset_error**2, np.sqrt(variance))
    shared = np.sqrt(max(variance - noise**2, 0) + (line.gain * wfi.shared_error) ** 2)
    return Floor(mean.item(), float(shared), float(np.hypot(noise, line.gain * wfi.own_error)))
