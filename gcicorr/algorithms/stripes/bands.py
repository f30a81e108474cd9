"""Bands along the columns that are too broad and too bright to be stripes, and so may be real.

The offsets of neighbouring columns are independent: in two flight darks of WFI, their means over 4 to 60
columns scatter 0.65 to 1.0 times as much as that predicts. The narrow stripes of an image therefore say how
bright a broad one can be. A brighter band is left in the image.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gcicorr.algorithms.fitting import Prior, fit_linear
from gcicorr.algorithms.fitting.medians import median, quantile
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.stripes.columns import PHASES

_WIDTHS = np.array([0.6, 2.0, 3.0, 4.5, 7.0, 10.0, 15.0, 22.0, 33.0])
"""The Gaussian sigmas, in pixels, of the bands that are sought. The first is one bad column, and no band."""

_THRESHOLDS = 1 - 0.08 * np.log(np.maximum(_WIDTHS / 2, 1))
"""The factor on the threshold at each width. Fewer broad bands fit in an image, so chance makes fewer."""

_GROUP = 6
"""The columns that are averaged to measure the stripes' power. Resampling then hardly lowers it."""

_MAX_BANDS = 12
"""The search ends after this many bands or bad columns."""

_REACH = 2
"""A band is modelled out to this many of its sigmas, by narrower Gaussians, since its shape is unknown."""


class Band(NamedTuple):
    """A Gaussian band in one half of the detector.

    Attributes
    ----------
    half
        0 for the lower half, and 1 for the upper.
    centre, width
        Its place in the sheared image and its sigma, in pixels.
    height
        Its peak over a pixel's noise. A dark band's is negative.
    """

    half: int
    centre: float
    width: float
    height: float


def find_bands(means: np.ndarray, totals: np.ndarray, noise: float, threshold: float) -> list[Band]:
    """Find the bands that independent columns cannot explain, strongest first, by matching pursuit.

    Parameters
    ----------
    means, totals : (2, width x PHASES) arrays
        The mean of each stripe of both halves, over a pixel's noise, and the sum of its pixels' weights.
    noise
        As in `Strength`.
    threshold
        The minimum significance of the narrowest band, in sigma.

    Returns
    -------
    list of Band
    """
    values, weights = _by_column(means, totals, noise)
    length = fft.next_fast_len(values.shape[1] + int(4 * _WIDTHS[-1]), real=True)
    lag = np.minimum(np.arange(length), length - np.arange(length))
    shapes = np.exp(-0.5 * (lag / _WIDTHS[:, None, None]) ** 2)

    def correlate(series: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        return fft.irfft(fft.rfft(series, length) * fft.rfft(kernels), length)[..., : values.shape[1]]

    bands = []
    for _ in range(_MAX_BANDS):
        overlap, norm = correlate(weights * values, shapes), correlate(weights, shapes**2) + 1e-6
        strength = np.abs(overlap) / np.sqrt(norm) / _THRESHOLDS[:, None, None]
        best = np.unravel_index(np.argmax(strength), norm.shape)
        if strength[best] < threshold:
            break
        (shape, half, centre), height = best, overlap[best] / norm[best]
        if shape:
            bands.append(Band(int(half), float(centre), float(_WIDTHS[shape]), float(height)))
        weights[half, np.abs(np.arange(values.shape[1]) - centre) < 1 + _REACH * _WIDTHS[shape]] = 0
    return bands


def fit_bands(bands: list[Band], means: np.ndarray, totals: np.ndarray, noise: float) -> np.ndarray:
    """Return the profile of these bands across both halves, as (2, width x PHASES), in the unit of `means`.

    The other arguments are as in `find_bands`.
    """
    values, weights = _by_column(means, totals, noise)
    place = (np.arange(means.shape[1]) + 0.5) / PHASES - 0.5
    profiles = np.zeros_like(means)
    for half in {band.half for band in bands}:
        own, steps = [band for band in bands if band.half == half], range(-_REACH, _REACH + 1)
        centres, widths, heights = np.transpose(
            [
                (band.centre + step * band.width, 0.7 * band.width, band.height)
                for band in own
                for step in steps
            ]
        )
        terms = np.exp(-0.5 * ((place[:, None] - centres) / widths) ** 2)
        # The half's level is fitted too: the step between the halves has taken up part of a band.
        design = np.column_stack(
            [terms.reshape(-1, PHASES, len(centres)).mean(axis=1), np.ones(values.shape[1])]
        )
        with np.errstate(divide="ignore"):
            fit = fit_linear(design, values[half], weights[half] ** -0.5, Prior([*np.abs(heights), np.inf]))
        profiles[half] = terms @ fit.mean[:-1]
    return profiles


def _by_column(means: np.ndarray, totals: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean, and its inverse variance if it holds only stripes and noise."""
    sums, pixels = (each.reshape(2, -1, PHASES).sum(axis=2) for each in (means * totals, totals))
    starts = np.arange(0, sums.shape[1], _GROUP)
    grouped = np.add.reduceat(pixels, starts, axis=1)
    # The differences of neighbouring groups hardly see a broad band, and their median ignores a narrow one.
    changes = np.diff(np.add.reduceat(sums, starts, axis=1) / grouped)
    is_full = np.minimum(grouped[:, 1:], grouped[:, :-1]) >= quantile(grouped, 0.75) / 4
    power = _GROUP / 2 * (MAD_TO_SIGMA * median(np.abs(changes[is_full]))) ** 2 if is_full.any() else np.inf
    # Each pixel is counted twice in `totals`, which is smoothed. Noise correlates alike on both axes.
    return sums / pixels, 1 / (power + 2 * noise**2 / pixels)
