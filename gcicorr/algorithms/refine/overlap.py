r"""Compare NFI with WFI where both see the exosphere, from 3 Earth radii to the edge of NFI's field.

The exosphere is five times fainter at the outer end, which tells a factor from an offset:

.. math:: \text{NFI}(r) = g \, \text{WFI}(r) + c.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.refine.cells import EDGES, SECTORS, PolarCells
from gcicorr.algorithms.refine.evidence import solve_with_prior

RADII = np.sqrt(EDGES[:12] * EDGES[1:13])
"""The middles of the rings that NFI can hold, in Earth radii."""

_FEWEST_SECTORS = 12
"""The sectors of 16 that a ring must have, for two harmonics to bridge the others."""

_FEWEST_RINGS = 4
"""The rings that fix a gain and an offset, and leave something by which to judge the fit."""

_LEAST_SIGNIFICANCE = 3.0
"""The gain over its error, below which two images are taken not to show the same scene."""

_RING_ERROR = 0.003
"""The least relative error of a ring: the two cameras never sample it quite alike."""

_VIGNETTING = 0.015
"""The error to expect of NFI's flat field at the edge of its field."""

_WINGS, _WINGS_PIXELS = 0.01, 20.0
"""The share of WFI's signal, 20 pixels from Earth, that deblurring with an imperfect PSF may misplace."""

_ANY_GAIN, _ANY_OFFSET = 10.0, 3000.0
"""Priors so wide that they leave the gain and the offset (in Rayleigh) free."""

_SAME_FLOOR, _OWN_FLOOR = 40.0, 300.0
"""How far NFI's offset is from WFI's floor, in Rayleigh: by its vignetting if both channels lost one IPH map,
and by much more if they did not."""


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
    """NFI = `gain` x WFI + `offset`, with 1-sigma errors. The offset is in NFI's Rayleigh."""

    gain: float
    gain_error: float
    offset: float
    offset_error: float


def inner_rings(cells: PolarCells, background: np.ndarray | float = 0.0) -> Rings:
    """Return an image's rings in the overlap, less a `background` for each cell.

    Cells are first moved to the middle of their ring along the radial gradient, since WFI's few pixels
    sample them unevenly. A ring's mean is the constant of a fit with two harmonics, which bridges gaps.
    """
    rings = len(RADII)
    values, shift = (cells.mean - background)[:rings], np.log(cells.radius[:rings] / RADII[:, None])
    known = np.isfinite(values)
    whole = known.sum(axis=1) >= _FEWEST_SECTORS
    mean, variance = np.full((2, rings), np.nan)
    if whole.sum() < _FEWEST_RINGS:
        return Rings(mean, variance, np.full_like(values, np.nan))
    log_radius = np.log(RADII[whole]) + np.nanmean(shift[whole], axis=1)
    slope = np.gradient(np.nanmean(values[whole], axis=1), log_radius, edge_order=2)
    values[whole] -= slope[:, None] * shift[whole]
    values[~whole] = np.nan
    for ring in np.flatnonzero(whole):
        angle = np.outer(cells.azimuth[ring, known[ring]], [1, 2])
        harmonics = np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
        weights = np.linalg.pinv(harmonics)[0]  # Those that give the fit's constant.
        mean[ring] = weights @ values[ring, known[ring]]
        variance[ring] = weights**2 @ cells.variance[ring, known[ring]]
    return Rings(mean, variance, values)


def fit_line(wfi: np.ndarray, nfi: Rings, pixels_per_radius: float) -> Line | None:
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
        None if the two share too few rings, or do not show the same scene.
    """
    both = np.isfinite(wfi[0] + nfi.mean)
    if both.sum() < _FEWEST_RINGS:
        return None
    radius, signal, target = RADII[both], wfi[0, both], nfi.mean[both]
    vignetting = _VIGNETTING * target * (radius / radius.max()) ** 2
    wings = _WINGS * (_WINGS_PIXELS / (radius * pixels_per_radius)) ** 2
    terms = np.column_stack([signal, np.ones_like(signal), vignetting - vignetting.mean(), target * wings])
    errors = np.sqrt(wfi[1, both] + nfi.variance[both] + (_RING_ERROR * target) ** 2)
    widths = np.array([_ANY_GAIN, _ANY_OFFSET, 1, 1])  # The last two terms are scaled to their priors.
    for _ in range(2):  # The second pass widens the errors to the misfit of the first.
        design = terms / errors[:, None]
        fit = solve_with_prior(design.T @ design, design.T @ (target / errors), widths)
        misfit = (target - terms @ fit.mean) / errors
        errors = errors * max(np.sqrt(misfit @ misfit / (len(misfit) - 2)), 1)
    (gain, offset), (gain_error, offset_error) = fit.mean[:2], np.sqrt(np.diag(fit.covariance))[:2]
    return Line(gain, gain_error, offset, offset_error) if gain > _LEAST_SIGNIFICANCE * gain_error else None


def carry_floor(line: Line, wfi_floor: float, wfi_error: float) -> tuple[float, float]:
    """Return NFI's floor and its 1-sigma error, in NFI's Rayleigh.

    If the channels lost the same IPH map, NFI's floor is WFI's times the gain. If not, only the line's
    offset tells. The two cases are taken as equally likely beforehand, and averaged by their evidence.

    Parameters
    ----------
    line
        The fit to a WFI frame that has lost its background.
    wfi_floor, wfi_error
        That background towards Earth and its error, in WFI's Rayleigh.
    """
    carried, spreads = line.gain * wfi_floor, np.array([_SAME_FLOOR, _OWN_FLOOR]) ** 2
    total = spreads + line.offset_error**2
    log_evidence = -((line.offset - carried) ** 2 / total + np.log(total)) / 2
    weights = np.exp(log_evidence - np.logaddexp(*log_evidence))
    floors = carried + spreads / total * (line.offset - carried)  # The posterior mean in each case.
    floor = weights @ floors
    variance = weights @ (spreads * line.offset_error**2 / total + (floors - floor) ** 2)
    return float(floor), float(np.sqrt(variance + (line.gain * wfi_error) ** 2))


def ratio_pattern(wfi: Rings, nfi: Rings, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Return WFI over NFI without the line's offset, by ring and by sector; NaN where it is not known.

    Returns
    -------
    by_radius, by_azimuth : (rings,) and (sectors,) array
    """
    both = np.isfinite(wfi.cells + nfi.cells)
    over, under = np.where(both, wfi.cells, 0), np.where(both, nfi.cells - line.offset, 0)
    with np.errstate(invalid="ignore"):
        return over.sum(axis=1) / under.sum(axis=1), over.sum(axis=0) / under.sum(axis=0)


def ratio_gradient(by_azimuth: np.ndarray) -> tuple[float, float]:
    """Return the shares by which a (sectors,) ratio is higher at dusk and in the north."""
    known = np.isfinite(by_azimuth)
    angle = (np.flatnonzero(known) + 0.5) * (2 * np.pi / SECTORS)
    terms = np.column_stack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    mean, dusk, north = np.linalg.lstsq(terms, by_azimuth[known])[0]
    return float(dusk / mean), float(north / mean)


def ratio_slope(by_radius: np.ndarray) -> float:
    """Return how a ratio at `RADII` changes with radius, as d ln(ratio) / d ln(radius)."""
    known = np.isfinite(by_radius)
    return float(np.polyfit(np.log(RADII[known]), by_radius[known], 1)[0] / by_radius[known].mean())
