"""Estimate an image's stripes: an offset for each column of each half of the detector, and a step."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.background import row_medians
from gcicorr.algorithms.common.filters import block_sum, box_sum, continue_smoothly, enlarge
from gcicorr.algorithms.detector.periodograms import MEDIAN_DEVIATION
from gcicorr.algorithms.stripes.columns import PHASES, Columns
from gcicorr.algorithms.stripes.geometry import Strength, find_angle, find_boundary, refine_slope
from gcicorr.algorithms.stripes.scene import Cells, Disk, RadialProfile, SceneModel, fit_scene

_SMALLEST_SIDE = 48
"""The pixels below which an image has too few rows to tell stripes from noise."""

_BLOCK = 4
"""The side of the blocks in which stars and waves are sought. The background is a median of 4 x 4."""

_STAR_SIGMAS, _WAVE_POWER = 4.0, 2.5
"""A block is left out if it is this far off, or if the 5 x 5 round it have so many times the usual power."""

_CLIP = 5.0
"""The sigmas at which a pixel is clipped while the geometry is measured."""

_PROFILE_ERROR = 0.02
"""The share of the exosphere's light that counts as noise, so that columns rest on the faint outer field."""

_CELLS = 24
"""The cells across the raster in the fit of the scene."""


class Stripes(NamedTuple):
    """What `fit_stripes` found.

    Attributes
    ----------
    image : (rows, cols) array
        The stripes and the step, in the image's unit, with a mean of zero over its finite pixels.
    angle
        That of the detector's rows, in degrees from +x towards +y, from -90 to 90.
    boundary
        The distance in pixels from the raster's centre to the line between the halves.
    rms, step, error
        The scatter of the columns, the step between the halves, and the error that remains in a column, each
        over a typical pixel's noise.
    significance
        That of the stripes, in sigma.
    """

    image: np.ndarray
    angle: float
    boundary: float
    rms: float
    step: float
    error: float
    significance: float


def fit_stripes(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    disk: Disk | None = None,
    angle: float | None = None,
    threshold: float = 6.0,
) -> Stripes | None:
    """Estimate the stripes of an image. The noise's correlation is measured along the way.

    Narrow stripes are the weighted means of the columns, less the scene, shrunk by a Wiener filter. Broad
    ones and the step come from a joint fit with the scene; see `gcicorr.algorithms.stripes.scene`.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    disk
        Earth, if it is in view. Its profile is then part of the scene.
    angle
        That of the detector's rows, in degrees from +x towards +y. By default it is measured.
    threshold
        The least significance, in sigma, of the stripes, or of the step alone if `angle` is given.

    Returns
    -------
    Stripes or None
        None if nothing is significant.
    """
    sample = sigma[::4, ::4][np.isfinite(image[::4, ::4])]
    if (
        min(image.shape) < _SMALLEST_SIDE
        or not sample.size
        or not (noise := float(np.median(sample[::7]))) > 0
    ):
        return None
    profile = RadialProfile(image, disk) if disk else None
    residual, weights, scores = _flatten(image, sigma, profile, noise)
    is_given = angle is not None
    if angle is None:
        angle, significance = find_angle(scores)
        if significance < _RIDGE_SHARE * threshold:
            return None
    is_turned = abs((angle + 90) % 180 - 90) > 45
    if is_turned:  # With x and y exchanged, the stripes are within 45 degrees of the y axis.
        residual, weights, scores, angle = residual.T, weights.T, scores.T, 90 - angle
        profile = profile and profile.transposed()
    columns = Columns(scores.shape, float(np.tan(np.radians(angle))))
    if not is_given:
        columns = refine_slope(scores, columns)
    divided, strength = find_boundary(scores, columns)
    if strength.significance >= threshold:
        columns = divided
    elif is_given:
        strength = strength._replace(variance=0.0)
    else:
        return None

    fitted = _fit_profiles(residual, weights, columns, SceneModel(scores.shape, profile, noise), strength)
    if fitted is None or (not strength.variance and abs(fitted.step) < threshold * fitted.step_error):
        return None
    stripes = columns.paint(fitted.profiles * noise)
    stripes = np.ascontiguousarray(stripes.T) if is_turned else stripes
    stripes -= stripes.mean(where=np.isfinite(image), dtype=np.float32)
    turn = float(np.degrees(np.arctan(columns.slope)))
    return Stripes(
        stripes,
        angle=(180 - turn) % 180 - 90 if is_turned else turn,
        boundary=columns.boundary / float(np.hypot(1, columns.slope)),
        rms=fitted.rms,
        step=fitted.step,
        error=fitted.error,
        significance=strength.significance,
    )


_RIDGE_SHARE = 0.8


def _flatten(
    image: np.ndarray, sigma: np.ndarray, profile: RadialProfile | None, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the image less Earth's profile, its weights, and its scores, in units of a typical `noise`.

    All are (rows, cols), and the last two are zero on Earth, on stars and on waves.
    """
    scale = np.float32(1 / noise)
    residual, variance = image * scale, np.square(sigma * scale)
    if profile:
        light = profile.image(image.shape)
        light *= scale
        residual -= light
        light *= np.float32(_PROFILE_ERROR)
        variance += np.square(light, out=light)
        y, x = np.ogrid[: image.shape[0], : image.shape[1]]
        near = np.flatnonzero(np.abs(y - profile.disk.y) < profile.innermost)
        variance[near] += np.where(
            (y[near] - profile.disk.y) ** 2 + (x - profile.disk.x) ** 2 < profile.innermost**2,
            np.float32(np.inf),
            0,
        )
    missing = ~(np.isfinite(residual) & (variance > 0))
    residual[missing], variance[missing] = 0, np.inf
    weights = np.reciprocal(variance, out=variance)

    totals = block_sum(weights, _BLOCK)
    means = block_sum(weights * residual, _BLOCK) / np.where(totals > 0, totals, np.nan)
    groups = np.pad(means, [(0, -size % _BLOCK) for size in means.shape], constant_values=np.nan)
    rows, cols = (size // _BLOCK for size in groups.shape)
    groups = groups.reshape(rows, _BLOCK, cols, _BLOCK).swapaxes(1, 2).reshape(rows * cols, -1)
    background = continue_smoothly(row_medians(groups).reshape(rows, cols).astype(np.float32))
    power = (
        np.nan_to_num(
            np.minimum(np.abs(means - enlarge(background, _BLOCK, means.shape)) * np.sqrt(totals), 1e6)
        )
        ** 2
    )
    sample = power[::2, ::2][totals[::2, ::2] > 0]
    power /= max(np.median(sample) / MEDIAN_DEVIATION**2, 1e-12) if sample.size else 1
    busy = (power > _STAR_SIGMAS**2) | (box_sum(np.minimum(power, _STAR_SIGMAS**2), 5) > 25 * _WAVE_POWER)
    quiet = box_sum(busy.view(np.uint8), 3) == 0
    weights *= quiet.repeat(_BLOCK, axis=1).repeat(_BLOCK, axis=0)[: image.shape[0], : image.shape[1]]

    scores = enlarge(background, _BLOCK**2, image.shape)
    np.subtract(residual, scores, out=scores)
    scores *= np.sqrt(weights)
    return residual, weights, np.clip(scores, -_CLIP, _CLIP, out=scores)


class _Profiles(NamedTuple):
    """The offsets of both halves, (2, width x PHASES), and their figures, in units of a pixel's noise."""

    profiles: np.ndarray
    rms: float
    error: float
    step: float
    step_error: float


def _fit_profiles(
    residual: np.ndarray, weights: np.ndarray, columns: Columns, model: SceneModel, strength: Strength
) -> _Profiles | None:
    residual, weights = columns.shear(residual), columns.shear(weights)
    upper = columns.heights(np.arange(columns.width)) > 0
    side = 2 * _BLOCK * max(round(max(columns.shape) / _CELLS / (2 * _BLOCK)), 1)
    cells = _cells(residual, weights, upper, columns, side)
    if len(cells.values) < 20:
        return None
    count = -(-columns.width // side)
    # Resampling spreads stripes as it spreads noise: across them by about as much as along them.
    spread = max(strength.noise / _SMOOTHING, 1)
    scene = fit_scene(model, cells, count, np.sqrt(strength.variance * spread / side), spread**2)

    row, column = (
        (np.indices([-(-size // (side // 2)) for size in weights.shape]) + 0.5) * (side // 2) - 0.5
    ).reshape(2, -1)
    x = columns.to_raster(row, column)
    nodes = model.sky(x, row) @ scene.sky + model.others(x, row) @ scene.others
    residual -= enlarge(nodes.reshape(-(-len(weights) // (side // 2)), -1), side // 2, weights.shape)
    residual *= weights
    sums, totals = (
        np.stack([columns.sums(plane), columns.sums(plane * upper)]) for plane in (residual, weights)
    )
    sums[0], totals[0] = sums[0] - sums[1], np.maximum(totals[0] - totals[1], 0)
    levels = scene.step * np.array([[-0.5], [0.5]])
    precision = totals * strength.variance + strength.noise
    profiles = (sums - levels * totals) * strength.variance / precision

    # The mean over each column of cells is better known from the joint fit, which allows for misfit.
    starts = np.arange(count) * side * PHASES
    coverage = np.add.reduceat(totals, starts, axis=1)
    change = scene.offsets - np.add.reduceat(profiles * totals, starts, axis=1) / np.maximum(coverage, 1e-3)
    for half in range(2):
        profiles[half] += np.interp(np.arange(profiles.shape[1]), starts + side * PHASES / 2, change[half])
    narrow = np.average(strength.variance * strength.noise / precision, weights=totals + 1e-12)
    rms = np.sqrt(np.average(profiles**2, weights=totals + 1e-12))
    return _Profiles(
        profiles + levels,
        float(rms),
        float(np.sqrt(narrow + scene.offset_error**2)),
        scene.step,
        scene.step_error,
    )


_SMOOTHING = 0.85


def _cells(
    residual: np.ndarray, weights: np.ndarray, upper: np.ndarray, columns: Columns, side: int
) -> Cells:
    """Average sheared images in square cells. Centroids come from every fourth pixel."""
    totals, sums = block_sum(weights, side), block_sum(weights * residual, side)
    sparse = np.s_[_BLOCK // 2 :: _BLOCK, _BLOCK // 2 :: _BLOCK]
    few = weights[sparse]
    row, column = (np.arange(size, dtype=np.float32)[_BLOCK // 2 :: _BLOCK] - 0.5 for size in weights.shape)
    share, y, k, above = (
        block_sum(few * factor, side // _BLOCK).astype(float)
        for factor in (1, row[:, None], column, upper[sparse])
    )
    used = np.nonzero(share * _BLOCK**2 > 0.01 * side**2)
    y, k, above = (moment[used] / share[used] for moment in (y, k, above))
    return Cells(
        columns.to_raster(y, k), y, sums[used] / totals[used], totals[used].astype(float), used[1], above
    )
