"""The offset of each column of each half, once it is known where they run."""

import math
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import block_sum
from gcicorr.algorithms.stripes.columns import PHASES, Columns
from gcicorr.algorithms.stripes.flatten import Flattened, enlarge_smoothly
from gcicorr.algorithms.stripes.profile import RadialProfile
from gcicorr.algorithms.stripes.scene import Cells, SceneFit, SceneModel, fit_scene

_FEWEST_CELLS = 20
"""The cells that the fit of the scene needs."""

_SPARSE = 4
"""The step between the pixels from which a cell's centroid is found. A cell's side is a multiple of it."""

_BROAD_POWER = 3.0
"""A first guess of the power of broad stripes, over that of narrow ones in a high-passed image."""

_SAMPLING_ERROR = 0.12
"""The share of a stripe that is lost by placing it to a quarter of a pixel, as simulated stripes show."""

_SHADOW_MARGIN = 0.7
"""Half a cell's diagonal, in sides. A cell whose centroid is that near Earth's shadow may touch it."""

_LEAST_FILLED = 0.01
"""The share of a cell's full weight that it needs to be fitted."""

_WORST_MISFIT = 8.0
"""The cells' variance over the noise's beyond which the model does not describe the scene."""


class Offsets(NamedTuple):
    """Stripes and their figures, in units of a pixel's noise.

    Attributes
    ----------
    profiles : (2, width x PHASES) array
        The offsets across the lower and the upper half, with the step.
    rms, error
        Their scatter without the step, and the error of one.
    step, step_error
        The upper half's level minus the lower half's.
    """

    profiles: np.ndarray
    rms: float
    error: float
    step: float
    step_error: float


def fit_offsets(flat: Flattened, columns: Columns, variance: float, noise: float) -> Offsets | None:
    """Estimate the stripes of a flattened image.

    Narrow stripes are the columns' weighted means, less the scene, shrunk by a Wiener filter. Broad ones and
    the step come from `fit_scene`. If the scene is too intricate for that, they are left in the image.

    Parameters
    ----------
    variance, noise
        As in `Strength`. With no variance, only the step is fitted.

    Returns
    -------
    Offsets or None
        None if too little of the image is usable.
    """
    weights, residual = columns.shear(flat.weights), columns.shear(flat.residual)
    # Smaller cells pin the halves to each other better, and cost more.
    side = _SPARSE * max(int(np.sqrt(max(columns.shape)) / _SPARSE), 2)
    cells = _cells(residual, weights, columns, side, flat.profile)
    if cells.is_lit.sum() < _FEWEST_CELLS:
        return None
    # Resampling spreads noise, and stripes with it, across the stripes by about as much as along them.
    spread, count = max(noise, 1), math.ceil(columns.width / side)
    model = SceneModel(columns.shape, flat.profile, flat.noise)
    scene = fit_scene(model, cells, count, np.sqrt(_BROAD_POWER * variance * spread / side), spread**2)
    if scene.area < _WORST_MISFIT * spread**2:
        residual -= _draw_scene(model, scene, columns, side)
        trust = np.zeros((math.ceil(len(weights) / side), count), np.float32)
        trust[cells.row, cells.column] = scene.trust
        for row, factors in enumerate(trust.repeat(side, axis=1)[:, : columns.width]):
            weights[row * side : (row + 1) * side] *= factors
        residual *= weights
    else:
        residual = columns.shear(flat.scores) * np.sqrt(weights)
        scene = scene._replace(offsets=0 * scene.offsets, offset_error=np.sqrt(variance / side), step=0.0)
    sums, totals = columns.half_sums(residual), np.maximum(columns.half_sums(weights), 0) + 1e-3
    return _combine(sums, totals, scene, side, noise if variance else np.inf)


def _draw_scene(model: SceneModel, scene: SceneFit, columns: Columns, side: int) -> np.ndarray:
    """Return the fitted scene on the sheared raster, from its values on a grid as fine as the cells."""
    is_earth_small = model.profile and model.profile.innermost < 2 * side
    step, shape = side // 2 if is_earth_small else side, (columns.shape[0], columns.width)
    grid = [math.ceil(size / step) for size in shape]
    row, column = ((np.indices(grid) + 0.5) * step - 0.5).reshape(2, -1)
    nodes = np.hstack(model.terms(columns.to_raster(row, column), row)) @ scene.coefficients
    return enlarge_smoothly(nodes.reshape(grid), step, shape)


def _combine(sums: np.ndarray, totals: np.ndarray, scene: SceneFit, side: int, noise: float) -> Offsets:
    """Join the narrow stripes, from each half's weighted sums and weights, with the scene's broad ones."""
    levels = scene.step * np.array([[-0.5], [0.5]])
    means = sums / totals - levels
    of_noise = noise * np.count_nonzero(totals > 1) / totals.sum()
    variance = max(np.average(means**2, weights=totals) - of_noise, 0)
    gain = variance / (variance + noise / totals)  # Wiener's.
    profiles = gain * means

    # The mean over each column of cells is better known from the joint fit, which allows for misfit.
    starts = np.arange(0, profiles.shape[1], side * PHASES)
    broad = np.add.reduceat(profiles * totals, starts, axis=1) / np.add.reduceat(totals, starts, axis=1)
    for profile, change in zip(profiles, scene.offsets - broad, strict=True):
        profile += np.interp(np.arange(len(profile)), starts + side * PHASES / 2, change)
    rms = np.sqrt(np.average(profiles**2, weights=totals))
    narrow_error = np.sqrt(variance * np.average(1 - gain, weights=totals))
    error = math.hypot(narrow_error, scene.offset_error, _SAMPLING_ERROR * rms)
    return Offsets(profiles + levels, float(rms), error, scene.step, scene.step_error)


def _cells(
    residual: np.ndarray, weights: np.ndarray, columns: Columns, side: int, profile: RadialProfile | None
) -> Cells:
    """Average sheared images in square cells."""
    totals, sums = block_sum(weights, side), block_sum(weights * residual, side)
    first = _SPARSE // 2
    row, column = (np.arange(first, size, _SPARSE, dtype=np.float32) for size in weights.shape)
    few, is_upper = weights[first::_SPARSE, first::_SPARSE], columns.heights(row[:, None], column) > 0
    # These pixels lie half a pixel beyond the middle of the squares that they stand for.
    share, *moments = (
        block_sum(few * factor, side // _SPARSE).astype(float)
        for factor in (1, row[:, None] - 0.5, column - 0.5, is_upper)
    )
    used = np.nonzero(share * _SPARSE**2 > _LEAST_FILLED * side**2)
    y, sheared_x, upper = (moment[used] / share[used] for moment in moments)
    x = columns.to_raster(y, sheared_x)
    is_dark = profile.disk.is_shadowed(x, y, _SHADOW_MARGIN * side) if profile else np.zeros(len(x), bool)
    means = sums[used] / totals[used]
    return Cells(x, y, means, totals[used].astype(float), used[0], used[1], ~is_dark, upper)
