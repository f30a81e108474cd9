"""The offset of each column of each half, once it is known where they run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import block_sum
from gcicorr.algorithms.stripes.bands import find_bands, fit_bands
from gcicorr.algorithms.stripes.columns import PHASES, Columns
from gcicorr.algorithms.stripes.flatten import Flattened, enlarge_smoothly
from gcicorr.algorithms.stripes.geometry import Strength
from gcicorr.algorithms.stripes.profile import RadialProfile
from gcicorr.algorithms.stripes.scene import Cells, SceneFit, SceneModel, fit_scene
from gcicorr.priors.detector import DetectorPriors

_MIN_CELLS = 20
"""The cells that the fit of the scene needs."""

_SPARSE = 4
"""The step between the pixels from which a cell's centroid is found. A cell's side is a multiple of it."""

_BROAD_POWER = 3.0
"""A first guess of the power of broad stripes, over that of narrow ones in a high-passed image."""

_SAMPLING_ERROR = 0.12
"""The fraction of a stripe that is lost by placing it to a quarter of a pixel, as simulated stripes show."""

_SHADOW_MARGIN = 0.7
"""Half a cell's diagonal, in sides. A cell whose centroid is that near Earth's shadow may touch it."""

_MIN_FILLED = 0.01
"""The fraction of a cell's full weight that it needs to be fitted."""

_BAND_ITERATIONS = 2
"""The number of times that bands and the scene are fitted in turn. Each leaves a fifth of the error."""

_HALVES = np.array([[-0.5], [0.5]])
"""The level of the lower and the upper half, for a step of 1."""


class Offsets(NamedTuple):
    """Stripes and their figures, in units of a pixel's noise.

    Attributes
    ----------
    profiles : (2, width x PHASES) array
        The offsets across the lower and the upper half, with the step.
    rms, error, broad_error
        Their scatter without the step, the error of one, and that of the mean of a column of cells.
    step, step_error
        The upper half's level minus the lower half's.
    is_complete
        False if the broad stripes and the step are left out.
    bands : (2, width x PHASES) array or None
        What is left out of `profiles` because it may be real.
    """

    profiles: np.ndarray
    rms: float
    error: float
    broad_error: float
    step: float
    step_error: float
    is_complete: bool
    bands: np.ndarray | None


class _ColumnMeans(NamedTuple):
    """Each stripe's mean less the scene and the step, and its total weight, both (2, width x PHASES).

    `scene` is None if the means are those of a high-passed image instead.
    """

    means: np.ndarray
    totals: np.ndarray
    scene: SceneFit | None


def fit_offsets(
    flat: Flattened, columns: Columns, strength: Strength, *, priors: DetectorPriors, broad: bool = True
) -> Offsets:
    """Estimate the stripes of a flattened image.

    Narrow stripes are the columns' weighted means, less the scene, shrunk by a Wiener filter. Broad ones and
    the step come from `fit_scene`. If the scene is too intricate for that, they are left in the image.

    Parameters
    ----------
    strength
        With no variance, only the step is fitted.
    priors
        They say when a band is too bright to be stripes, and when the scene is too intricate.
    broad
        If false, only the narrow stripes are estimated.

    Returns
    -------
    Offsets
    """
    # Smaller cells pin the halves to each other better, and cost more.
    side = _SPARSE * max(int(np.sqrt(max(columns.shape)) / _SPARSE), 2)
    measure = partial(
        _measure_columns, columns=columns, strength=strength, side=side, max_misfit=priors.max_scene_misfit
    )
    found, threshold = measure(flat, broad=broad), priors.band_significance
    bands = find_bands(found.means, found.totals, strength.noise, threshold) if strength.variance else []
    kept = np.zeros_like(found.means)
    # A band has bent the scene and the step too, so they are fitted again without it.
    for _ in range(_BAND_ITERATIONS if bands else 0):
        profiles = fit_bands(bands, found.means, found.totals, strength.noise)
        kept, light = kept + profiles, columns.paint(profiles)
        flat = flat._replace(residual=flat.residual - light)
        if found.scene is None:
            flat = flat._replace(scores=flat.scores - light * np.sqrt(flat.weights))
        found = measure(flat, broad=found.scene is not None)
    return _combine(found, strength, side, kept if bands else None)


def _measure_columns(
    flat: Flattened, columns: Columns, strength: Strength, side: int, max_misfit: float, *, broad: bool
) -> _ColumnMeans:
    """Average each stripe, after a fit of the scene to cells of `side` pixels if `broad` and if it holds."""
    weights, scene = columns.shear(flat.weights), None
    if broad:
        residual = columns.shear(flat.residual)
        cells = _cells(residual, weights, columns, side, flat.profile)
        # Resampling spreads noise, and stripes with it, across the stripes by about as much as along them.
        spread, count = max(strength.noise, 1), math.ceil(columns.width / side)
        model = SceneModel(columns.shape, flat.profile, flat.noise)
        if cells.is_lit.sum() >= _MIN_CELLS:
            scene = fit_scene(model, cells, count, _broad_sigma(strength, side), spread**2)
    if scene and scene.area < max_misfit * spread**2:
        residual -= _draw_scene(model, scene, columns, side)
        trust = np.zeros((math.ceil(len(weights) / side), count), np.float32)
        trust[cells.row, cells.column] = scene.trust
        for row, factors in enumerate(trust.repeat(side, axis=1)[:, : columns.width]):
            weights[row * side : (row + 1) * side] *= factors
        residual *= weights
    else:
        residual, scene = columns.shear(flat.scores) * np.sqrt(weights), None
    totals = np.maximum(columns.half_sums(weights), 0) + 1e-3
    levels = scene.step * _HALVES if scene else 0
    return _ColumnMeans(
        np.where(totals > 0.1, columns.half_sums(residual) / totals - levels, 0), totals, scene
    )


def _broad_sigma(strength: Strength, side: int) -> float:
    """Return the scatter that the narrow stripes lead one to expect of the mean of `side` columns."""
    return math.sqrt(_BROAD_POWER * strength.variance * max(strength.noise, 1) / side)


def _draw_scene(model: SceneModel, scene: SceneFit, columns: Columns, side: int) -> np.ndarray:
    """Return the fitted scene on the sheared image, from its values on a grid as fine as the cells."""
    is_earth_small = model.profile and model.profile.innermost < 2 * side
    step, shape = side // 2 if is_earth_small else side, (columns.shape[0], columns.width)
    grid = [math.ceil(size / step) for size in shape]
    row, column = ((np.indices(grid) + 0.5) * step - 0.5).reshape(2, -1)
    nodes = model.evaluate(columns.image_x(row, column), row, scene.coefficients)
    return enlarge_smoothly(nodes.reshape(grid), step, shape)


def _combine(found: _ColumnMeans, strength: Strength, side: int, bands: np.ndarray | None) -> Offsets:
    """Join the narrow stripes with the scene's broad ones."""
    (means, totals, scene), noise = found, strength.noise if strength.variance else np.inf
    of_noise = noise * max(int(np.count_nonzero(totals > 1)), 1) / totals.sum()
    variance = max(np.average(means**2, weights=totals) - of_noise, 0)
    gain = variance / (variance + noise / totals)  # Wiener's.
    profiles = gain * means

    # The mean over each column of cells is better known from the joint fit, which allows for misfit.
    starts = np.arange(0, profiles.shape[1], side * PHASES)
    broad = np.add.reduceat(profiles * totals, starts, axis=1) / np.add.reduceat(totals, starts, axis=1)
    for profile, change in zip(profiles, (scene.offsets if scene else 0) - broad, strict=True):
        profile += np.interp(np.arange(len(profile)), starts + side * PHASES / 2, change)
    rms = math.sqrt(np.average(profiles**2, weights=totals))
    narrow_error = np.sqrt(variance * np.average(1 - gain, weights=totals))
    broad_error = scene.offset_error if scene else _broad_sigma(strength, side) / math.sqrt(_BROAD_POWER)
    error = math.hypot(narrow_error, broad_error, _SAMPLING_ERROR * rms)
    step, step_error = (scene.step, scene.step_error) if scene else (0.0, math.inf)
    return Offsets(profiles + step * _HALVES, rms, error, broad_error, step, step_error, bool(scene), bands)


def _cells(
    residual: np.ndarray, weights: np.ndarray, columns: Columns, side: int, profile: RadialProfile | None
) -> Cells:
    """Average sheared images in square cells."""
    totals, sums = block_sum(weights, side), block_sum(weights * residual, side)
    first = _SPARSE // 2
    row, column = (np.arange(first, size, _SPARSE, dtype=np.float32) for size in weights.shape)
    few, is_upper = weights[first::_SPARSE, first::_SPARSE], columns.heights(row[:, None], column) > 0
    # These pixels lie half a pixel beyond the middle of the squares that they stand for.
    filled, *moments = (
        block_sum(few * factor, side // _SPARSE).astype(float)
        for factor in (1, row[:, None] - 0.5, column - 0.5, is_upper)
    )
    used = np.nonzero(filled * _SPARSE**2 > _MIN_FILLED * side**2)
    y, sheared_x, upper = (moment[used] / filled[used] for moment in moments)
    x = columns.image_x(y, sheared_x)
    is_dark = profile.disk.is_shadowed(x, y, _SHADOW_MARGIN * side) if profile else np.zeros(len(x), bool)
    means = sums[used] / totals[used]
    return Cells(x, y, means, totals[used].astype(float), used[0], used[1], ~is_dark, upper)
