"""Burn-in: the gain that an intensifier loses where Earth's bright image always falls.

It is fixed round Earth in every nadir image, so those cannot tell it from the exosphere. Nor can the ratio of
the cameras, if both have it. Off nadir the sky is smooth, and the loss shows as a dip in mid-field.
"""

import numpy as np

from gcicorr.algorithms.fitting import Prior, capped, fit_linear
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.stray_light import stray_basis
from gcicorr.priors.instrument import InstrumentPriors

GRID = PolarGrid(np.array([1.0, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0]), 8)
"""Cells round the middle of the field, in the Earth radii that a nadir image would have there."""

RINGS = 4
"""The inner rings, in which a loss is measured. The others fix the sky."""

_SKY_DEGREE = 3
"""The degree of the polynomial that takes up the sky, the vignetting and stray light over those 8 degrees."""

_MIN_FRAMES = 2
"""In one frame, a dip could be on the sky, or be left by the star that the camera points at."""


def measure_loss(
    image: np.ndarray, sigma: np.ndarray, radius: np.ndarray, azimuth: np.ndarray, priors: InstrumentPriors
) -> np.ndarray:
    """Fit a smooth sky, less a loss in each inner ring, to an image. Arguments are as in `PolarGrid.average`.

    Returns
    -------
    ndarray, shape (2, RINGS)
        The fraction lost, and its error, which is large for a ring without data.
    """
    cells = GRID.average(image, sigma, radius, azimuth, min_coverage=0.5)
    if not (cells.mean > 0).any():
        return np.array([np.zeros(RINGS), np.ones(RINGS)])
    level, place = (
        np.median(cells.mean[cells.mean > 0]),
        cells.radius * np.exp(1j * cells.azimuth) / GRID.edges[-1],
    )
    dips = -np.repeat(np.eye(GRID.shape[0], RINGS), GRID.sectors, axis=0)
    design = np.hstack([dips, stray_basis(place.real.ravel(), place.imag.ravel(), _SKY_DEGREE)])
    errors = np.hypot(np.sqrt(cells.variance).ravel() / level, 2 * priors.cell_error)
    fit = fit_linear(np.nan_to_num(design), cells.mean.ravel() / level - 1, errors, Prior(1.0), loss=capped())
    return np.array([fit.mean[:RINGS], fit.error[:RINGS]])


def common_loss(losses: np.ndarray, errors: np.ndarray, priors: InstrumentPriors) -> np.ndarray:
    """Average several frames' losses and errors, shape (frames, RINGS), robustly.

    Returns
    -------
    ndarray, shape (RINGS,)
        The fraction lost. It is 0 in every ring unless most frames show a significant loss in one.
    """
    design, middle = np.ones((RINGS, len(losses), 1)), np.sort(losses, axis=0)[(len(losses) - 1) // 2]
    if len(losses) < _MIN_FRAMES or middle.max() <= priors.significance * priors.burn_in_error:
        return np.zeros(RINGS)
    fit = fit_linear(design, losses.T, errors.T, loss=capped(), first_residual=(losses - middle).T)
    loss, error = fit.mean[:, 0], fit.error[:, 0]
    is_real = (np.minimum(loss, middle) > priors.significance * np.hypot(error, priors.burn_in_error)).any()
    return np.where(is_real & (loss > 2 * error), loss, 0)
