"""Measure where the stripes run and where the halves meet, and whether there are stripes at all.

Every function takes `scores`: a (rows, cols) image less its background and over its noise, with zero wherever
there is no data, or a star or other structure.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.detector.periodograms import sine_window
from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.stripes.columns import PHASES, Columns

_TILE = 256
"""The side of the four tiles whose spectra are searched. Stripes of 0.1 sigma then stand 20 sigma high."""

_TILE_PLACES = (0.3, 0.7)
"""Their middles along each axis, as fractions of the image: clear of Earth, and inside the round field."""

_BAND = (0.06, 0.42)
"""The frequencies, in cycles a pixel, that are above most real structure, and that resampling keeps."""

_RIDGE_DEGREES, _MIN_ANGLES = 12.0, 15
"""The range of angles over which the noise's own spectrum is taken to be smooth. In a small image a ridge is
broad, and the range must still hold enough trial angles that the ridge is under half of them."""

MIN_CROSSING = 20.0
"""The angle, in degrees, between two ridges from which they are two sets of stripes."""

_STRIP_PLACES, _STRIP_WIDTH = (-0.22, 0.22), 64
"""The two strips of columns that are measured: where, in image widths from the centre, and how wide."""

_ROW_BLOCKS, _TRIAL_SLOPES = 32, 49
"""The blocks of rows that are shifted against each other, and the slopes that are tried."""

_SLOPE_RANGE = 2.5
"""The slopes that are tried, in pixels across a tile: twice what the ridge's angle may be off."""

_BOUNDARY_RANGE, _CLEAR_OF_MIDDLE = 0.25, 0.1
"""How far from the centre the halves may meet, and beyond what they mostly do not, over the height."""

_PRIOR_PIXELS = 4
"""Added to the pixels of a stripe's mean, so that a stripe which is nearly all masked counts as none."""

_DEPENDENT_PHASES = 1.5 * PHASES
"""The phases that share their noise: those of one column, and half of the next if it was resampled."""


class Strength(NamedTuple):
    """How strong stripes are.

    Attributes
    ----------
    variance
        The stripes' variance, over a pixel's.
    noise
        N times the variance that noise gives to the mean of N pixels along a stripe, over a pixel's.
    significance
        `variance` over its error if there were no stripes.
    """

    variance: float
    noise: float
    significance: float


def find_angles(scores: np.ndarray) -> list[tuple[float, float]]:
    """Find the direction of stripes, and that of any which cross them, as ridges in the power spectrum.

    Returns
    -------
    list of two (angle, significance)
        For the two highest ridges: the angle across their stripes, in degrees from +x towards +y, from 0 to
        180 and good to about 0.2; and the ridge's height, in sigma.
    """
    side = _tile_side(scores)
    tops, lefts = (
        [np.clip(int(size * place) - side // 2, 0, size - side) for place in _TILE_PLACES]
        for size in scores.shape
    )
    tiles = np.array([scores[y : y + side, x : x + side] for y in tops for x in lefts])
    spectra = fft.rfft2(tiles * np.outer(sine_window(side), sine_window(side)))
    angles, indices = _rays(side)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0).take(indices)
    # The logarithm keeps the single peak of a wave from passing for a ridge. The floor quietens its dips.
    floor = 0.5 * median(power[::8], axis=0) + 1e-20
    ridge = np.log(power + floor).mean(axis=1)
    window = max(int(len(angles) * _RIDGE_DEGREES / 180), _MIN_ANGLES)
    ridge -= ndimage.median_filter(ridge, window, mode="wrap")
    ridge /= MAD_TO_SIGMA * median(np.abs(ridge)) or np.inf
    first = np.argmax(ridge)
    second = np.argmax(ridge * (np.abs((angles - angles[first] + 90) % 180 - 90) > MIN_CROSSING))
    return [(float(angles[best]), float(ridge[best])) for best in (first, second)]


def refine_slope(scores: np.ndarray, columns: Columns) -> Columns:
    """Return the columns at the nearby slope at which the rows of each half add up to the most power.

    Blocks of rows are added with a trial shift each, which in Fourier space is a phase. This is the
    delay-and-sum of beamforming.
    """
    rows, strips = len(scores), len(_STRIP_PLACES)
    values = _cut_strips(scores, columns)[0].reshape(rows, strips, -1)
    frequency = fft.rfftfreq(values.shape[2])
    used = (frequency > _BAND[0]) & (frequency < _BAND[1])
    phase_per_pixel = -2j * np.pi * frequency[used]
    # The shear moved each row by whole pixels. This moves it by the rest.
    by_phase = np.exp(phase_per_pixel * np.arange(PHASES)[:, None] / PHASES).astype(np.complex64)
    spectra = fft.rfft(values)[..., used] * by_phase[columns.phases, None]
    starts = np.arange(_ROW_BLOCKS) * rows // _ROW_BLOCKS
    halves = np.add.reduceat(spectra, starts).reshape(2, _ROW_BLOCKS // 2, strips, -1)

    reach = _SLOPE_RANGE * (1 + columns.slope**2) / _tile_side(scores)
    changes, spacing = np.linspace(-reach, reach, _TRIAL_SLOPES, retstep=True)
    turns = np.multiply.outer(phase_per_pixel.imag, np.outer(changes, starts[: _ROW_BLOCKS // 2])).astype(
        np.float32
    )
    delays = np.cos(turns) + 1j * np.sin(turns)
    power = np.sum(np.abs(delays @ halves.transpose(0, 3, 1, 2)) ** 2, axis=(0, 1, 3))
    best = int(np.clip(np.argmax(power), 1, _TRIAL_SLOPES - 2))
    before, peak, after = power[best - 1 : best + 2]
    vertex = np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-30), -1, 1)
    return replace(columns, slope=columns.slope + changes[best] + vertex * spacing)


def find_boundary(scores: np.ndarray, columns: Columns) -> tuple[Columns, Strength]:
    """Find where the lower half's stripes give way to the upper half's, and measure their strength.

    The boundary is the change point of greatest likelihood. The strength is the covariance between
    alternate eighths of the rows, which share their stripes, and neither noise nor local structure.

    Returns
    -------
    Columns, Strength
        The first has the boundary that was found.
    """
    (values, chosen), rows = _cut_strips(scores, columns), np.arange(len(scores))
    known, heights = (values != 0).astype(np.float32), columns.heights(rows[:, None], chosen)

    def stripes_of(pixels: np.ndarray) -> np.ndarray:
        """Return, for every pixel, the mean of its stripe over some of them."""
        means = columns.sums(values * pixels) / (columns.sums(known * pixels) + _PRIOR_PIXELS)
        return means.reshape(-1, PHASES).T.astype(np.float32)[columns.phases]

    clear = _CLEAR_OF_MIDDLE * len(rows)
    lower, upper = stripes_of(heights < -clear), stripes_of(heights > clear)
    log_likelihood_ratio = (upper - lower) * (values - (upper + lower) / 2) * known
    reach = int(_BOUNDARY_RANGE * len(rows))
    level = np.clip(heights + (reach + 1), 0, 2 * reach + 1).astype(np.intp)
    by_height = np.bincount(level.ravel(), log_likelihood_ratio.ravel(), 2 * reach + 2)
    boundary = float(np.argmin(np.cumsum(by_height)[:-1]) - reach)

    # Both halves side by side, so that one sum over rows serves them.
    is_upper, is_odd = heights >= boundary, rows * 8 // len(rows) % 2 == 1
    planes = [np.hstack([plane * ~is_upper, plane * is_upper]) for plane in (values, known)]
    sums, counts = (np.array([columns.sums(plane, is_odd), columns.sums(plane, ~is_odd)]) for plane in planes)
    return replace(columns, boundary=columns.boundary + boundary), _strength(sums, counts)


def _strength(sums: np.ndarray, counts: np.ndarray) -> Strength:
    """Compare two independent measurements of N stripes, given as sums and counts of shape (2, N)."""
    if not (both := (counts > 0).all(axis=0)).any():
        return Strength(0.0, 1.0, 0.0)
    first, second = sums[:, both] / counts[:, both]
    product = counts[:, both].prod(axis=0)
    weight = product / counts[:, both].sum(axis=0)
    variance = np.average(first * second, weights=weight)
    noise = max(np.mean(weight * (first - second) ** 2), 1e-12)
    error = noise * np.sqrt(_DEPENDENT_PHASES * np.sum(weight**2 / product)) / weight.sum()
    return Strength(max(float(variance), 0.0), float(noise), float(variance / error))


def _tile_side(scores: np.ndarray) -> int:
    return min(_TILE, min(scores.shape) // 2)


def _cut_strips(scores: np.ndarray, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Return the sheared strips that pass Earth on either side, as (rows, N), and their N columns."""
    width = min(_STRIP_WIDTH, int(0.4 * columns.shape[1]))
    starts = [int(columns.width / 2 + place * columns.shape[1]) - width // 2 for place in _STRIP_PLACES]
    strips = np.hstack([columns.strip(scores, start, width) for start in starts])
    return strips, np.add.outer(starts, np.arange(width)).ravel()


@lru_cache(maxsize=4)
def _rays(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return angles in degrees, and the flat indices (angles, frequencies) along each in a tile's rfft2."""
    angles = np.arange(3 * side) * 180 / (3 * side)
    rays = np.exp(1j * np.radians(angles))[:, None] * np.arange(*np.multiply(_BAND, side))
    rays = np.where(rays.real < 0, -rays, rays)
    return angles, np.rint(rays.imag).astype(int) % side * (side // 2 + 1) + np.rint(rays.real).astype(int)
