"""Periodograms of an image's noise, one for each of many small tiles, as in Welch's method."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.filters import dilate, plane_polynomials
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA

_TILE = 32
"""The side of a tile. Stripes then fill a tenth of its frequencies, which a robust fit can ignore."""

_MOST_TILES = 112
"""So many tiles give a correlation coefficient to 0.006, in a few milliseconds."""

_CLIP = 4.2
"""A pixel this many sigma off is a star or a defect, and is blanked with its neighbours."""

_MOST_BLANK = 0.1
"""The share of a tile that may be blank. Gaps whiten the spectrum by about their share."""

LEAST_SCATTER = 0.5
"""The least robust scatter that is believed, over the noise. Coarsely rounded data show none at all."""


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

    Both arrays are (rows, cols), and NaN pixels are ignored. There may be no tile at all.
    """
    side = _TILE if min(image.shape) >= 4 * _TILE else _TILE // 2
    values, noise = _choose_tiles(image, sigma, side)
    tiles, usable = _detrend_and_clip(values, noise, side)
    window = sine_window(side)
    spectra = fft.rfft2(tiles[usable].reshape(-1, side, side) * np.outer(window, window))
    return Periodograms(np.abs(spectra) ** 2 / side**2, noise[usable, side * (side + 1) // 2])


def sine_window(side: int) -> np.ndarray:
    """Return the sine window, with a mean square of 1. It keeps the power of stripes in a narrow ridge."""
    return (np.sqrt(2) * np.sin(np.pi * (np.arange(side) + 0.5) / side)).astype(np.float32)


def _choose_tiles(image: np.ndarray, sigma: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return both arrays in tiles that are spread over the field, each as (tiles, side^2)."""
    rows, cols = (size // side for size in image.shape)
    planes = [
        plane[: rows * side, : cols * side].reshape(rows, side, cols, side).swapaxes(1, 2)
        for plane in (image, sigma)
    ]
    probes = np.isfinite(planes[0][:, :, :: side // 4, :: side // 4])
    row, col = np.nonzero(probes.mean(axis=(2, 3)) > 1 - 1.5 * _MOST_BLANK)
    chosen = np.linspace(0, len(row) - 1, min(_MOST_TILES, len(row))).astype(int)
    values, noise = (plane[row[chosen], col[chosen]].reshape(-1, side * side) for plane in planes)
    return values, noise


def _detrend_and_clip(values: np.ndarray, noise: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return tiles over their noise, less a cubic surface and with outliers zeroed, and which are usable."""
    blank = ~(np.isfinite(values) & (noise > 0) & (noise < np.inf))
    noise = np.where(blank, np.inf, noise)
    # The surface starts as each tile's median, so that no absurd value enters a sum.
    surface = np.nan_to_num(_middle(np.where(blank, np.inf, values)[:, ::7]), posinf=0)
    basis = _cubic_basis(side)
    # Two fits, the first with a loose clip, and then the residual from the second.
    for clip in (3 * _CLIP, _CLIP, None):
        residual = np.where(blank, 0, values - surface)
        with np.errstate(over="ignore"):
            tiles = residual / noise
        spread = np.maximum(MAD_TO_SIGMA * _middle(np.abs(tiles[:, ::3])), LEAST_SCATTER)
        if clip:
            surface = surface + (np.where(np.abs(tiles) > clip * spread, 0, residual) @ basis) @ basis.T
    outliers = (np.abs(tiles) > _CLIP * spread).reshape(-1, side, side)
    blank |= _with_neighbours(outliers).reshape(blank.shape)
    share = blank.mean(axis=1, keepdims=True, dtype=np.float32)
    usable = (share < _MOST_BLANK) & (spread < 1e6) & ~blank[:, [side * (side + 1) // 2]]
    return np.where(blank, 0, tiles) / np.sqrt(1 - np.minimum(share, _MOST_BLANK)), usable[:, 0]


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
