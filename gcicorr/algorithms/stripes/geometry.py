"""Measure where the stripes run and where the halves meet, and whether there are stripes at all.

Every function takes `scores`: a (rows, cols) image less its background and over its noise, with zero wherever
there is no data, or a star or other structure.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.detector.periodograms import MEDIAN_DEVIATION, sine_window
from gcicorr.algorithms.stripes.columns import PHASES, Columns

_TILE = 256
"""The side of the four tiles whose spectra are searched. Stripes of 0.1 sigma then stand 20 sigma high."""

_BAND = (0.06, 0.42)
"""The frequencies, in cycles a pixel, that are above most real structure, and that resampling keeps."""

_RIDGE_DEGREES = 12.0
"""The range of angles over which the noise's own spectrum is taken to be smooth."""

_STRIP_PLACES, _STRIP_WIDTH = (-0.22, 0.22), 64
"""The two strips of columns that are measured: where, in raster widths from the centre, and how wide."""

_ROW_BLOCKS, _TRIAL_SLOPES = 32, 49
"""The blocks of rows that are shifted against each other, and the slopes that are tried."""

_BOUNDARY_RANGE = 0.25
"""How far from the centre the halves may meet, as a share of the rows."""


class Strength(NamedTuple):
    """How strong stripes are.

    Attributes
    ----------
    variance
        That of the stripes, over a pixel's.
    noise
        N times the variance that noise gives to the mean of N pixels along a stripe, over a pixel's.
    significance
        `variance` over its error if there were no stripes.
    """

    variance: float
    noise: float
    significance: float


def find_angle(scores: np.ndarray) -> tuple[float, float]:
    """Find the direction of stripes as a ridge through the origin of the power spectrum.

    Returns
    -------
    angle : float
        That of the detector's rows, in degrees from +x towards +y, from 0 to 180. It is good to about 0.2.
    significance : float
        The ridge's height, in sigma.
    """
    side = min(_TILE, min(scores.shape) // 2)
    ys, xs = (
        [min(max(int(size * at) - side // 2, 0), size - side) for at in (0.3, 0.7)] for size in scores.shape
    )
    tiles = np.array([scores[y : y + side, x : x + side] for y in ys for x in xs])
    spectra = fft.rfft2(tiles * np.outer(sine_window(side), sine_window(side)))
    angles, indices = _rays(side)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0).take(indices)
    # The logarithm keeps the single peak of a wave from passing for a ridge.
    ridge = np.log(power + 0.5 * np.median(power[::8], axis=0) + 1e-20).mean(axis=1)
    ridge -= ndimage.median_filter(ridge, max(int(len(angles) * _RIDGE_DEGREES / 180), 15), mode="wrap")
    best, scatter = np.argmax(ridge), np.median(np.abs(ridge)) / MEDIAN_DEVIATION
    return float(angles[best]), float(ridge[best] / scatter) if scatter else 0.0


def refine_slope(scores: np.ndarray, columns: Columns) -> Columns:
    """Return the nearby slope at which the rows of each half add up to the most power."""
    rows = len(scores)
    strips = columns.shear(scores)[:, _strip_columns(columns)].reshape(rows, len(_STRIP_PLACES), -1)
    frequency = fft.rfftfreq(strips.shape[2])
    used = (frequency > _BAND[0]) & (frequency < _BAND[1])
    turn = -2j * np.pi * frequency[used]
    spectra = (
        fft.rfft(strips)[..., used]
        * np.exp(turn * np.arange(PHASES)[:, None] / PHASES).astype(np.complex64)[columns.phases, None]
    )
    starts = np.arange(_ROW_BLOCKS) * rows // _ROW_BLOCKS
    halves = np.add.reduceat(spectra, starts).reshape(2, _ROW_BLOCKS // 2, len(_STRIP_PLACES), -1)
    # The ridge's angle is good to a frequency step at the band's middle, and the search covers twice that.
    changes = (
        np.linspace(-1, 1, _TRIAL_SLOPES) * 2.5 * (1 + columns.slope**2) / min(_TILE, min(scores.shape) // 2)
    )
    delays = np.exp(turn[:, None, None] * changes[:, None] * starts[: _ROW_BLOCKS // 2])
    power = np.sum(np.abs(delays @ halves.transpose(0, 3, 1, 2)) ** 2, axis=(0, 1, 3))
    best = int(np.clip(np.argmax(power), 1, _TRIAL_SLOPES - 2))
    before, peak, after = power[best - 1 : best + 2]
    vertex = np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-30), -1, 1)
    return replace(columns, slope=columns.slope + changes[best] + vertex * (changes[1] - changes[0]))


def find_boundary(scores: np.ndarray, columns: Columns) -> tuple[Columns, Strength]:
    """Find where the lower half's stripes give way to the upper half's, and measure their strength.

    The boundary is the change point of greatest likelihood. The strength is the covariance between
    alternate eighths of the rows, which share their stripes, and neither noise nor local structure.
    """
    chosen = _strip_columns(columns)
    values = columns.shear(scores)[:, chosen]
    known, heights = (
        (values != 0).astype(np.float32),
        columns.heights(np.arange(len(values))[:, None], chosen),
    )
    lower, upper = (
        (columns.sums(values * half) / (columns.sums(known * half) + 4))
        .reshape(-1, PHASES)
        .T.astype(np.float32)[columns.phases]
        for half in (heights < -0.1 * len(values), heights > 0.1 * len(values))
    )
    gain = (upper - lower) * (values - (upper + lower) / 2) * known
    reach = int(_BOUNDARY_RANGE * len(values))
    by_height = np.bincount(
        np.clip(heights + (reach + 1), 0, 2 * reach + 1).astype(np.intp).ravel(), gain.ravel(), 2 * reach + 2
    )
    boundary = float(np.argmin(np.cumsum(by_height)[:-1]) - reach)

    odd = np.arange(len(values)) * 8 // len(values) % 2 == 1
    halves = heights < boundary, heights >= boundary
    (sum_a, count_a), (sum_b, count_b) = (
        [np.concatenate([columns.sums(plane * half, rows) for half in halves]) for plane in (values, known)]
        for rows in (odd, ~odd)
    )
    return replace(columns, boundary=columns.boundary + boundary), _strength(sum_a, count_a, sum_b, count_b)


def _strength(sum_a: np.ndarray, count_a: np.ndarray, sum_b: np.ndarray, count_b: np.ndarray) -> Strength:
    """Compare two independent measurements of the stripes."""
    both = (count_a > 0) & (count_b > 0)
    if not both.any():
        return Strength(0.0, 1.0, 0.0)
    a, b, count_a, count_b = (
        sum_a[both] / count_a[both],
        sum_b[both] / count_b[both],
        count_a[both],
        count_b[both],
    )
    weight = count_a * count_b / (count_a + count_b)
    variance, noise = np.average(a * b, weights=weight), max(np.mean(weight * (a - b) ** 2), 1e-12)
    # The phases of one column, and of the next if it was resampled, are not independent.
    error = noise * np.sqrt(1.5 * PHASES * np.sum(weight**2 / (count_a * count_b))) / weight.sum()
    return Strength(max(float(variance), 0.0), float(noise), float(variance / error))


def _strip_columns(columns: Columns) -> np.ndarray:
    """Return the sheared columns of the strips, which pass Earth on either side."""
    width = min(_STRIP_WIDTH, int(0.4 * columns.shape[1]))
    starts = (int(columns.width / 2 + place * columns.shape[1]) - width // 2 for place in _STRIP_PLACES)
    return np.concatenate([np.arange(start, start + width) for start in starts])


@lru_cache(maxsize=4)
def _rays(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return angles in degrees, and the flat indices (angles, frequencies) along each in a tile's rfft2."""
    angles = np.arange(3 * side) * 180 / (3 * side)
    rays = np.exp(1j * np.radians(angles))[:, None] * np.arange(*np.multiply(_BAND, side))
    rays = np.where(rays.real < 0, -rays, rays)
    return angles, np.rint(rays.imag).astype(int) % side * (side // 2 + 1) + np.rint(rays.real).astype(int)
