"""One image over another of the same exosphere, in polar cells, and what each flaw does to that ratio.

A flat-field error grows outwards. An error of the pointing or of the PSF falls outwards, because the
exosphere's relative slope does. Light that is added to one image shows most where the exosphere is faintest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting import fit_linear
from gcicorr.algorithms.scene.cells import PolarGrid, fourier_terms, harmonics


class CellRatio(NamedTuple):
    """A ratio over the cells that both images hold. It is NaN where they hold none.

    Attributes
    ----------
    ratio, error
        The ratio of their weighted sums, and its relative random error.
    by_radius, by_azimuth, by_cell : ndarray, shapes (rings,), (sectors,) and (rings, sectors)
        The ratio in parts of the sky.
    cell_error : ndarray, shape (rings, sectors)
        The relative random error of `by_cell`.
    """

    ratio: float
    error: float
    by_radius: np.ndarray
    by_azimuth: np.ndarray
    by_cell: np.ndarray
    cell_error: np.ndarray


def compare_cells(
    first: np.ndarray,
    second: np.ndarray,
    first_variance: ArrayLike = 0.0,
    second_variance: ArrayLike = 0.0,
    weights: ArrayLike = 1.0,
) -> CellRatio:
    """Divide one image's cell means by another's.

    Parameters
    ----------
    first, second, first_variance, second_variance : shape (rings, sectors)
        The means, NaN without data, and their variances.
    weights
        The cells' weights in a sum, such as `PolarGrid.areas`.

    Returns
    -------
    CellRatio
        `first` over `second`.
    """
    both = np.isfinite(first + second)
    top, bottom = (np.where(both, np.multiply(weights, each), 0) for each in (first, second))
    variances = [np.where(both, np.square(weights) * each, 0) for each in (first_variance, second_variance)]
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.sqrt(variances[0].sum() / top.sum() ** 2 + variances[1].sum() / bottom.sum() ** 2)
        by_radius, by_azimuth = (top.sum(axis) / bottom.sum(axis) for axis in (1, 0))
        cell_error = np.sqrt(variances[0] / top**2 + variances[1] / bottom**2)
        return CellRatio(top.sum() / bottom.sum(), error, by_radius, by_azimuth, top / bottom, cell_error)


class RatioTerms(NamedTuple):
    """The relative change of each cell, shape (rings, sectors, ...), for one unit of each flaw.

    Attributes
    ----------
    shift : (..., 2)
        For a pointing error of one pixel, towards dusk and towards north.
    core
        For one square pixel more in half the variance of the PSF's core.
    wings
        For one pixel more in the PSF's Lorentzian width.
    offset : (..., 3)
        For added light as bright as the mean signal: even, and rising to that at the last ring towards dusk
        and towards north.
    """

    shift: np.ndarray
    core: np.ndarray
    wings: np.ndarray
    offset: np.ndarray


def ratio_terms(grid: PolarGrid, signal: np.ndarray, pixel: float) -> RatioTerms:
    """Work out what flaws do to an image, from its own radial profile.

    Parameters
    ----------
    signal : ndarray, shape (rings,)
        The mean brightness of each ring, in any unit; NaN where unknown. At least one must be positive.
    pixel
        The side of a pixel, in Earth radii.

    Returns
    -------
    RatioTerms
        NaN in the rings without a positive signal.
    """
    known, radius = signal > 0, grid.radii[:, None]
    signal, first = np.where(known, signal, np.nan)[:, None], int(np.argmax(known))
    # The local power of the profile sets what a shift (its gradient) and a blur (its Laplacian) do.
    log_radius = np.log(radius / radius[known].mean())
    cubic = np.vander(log_radius[known, 0], min(4, known.sum()))
    profile = fit_linear(cubic, np.log(signal[known, 0], dtype=float)).mean
    power, bend = (-np.polyval(np.polyder(profile, order), log_radius) for order in (1, 2))
    sides, coarseness, around = harmonics(grid.azimuths, 1), pixel / radius, np.ones(grid.sectors)
    # A Lorentzian wing spreads the light within the first ring as r^-3. That light is about 2 pi r^2 I there.
    wings = coarseness * (radius[first] / radius) ** 2 * signal[first] / signal
    faintness = grid.mean_over_area(signal) / signal * around
    tilts = (faintness * radius / radius[known].max())[..., None] * sides
    return RatioTerms(
        (power * coarseness)[..., None] * sides,
        (power**2 - bend) * coarseness**2 * around,
        wings * around,
        np.dstack([faintness, tilts]),
    )


def ratio_gradient(by_azimuth: np.ndarray) -> tuple[float, float]:
    """Fit a dipole to a ratio in equal sectors, shape (sectors,), that start at dusk.

    Returns
    -------
    dusk, north : float
        The fractions by which it is higher on those sides of Earth.
    """
    azimuths = PolarGrid(np.array([0, np.inf]), len(by_azimuth)).azimuths
    mean, dusk, north = fit_linear(fourier_terms(azimuths, 1), by_azimuth).mean
    return float(dusk / mean), float(north / mean)


def ratio_slope(by_radius: np.ndarray, radii: np.ndarray) -> float:
    """Fit a power law to a ratio in rings; both arguments have shape (rings,).

    Returns
    -------
    float
        d ln(ratio) / d ln(radius).
    """
    slope = fit_linear(np.vander(np.log(radii), 2), by_radius).mean[0]
    return float(slope / np.nanmean(by_radius))
