"""Check an L1C image against what the exosphere must look like, and against its neighbours in time.

No check changes a pixel: what stands out may be real.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import fit_linear, huber
from gcicorr.algorithms.refine.cells import GRID, PolarCells
from gcicorr.algorithms.refine.frame_fit import Background
from gcicorr.algorithms.refine.model import INNERMOST
from gcicorr.algorithms.refine.overlap import MIN_RINGS, MIN_SECTORS, RADII
from gcicorr.algorithms.scene.cells import fourier_terms
from gcicorr.priors.refine import RefinePriors

CHECKED_RADIUS = 5.0
"""The tangent radius at which the brightness is judged: the flight value is known there."""

_INNER = slice(8)
"""The rings from 3 to 6.4 Earth radii. Both cameras hold them, and no floor matters much there."""

_NEIGHBOURS, _MAX_GAP_DAYS = 3, 10.0
"""The images on either side with which one is compared, and how far they may be in time."""

_ORDER = 3
"""The harmonics of azimuth that the smooth exosphere has within a ring."""


class Structure(NamedTuple):
    """Cells that depart from the smooth exosphere: the largest relative departure, and their radii."""

    size: float
    inner: float
    outer: float


class Jump(NamedTuple):
    """How far an image is brighter than its neighbours, relative to them, and how far it may be."""

    size: float
    limit: float
    neighbours: int


def why_no_exosphere(cells: PolarCells, priors: RefinePriors) -> str | None:
    """Judge whether an image shows an exosphere at all.

    Returns
    -------
    str or None
        Why it does not, in words. None if it does, or if too little of it lies within 3 to 6.4 radii to tell.
    """
    held = np.isfinite(cells.mean[_INNER]).any(axis=1)
    if held.sum() < MIN_RINGS:
        return None
    log_radius, rings = np.log(RADII[_INNER][held]), np.nanmedian(cells.mean[_INNER][held], axis=1)
    brightness = float(np.interp(np.log(CHECKED_RADIUS), log_radius, rings))
    found = f"it has {brightness:.3g} R at {CHECKED_RADIUS:g} Earth radii, where the exosphere has thousands"
    if not priors.faintest < brightness < priors.brightest:
        return f"{found}: the image is empty, or its unit or exposure time is wrong"
    power = -fit_linear(np.vander(log_radius, 2), np.log(np.maximum(rings, 1))).mean[0]
    if not priors.min_power < power < priors.max_power:
        return (
            f"its light goes as r^{-power:.1f} about Earth's stated place, and an exosphere's as about r^-2.5"
        )
    return None


def inner_structure(cells: PolarCells, priors: RefinePriors) -> Structure | None:
    """Find cells within 10 Earth radii that a few harmonics of azimuth do not describe.

    Returns
    -------
    Structure or None
        None if there are no such cells, or too few rings to tell.
    """
    rings = (np.isfinite(cells.mean).sum(axis=1) >= MIN_SECTORS) & (GRID.radii < INNERMOST)
    mean, radius = cells.mean[rings], cells.radius[rings]
    if rings.sum() < MIN_RINGS or not (level := np.nanmedian(mean, axis=1, keepdims=True)).min() > 0:
        return None
    # Gaps and coarse pixels move a cell in radius, so each is brought to its ring's middle.
    middles = np.log(np.nanmedian(radius, axis=1))
    power = np.gradient(np.log(level[:, 0]), middles)[:, None]
    relative = mean / level * np.exp(power * (middles[:, None] - np.log(radius)))
    sigma = np.hypot(np.sqrt(cells.variance[rings]) / level, priors.cell_relative_error)
    fit = fit_linear(fourier_terms(cells.azimuth[rings], _ORDER), relative, sigma, loss=huber(min_scale=None))
    return _structure(fit.residual, fit.misfit, radius, priors)


def outer_structure(background: Background, priors: RefinePriors) -> Structure | None:
    """Find cells beyond 10 Earth radii that the fit of the background does not describe.

    Returns
    -------
    Structure or None
        Its size is relative to the exosphere, plus a quarter of IPH, so that a faint one sets no false alarm.
    """
    _, best = max(background.fits, key=lambda pair: pair[0])
    signal = np.abs(best.brightness * best.template.round_part(best.cells.radius)) + priors.iph / 4
    return _structure(best.fit.residual / signal, best.fit.misfit, best.cells.radius, priors)


def jump_in_time(
    rings: np.ndarray, days: np.ndarray, others: np.ndarray, priors: RefinePriors
) -> Jump | None:
    """Compare an image's brightness with that of the images before and after it.

    An image that lies between the two sides, as in a storm's rise, has not jumped. Each side is the median
    of up to three images, so one bad image does not make its neighbours jump.

    Parameters
    ----------
    rings : (rings,) array
        The image's mean radiance at `RADII`.
    days, others : (n,) and (n, rings) array
        The rising times of the other images, less its own, and their means.

    Returns
    -------
    Jump or None
        None if it has no neighbour.
    """
    middle, levels, gaps, count = int(np.searchsorted(days, 0)), [], [], 0
    for side in (slice(max(middle - _NEIGHBOURS, 0), middle), slice(middle, middle + _NEIGHBOURS)):
        ratios = rings[_INNER] / others[side, _INNER]
        known = (np.abs(days[side]) < _MAX_GAP_DAYS) & ((ratios > 0).sum(axis=1) >= MIN_RINGS)
        if known.any():
            ratios = np.nanmedian(ratios[known], axis=1)
            levels += [np.quantile(ratios, 0.5, method=method) for method in ("lower", "higher")]
            gaps.append(np.median(np.abs(days[side][known])))
            count += int(known.sum())
    if not levels:
        return None
    return Jump(float(np.clip(1, min(levels), max(levels)) - 1), jump_limit(min(gaps), priors), count)


def jump_limit(days: float, priors: RefinePriors) -> float:
    """Work out how much the exosphere may brighten or fade in some days.

    Returns
    -------
    float
        A fraction of its brightness.
    """
    return float(np.hypot(priors.max_jump, priors.max_daily_jump * np.sqrt(days)))


def _structure(
    relative: np.ndarray, misfit: np.ndarray, radius: np.ndarray, priors: RefinePriors
) -> Structure | None:
    odd = (np.abs(relative) > priors.max_structure) & (np.abs(misfit) > priors.structure_significance)
    if not odd.any():
        return None
    step = GRID.edges[1] / GRID.edges[0]
    size = relative[odd][np.argmax(np.abs(relative[odd]))]
    return Structure(float(size), float(radius[odd].min() / step), float(radius[odd].max() * step))
