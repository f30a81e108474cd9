"""Periodograms of an image's noise, one for each of many small tiles, as in Welch's method.

The noise of L1B and that of deblurred L1C are both measured from them.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from gcicorr.algorithms.common.filters import dilate, frequencies, plane_polynomials, zero_outside
from gcicorr.algorithms.fitting.medians import quantile
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA

TILE = 32
"""The side of a tile. Stripes then fill a tenth of its frequencies, which a robust fit can ignore."""

_MAX_TILES = 112
"""So many tiles give a correlation coefficient to 0.006, in a few milliseconds."""

_CLIP = 4.2
"""A pixel this many sigma off is a star or a defect, and is blanked with its neighbours."""

_MAX_BLANK = 0.1
"""The fraction of a tile that may be blank. Gaps whiten the spectrum by about their fraction."""

SCENE_FREQUENCY = 0.12
"""The frequency, in cycles a pixel, below which faint stars and the exosphere's structure add power."""

_QUIET_FRACTION, _BUSY = 0.3, 2.0
"""A tile is left out if its scene has twice the power that the quietest 30% stay under."""

MIN_SCATTER = 0.5
"""The minimum robust scatter that is believed, over the noise. Coarsely rounded data show none at all."""


class Periodograms(NamedTuple):
    """The noise's power in tiles of an image.

    Attributes
    ----------
    power : (tiles, side, side / 2 + 1) array
        On the grid of ``rfft2``. It is 1 on average for white noise of the size that was given.
    sigma : (tiles,) array
        The noise that was given for the middle of each tile.
    """

    power: np.ndarray
    sigma: np.ndarray


def tile_periodograms(image: np.ndarray, sigma: np.ndarray) -> Periodograms:
    """Return periodograms of ``image / sigma``, each without its tile's smooth part, stars and defects.

    Both arrays are (rows, cols), and NaN pixels are ignored. The tiles do not overlap, and there may be none.
    """
    side = TILE if min(image.shape) >= 4 * TILE else TILE // 2
    values, noise = (
        each.reshape(-1, side * side) for each in cut_tiles([image, sigma], side, side, _MAX_TILES)
    )
    tiles, usable = _detrend_and_clip(values, noise, side)
    power = periodograms(tiles[usable].reshape(-1, side, side))
    return Periodograms(power, noise[usable, side * (side + 1) // 2])


def cut_tiles(planes: Sequence[np.ndarray], side: int, step: int, count: int) -> list[np.ndarray]:
    """Return up to `count` tiles of each (rows, cols) plane, as (tiles, side, side).

    They lie on a grid of `step` pixels, and are spread over the part where the first plane is finite.
    """
    if min(planes[0].shape) < side:
        return [np.empty((0, side, side), plane.dtype) for plane in planes]
    grids = [sliding_window_view(plane, (side, side))[::step, ::step] for plane in planes]
    probes = np.isfinite(grids[0][:, :, :: side // 4, :: side // 4])
    row, col = np.nonzero(probes.mean(axis=(2, 3)) > 1 - 1.5 * _MAX_BLANK)
    chosen = np.linspace(0, len(row) - 1, min(count, len(row))).astype(int)
    return [grid[row[chosen], col[chosen]] for grid in grids]


def periodograms(tiles: np.ndarray) -> np.ndarray:
    """Return the power of (tiles, side, side) under a sine window, on the grid of ``rfft2``.

    Its mean over the whole plane is the variance of a tile's finite pixels.
    """
    known, window = np.isfinite(tiles), sine_window(tiles.shape[-1])
    weights = known * np.outer(window, window)
    spectra = fft.rfft2(np.where(known, tiles, 0) * weights)
    return (spectra.real**2 + spectra.imag**2) / np.square(weights).sum(axis=(1, 2), keepdims=True)


def quiet_tiles(power: np.ndarray) -> np.ndarray:
    """Return the `periodograms`, as (tiles, side, side / 2 + 1), whose low frequencies show no scene."""
    scene = power[:, np.hypot(*frequencies((power.shape[1],) * 2)) < SCENE_FREQUENCY].mean(axis=1)
    return power[scene <= _BUSY * quantile(scene, _QUIET_FRACTION)]


@cache
def sine_window(side: int) -> np.ndarray:
    """Return the sine window, (side,), with a mean square of 1. It keeps stripes' power in a narrow ridge."""
    return (np.sqrt(2) * np.sin(np.pi * (np.arange(side) + 0.5) / side)).astype(np.float32)


def window_taper(side: int) -> np.ndarray:
    """Return the factor, (side,), by which the window lowers a correlation at 0, 1, ... pixels on an axis."""
    return np.correlate(sine_window(side), sine_window(side), "full")[side - 1 :] / side


def _detrend_and_clip(values: np.ndarray, noise: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return tiles over their noise, less a cubic surface and with outliers NaN, and which are usable."""
    blank = ~(np.isfinite(values) & (noise > 0) & (noise < np.inf))
    values, weights = zero_outside(values, ~blank), 1 / np.where(blank, np.inf, noise)
    # The surface starts as each tile's median, so that no absurd value enters a sum.
    surface = _middle(np.where(blank[:, ::7], np.inf, values[:, ::7]))
    surface[np.isinf(surface)] = 0
    basis = _cubic_basis(side)
    # Two fits, the first with a loose clip, and then the residual from the second.
    for clip in (3 * _CLIP, _CLIP, None):
        residual = values - surface
        with np.errstate(over="ignore"):
            sizes = np.abs(tiles := residual * weights)
        spread = np.maximum(MAD_TO_SIGMA * _middle(sizes[:, ::3]), MIN_SCATTER)
        if clip:
            residual[blank | (sizes > clip * spread)] = 0
            surface = surface + (residual @ basis) @ basis.T
    outliers = (sizes > _CLIP * spread).reshape(-1, side, side)
    blank |= _with_neighbours(outliers).reshape(blank.shape)
    usable = (blank.mean(axis=1) < _MAX_BLANK) & (spread[:, 0] < 1e6) & ~blank[:, side * (side + 1) // 2]
    tiles[blank] = np.nan
    return tiles, usable


def _middle(rows: np.ndarray) -> np.ndarray:
    """Return each row's median as a column. Sorting is several times faster than `numpy.median` here."""
    return np.sort(rows, axis=1)[:, [rows.shape[1] // 2]]


def _with_neighbours(masks: np.ndarray) -> np.ndarray:
    """Grow each of a stack of square masks by one pixel."""
    side = masks.shape[-1]
    apart = np.pad(masks, ((0, 0), (0, 1), (0, 0))).reshape(-1, side)
    return dilate(apart, 1).reshape(-1, side + 1, side)[:, :side]


@cache
def _cubic_basis(side: int) -> np.ndarray:
    """Return an orthonormal basis, (side^2, 10), of the cubic polynomials on a tile."""
    return np.linalg.qr(plane_polynomials((side, side), 3).reshape(-1, side * side).T)[0].astype(np.float32)
