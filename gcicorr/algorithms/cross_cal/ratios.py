"""The ratio of two configurations' responsivities, from two images of the same sky."""

from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std
from scipy import ndimage

from gcicorr.algorithms.fitting import Prior, fit_linear
from gcicorr.algorithms.scene.cells import PolarGrid, harmonics
from gcicorr.algorithms.scene.channel_ratio import compare_cells
from gcicorr.priors.instrument import InstrumentPriors

_MIN_COVERAGE = 0.8
"""The fraction of a cell's pixels that must hold data, or its mean would stand for another place."""

_MIN_CELLS = 4
"""Fewer cells in common cannot show whether two images agree in shape."""

_MAXIMALLY_FLAT = np.array([-1, 4, 10, 4, -1]) / 16
"""The low-pass filter whose response is 1 - sin^4(pi f) (Herrmann 1971)."""


@dataclass(frozen=True)
class PairRatio:
    """One image over another.

    Attributes
    ----------
    ratio, error
        The ratio of their mean signals, and its relative error.
    scatter
        How much the ratio varies over the sky, relative to itself and beyond the noise.
    offset, offset_error
        The constant by which the first image exceeds a multiple of the second, over the first's mean.
        Stray light gives one, and so does a flat-field error that grows with radius.
    by_radius, by_azimuth, by_cell
        As in `CellRatio`.
    signal : (rings,)
        The second image's mean in each ring.
    """

    ratio: float
    error: float
    scatter: float
    offset: float
    offset_error: float
    by_radius: np.ndarray
    by_azimuth: np.ndarray
    by_cell: np.ndarray
    signal: np.ndarray


def damp_finest_detail(image: np.ndarray) -> np.ndarray:
    """Remove the noise that an inverse filter leaves near Nyquist, which small cells would not average away.

    Returns
    -------
    ndarray, shape (rows, cols)
        In the image's unit. The filter keeps any cubic, so it moves no light outwards.
    """
    for axis in (0, 1):
        image = ndimage.convolve1d(image, _MAXIMALLY_FLAT, axis, mode="nearest")
    return image


def overlap_cells(
    grid: PolarGrid, image: np.ndarray, sigma: np.ndarray, radius: np.ndarray, azimuth: np.ndarray
) -> np.ndarray:
    """Average an image of the exosphere so that it can be compared with one from the other camera.

    The arguments are those of `PolarGrid.average`.

    Returns
    -------
    ndarray, shape (2, rings, sectors)
        Each cell's mean, and the variance of that. NaN unless most of the cell's pixels hold data.
    """
    return np.stack(grid.average(image, sigma, radius, azimuth, min_coverage=_MIN_COVERAGE, power=2)[:2])


def pair_ratio(
    first: np.ndarray, second: np.ndarray, grid: PolarGrid, priors: InstrumentPriors
) -> PairRatio | None:
    """Compare the `overlap_cells` of two images, over the cells in which both are bright.

    Returns
    -------
    PairRatio or None
        None if they have too few cells in common.
    """
    both = (first[0] > 0) & (second[0] > 0)
    if both.sum() < _MIN_CELLS:
        return None
    bottom = np.where(both, second[0], np.nan)
    found = compare_cells(first[0], bottom, first[1], second[1], grid.areas)
    ratios, errors = found.by_cell[both] / found.ratio, found.cell_error[both]
    scatter = max(float(mad_std(np.log(ratios))) ** 2 - np.median(errors**2), 0) ** 0.5
    signal = np.nansum(bottom, axis=1) / np.where(both.any(axis=1), both.sum(axis=1), np.nan)

    # A pointing error shows on opposite sides of the bright cells, and a tilt on those of the faint ones.
    # Both are fitted with the offset, so that they do no harm where some sectors are missing.
    faintness = grid.mean_over_area(bottom) / bottom[both, None]
    sides = harmonics(grid.azimuths[np.nonzero(both)[1]], 1)
    design = np.hstack([faintness, np.ones_like(faintness), sides * faintness**-0.5, sides * faintness])
    fit = fit_linear(design, ratios - 1, np.hypot(errors, priors.pair_error), Prior(1.0))
    offset_error = fit.error[0] * np.sqrt(max(np.mean(fit.misfit**2), 1))
    error = np.hypot(found.error, priors.pair_error)
    numbers = float(found.ratio), float(error), float(scatter), float(fit.mean[0]), float(offset_error)
    return PairRatio(*numbers, found.by_radius, found.by_azimuth, found.by_cell, signal)
