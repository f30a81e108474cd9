r"""The power spectrum of an image's noise, measured from the image.

Resampling filters the rows and the columns, so the spectrum is nearly a product:

.. math:: S(f_x, f_y) = k^2 \, \Big(1 + 2 \sum_l \rho_{x,l} \cos 2 \pi l f_x\Big)
                           \Big(1 + 2 \sum_l \rho_{y,l} \cos 2 \pi l f_y\Big).

The PSF confines the scene to frequencies that are low along *both* axes. The rest of the plane holds only
noise, and fixes both factors whole: low :math:`f_x` is seen at high :math:`f_y`, and the other way round.

`measure_spectrum` fits that model, a `NoiseCorrelation`, to L1B, and `match_spectrum` to deblurred images.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.common.filters import frequencies
from gcicorr.algorithms.detector.periodograms import (
    SCENE_FREQUENCY,
    quiet_tiles,
    tile_periodograms,
    window_taper,
)
from gcicorr.algorithms.fitting import Loss, fit_nonlinear, tukey
from gcicorr.algorithms.fitting.fits import Linearisation
from gcicorr.algorithms.fitting.medians import median
from gcicorr.core.correlation import MAX_TABLE_LAG, OFF_AXIS_LAGS, NoiseCorrelation, diagonal_waves, lag_wave

_MIN_TILES = 4
"""Fewer periodograms than this are too noisy for a robust fit."""

_MIDDLE_FREQUENCY = 0.3
"""The end of the band in which tiles are compared. It is where stars and restored detail lie."""

_SIGNIFICANCE = 3.5
_MIN_CORRELATION = 0.03
"""Noise is correlated if neighbours are, by 3.5 times the error and by more than faint stars can fake."""

_UNEVEN = 2.0
"""The power in bright tiles over that in faint ones, beyond which the scale depends on the signal."""

_MIN_POWER = 0.03
"""Added to the model's power as its error, so that frequencies which resampling emptied do not rule."""

_WINDOW_FACTOR = 1.5
"""The growth of the coefficients' errors under the window, where neighbouring frequencies share noise."""

_DETECTOR_DIAGONALS = 3
"""The number of `OFF_AXIS_LAGS` that resampling reaches: those within two pixels."""

_TOLERANCE = 1.0
"""The fit ends at a step that gains less chi-squared than this. The next would gain far less."""


class NoiseSpectrum(NamedTuple):
    """The size and the correlation of an image's noise.

    Attributes
    ----------
    scale, scale_error
        The rms noise of a pixel over the `sigma` that was given, and its relative error.
    by_sigma : (2, n) array or None
        Values of `sigma`, and the scale for each, if it is not the same for all. So it is in a camera whose
        read noise is white, and whose photon noise is spread by an intensifier. `correlation` and `scale`
        are then those of the bright pixels.
    """

    correlation: NoiseCorrelation
    scale: float
    scale_error: float
    by_sigma: np.ndarray | None = None


def measure_spectrum(image: np.ndarray, sigma: np.ndarray) -> NoiseSpectrum | None:
    """Measure the size and the correlation of an image's noise. Stars, defects and stripes do not count.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    sigma : (rows, cols) array
        The noise of each pixel, up to a factor.

    Returns
    -------
    NoiseSpectrum or None
        None if the image is too small, too full of gaps, or without noise. Coefficients that are not
        significant are left out, so white noise is found to be exactly white.
    """
    power, levels = tile_periodograms(image, sigma)
    if len(power) < _MIN_TILES:
        return None
    frequency = np.hypot(*frequencies((power.shape[1],) * 2))
    middle = median(power[:, (frequency >= SCENE_FREQUENCY) & (frequency < _MIDDLE_FREQUENCY)], axis=1)
    if not median(middle) > 0:
        return None
    trend = _trend_with_signal(levels, middle)
    if trend is not None:
        bright = levels >= np.median(levels)
        power = power[bright] / (np.interp(levels[bright], *trend) / trend[1, -1])[:, None, None]
    # Tiles are judged at frequencies that the fit does not use, so that choosing them biases nothing.
    quiet = quiet_tiles(power)
    spectrum = _fit_spectrum(quiet.mean(axis=0, dtype=float), len(quiet))
    if spectrum is None or trend is None:
        return spectrum
    return spectrum._replace(by_sigma=np.stack([trend[0], spectrum.scale * np.sqrt(trend[1] / trend[1, -1])]))


def match_spectrum(power: np.ndarray) -> NoiseSpectrum:
    """Fit the model to noise that a deblur or a denoiser has filtered, so that its short lags come out right.

    Such noise correlates beyond the model's lags. The robust fit of `measure_spectrum` takes the power that
    this adds for outliers, and finds noise that is up to 8% too low. So here all frequencies count alike.

    Parameters
    ----------
    power : (tiles, side, side / 2 + 1) array
        The `periodograms` of an image less its scene, over its expected noise.

    Returns
    -------
    NoiseSpectrum
    """
    quiet = quiet_tiles(power)
    mean = quiet.mean(axis=0, dtype=float) + 1e-12
    waves = _windowed_waves(np.ones(mean.shape, bool), len(OFF_AXIS_LAGS))
    # The first and the last column of a real FFT hold each of their frequencies twice.
    errors = np.ones(mean.shape) / len(quiet) ** 0.5
    errors[:, [0, -1]] *= 2**0.5
    white = [np.zeros(terms.shape[1]) for terms in waves]
    scale, values, _ = _fit_model(mean.ravel(), waves, mean.mean() ** 0.5, white, lambda _: errors.ravel())
    return NoiseSpectrum(_rounded(values), scale, (len(quiet) * mean.size) ** -0.5)


def _trend_with_signal(levels: np.ndarray, power: np.ndarray) -> np.ndarray | None:
    """Return the tiles' median level and power in fifths by level, as (2, 5); None if the power is even."""
    if len(levels) < 5 * _MIN_TILES or not np.ptp(levels):
        return None
    fifths = np.array_split(np.argsort(levels), 5)
    trend = np.array([[median(values[tiles]) for tiles in fifths] for values in (levels, power)])
    # The brightest fifth alone may hold the limb or an aurora, so the next one must agree.
    return trend if trend[1, -2:].min() > _UNEVEN * trend[1, 0] > 0 else None


def _fit_spectrum(power: np.ndarray, count: int) -> NoiseSpectrum | None:
    """Fit the mean of `count` periodograms with as few coefficients as it needs.

    A periodogram's error is proportional to its true value, so residuals are relative (Whittle's likelihood).
    Tukey's biweight drops the frequencies of stripes and ripples.
    """
    if not (power > 0).all():
        return None
    used = np.hypot(*frequencies((len(power),) * 2)) >= SCENE_FREQUENCY
    power, waves = power[used], _windowed_waves(used, _DETECTOR_DIAGONALS)

    def errors_of(model: np.ndarray) -> np.ndarray:
        return (np.maximum(model, 0) + _MIN_POWER) / count**0.5

    white = [np.zeros(terms.shape[1]) for terms in waves]
    scale, values, errors = _fit_model(power, waves, float(median(power)) ** 0.5, white, errors_of, tukey())
    needed = [row[:order] for row, order in zip(values, _orders(values, errors), strict=True)]
    scale, values, _ = _fit_model(power, waves, scale, needed, errors_of, tukey())
    correlation = _rounded(values)
    if not (np.isfinite(scale) and correlation.area > 0):
        return None
    return NoiseSpectrum(correlation, scale, (count * len(power)) ** -0.5)


def _orders(values: list[np.ndarray], errors: list[np.ndarray]) -> list[int]:
    """Return how many coefficients of x, y and the diagonal to keep: up to the last significant one."""
    significant = [np.abs(value) > _SIGNIFICANCE * error for value, error in zip(values, errors, strict=True)]
    if not any(significant[axis][0] and abs(values[axis][0]) > _MIN_CORRELATION for axis in (0, 1)):
        return [0, 0, 0]
    return [int(max(np.flatnonzero(row), default=-1)) + 1 for row in significant]


def _rounded(values: list[np.ndarray]) -> NoiseCorrelation:
    return NoiseCorrelation(*(tuple(np.round(row, 4).tolist()) for row in values))


def _windowed_waves(used: np.ndarray, diagonals: int) -> list[np.ndarray]:
    """Return what each coefficient of x, y and the diagonal adds to a periodogram, as (frequencies, lags).

    `used` picks the frequencies on the grid of ``rfft2``.
    """
    fy, fx = (each[used] for each in np.broadcast_arrays(*frequencies((len(used),) * 2)))
    taper = window_taper(len(used))
    axes = [[taper[lag] * lag_wave(lag, f) for lag in range(1, MAX_TABLE_LAG + 1)] for f in (fx, fy)]
    tapers = taper[np.array(OFF_AXIS_LAGS[:diagonals])].prod(axis=1, keepdims=True)
    return [np.transpose(terms) for terms in (*axes, diagonal_waves(fy, fx, diagonals) * tapers)]


def _fit_model(
    power: np.ndarray,
    waves: list[np.ndarray],
    scale: float,
    start: list[np.ndarray],
    errors_of: Callable[[np.ndarray], np.ndarray],
    loss: Loss | None = None,
) -> tuple[float, list[np.ndarray], list[np.ndarray]]:
    """Return the scale, and the coefficients of x, y and the diagonal with their errors, by Gauss-Newton.

    `scale` and `start` are first guesses, and only as many `waves` are fitted as `start` has coefficients.
    `errors_of` gives the periodogram's errors from the model, both over the variance.
    """
    waves = [terms[:, : len(row)] for terms, row in zip(waves, start, strict=True)]
    splits, power = np.cumsum([len(row) for row in start[:-1]]), power / scale**2

    def linearise(parameters: np.ndarray) -> Linearisation:
        x, y, diagonal = map(np.matmul, waves, np.split(parameters[1:], splits))
        shape = (1 + x) * (1 + y) + diagonal
        slopes = np.column_stack([shape, waves[0] * (1 + y)[:, None], waves[1] * (1 + x)[:, None], waves[2]])
        return slopes, power * np.exp(-parameters[0]) - shape, errors_of(shape)

    # The first parameter is the logarithm of the variance over its guess.
    fit = fit_nonlinear(
        linearise, np.concatenate([[0], *start]), loss=loss, max_step=1 / 3, tolerance=_TOLERANCE
    )
    scale *= float(np.exp(fit.mean[0] / 2))
    return scale, np.split(fit.mean[1:], splits), np.split(_WINDOW_FACTOR * fit.error[1:], splits)
