"""The noise of a deblurred image: its size, and its correlation between pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.refine.scene import fit_scene

LONGEST_LAG = 4
"""The lag in pixels, along each axis, up to which the correlation is tabulated."""

_TILE = 32
_MOST_TILES = 600
"""The side in pixels of the tiles whose periodograms are averaged, and how many suffice for 2%."""

_LEAST_DATA = 0.85
"""The share of a tile that must be data. Gaps carry power from fine scales to coarse ones."""

_LOW_BAND = (0.06, 0.16)
"""The frequencies, in cycles a pixel, from which the spectrum is extrapolated to zero. Below them, the
smooth scene has taken some of the noise."""

_STRUCTURED = 2.5
"""The power in that band, over the median tile's, beyond which a tile shows the scene and not noise."""

_ONE_SIGMA, _LEAST_WIDTH = 0.6827, 1e-3
"""The share of normal noise within one sigma, and a floor on that width for an image without noise."""

_CLIP = 8.0
"""The standard score at which stars and hot pixels are clipped."""


@dataclass(frozen=True)
class MeasuredNoise:
    """The noise that an image shows.

    Attributes
    ----------
    sigma : (rows, cols) array
        The error of each pixel, in the image's unit: 68.3% of the noise lies within it.
    rms
        The standard deviation over `sigma`. It is above 1 if the noise has heavy tails.
    area
        The mean of N pixels has a variance of ``area / N`` times the square of `sigma`.
    lags : (5, 5) array
        The coefficient of pixels 0 to 4 rows and 0 to 4 columns apart. It is symmetric.
    """

    sigma: np.ndarray
    rms: float
    area: float
    lags: np.ndarray


def measure_noise(image: np.ndarray, earth: Earth | None) -> MeasuredNoise | None:
    """Measure the noise of an image, with no model of the detector or of the deblurring.

    Its spectrum is the mean periodogram of overlapping tiles under a Hann window (Welch 1967). The
    error of a wide bin depends on the power at zero frequency, which after deblurring can be a fifth of
    the mean power. That is extrapolated from low frequencies, as summing the lags would be far noisier.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored. Make those NaN that were filled.
    earth
        If given, the smooth scene follows the limb.

    Returns
    -------
    MeasuredNoise or None
        None if no patch of 32 x 32 pixels is nearly all data.
    """
    if min(image.shape) < _TILE:
        return None
    scene = fit_scene(image, earth)
    hann = np.hanning(_TILE + 2)[1:-1].astype(np.float32)
    window = np.outer(hann, hann)
    if (power := _periodograms(scene.scores, window)) is None:
        return None
    frequency = np.hypot(fft.fftfreq(_TILE)[:, None], fft.rfftfreq(_TILE))
    band = (frequency >= _LOW_BAND[0]) & (frequency <= _LOW_BAND[1])
    in_band = power[:, band].mean(axis=1)
    spectrum = power[in_band <= _STRUCTURED * np.median(in_band)].mean(axis=0, dtype=float) + 1e-12
    # The window tapers the autocovariance by its own autocorrelation.
    taper = fft.irfft2(np.abs(fft.rfft2(window)) ** 2)
    covariance = _folded(fft.irfft2(spectrum)) / _folded(taper / taper[0, 0])
    # The inverse of a Gaussian PSF is the exponential of a square.
    _, log_power = np.polyfit(frequency[band] ** 2, np.log(spectrum[band]), 1)
    step = max(len(image) // 256, 1)  # Some 50,000 pixels fix a quantile to 0.5%.
    width = max(float(np.nanquantile(np.abs(scene.scores[::step, ::step]), _ONE_SIGMA)), _LEAST_WIDTH)
    rms, area = np.sqrt(covariance[0, 0]) / width, np.exp(log_power) / width**2
    return MeasuredNoise(
        scene.sigma * np.float32(width), float(rms), float(area), covariance / covariance[0, 0]
    )


def _periodograms(scores: np.ndarray, window: np.ndarray) -> np.ndarray | None:
    """Return the power spectrum of each tile that is nearly all data; its mean is the tile's variance."""
    step = int(np.clip(np.sqrt(scores.size / _MOST_TILES), _TILE // 4, None))
    tiles = sliding_window_view(scores, window.shape)[::step, ::step].reshape(-1, *window.shape)
    known = np.isfinite(tiles)
    whole = known.mean(axis=(1, 2)) >= _LEAST_DATA
    if not whole.any():
        return None
    weights = known[whole] * window
    tiles = np.clip(np.nan_to_num(tiles[whole]), -_CLIP, _CLIP) * weights
    return np.abs(fft.rfft2(tiles)) ** 2 / np.square(weights).sum(axis=(1, 2), keepdims=True)


def _folded(circular: np.ndarray) -> np.ndarray:
    """Return the short lags of a circular autocovariance, averaged over both signs and both axes."""
    lag = np.arange(LONGEST_LAG + 1)
    quadrant = (circular[np.ix_(lag, lag)] + circular[np.ix_(lag, -lag)]) / 2
    return (quadrant + quadrant.T) / 2
