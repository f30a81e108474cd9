"""A regularised inverse of the PSF, split by frequency into a base band and three finer wavelet bands."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import frequencies, passband, transfer_function
from gcicorr.core.correlation import NoiseCorrelation

CORRELATION_LAGS = 8
"""The lags, in pixels, for which the result's correlation is stated. Beyond them it is under 0.02."""

_BAND_ENDS = (1.0, 1.35, 1.9)
"""Where the base band and the next two end, in units of the cut-off. Across each band the inverse, and so the
noise, grows by a factor of a few: one gain for the whole band then loses little."""

_STEEPNESS = 8
"""The order of each band's edge. A gentler edge dims the scales below it, and a steeper one rings."""

_MIN_TRANSFER = 0.03
"""Tikhonov's regulariser. Where the PSF passes less than this, it is not known well enough to be undone."""

_NEGLIGIBLE = 1e-5
"""The fraction of a band's peak at which it ends. A point of 10,000 sigma then loses nothing that shows."""

_CUTOFF_RANGE = (0.01, 2.0)
"""The cut-offs that are searched, in cycles a pixel. At the last, the base band passes everything."""

_SMALL_GRID = (128, 128)
"""A grid that holds each band's kernel, on which its statistics are worked out."""

_MAX_MOIRE = 3.0
"""Under a slight rotation, some parts of an image are hardly interpolated, and keep their fine noise. It is
at most white, and in the bands that matter at most this many times the image's average."""


@dataclass(frozen=True)
class BandNoise:
    """What the bands make of noise whose variance is 1 in each pixel.

    Attributes
    ----------
    covariance : (4, 4) array
        The covariance of the bands' outputs in one pixel.
    worst_variance : (4,) array
        Each band's variance in the part of a resampled image where it is largest.
    independent_fraction : (4,) array
        For each band, the independent values of its noise in one pixel.
    correlation : (CORRELATION_LAGS,) array
        The correlation of the base band's output between pixels 1, 2, ... apart.
    area
        The sum of that correlation over all lags, in pixels.
    """

    covariance: np.ndarray
    worst_variance: np.ndarray
    independent_fraction: np.ndarray
    correlation: np.ndarray
    area: float


@cached_by_kernel(8)
def find_cutoff(psf: np.ndarray, noise_gain: float) -> float:
    """Return the cut-off, in cycles a pixel, at which the base band scales white noise by `noise_gain`."""
    from scipy.optimize import brentq

    def excess(cutoff: float) -> float:
        return float(np.linalg.norm(fft.irfft2(_band_filters(psf, cutoff, _SMALL_GRID)[0]))) - noise_gain

    highest = _CUTOFF_RANGE[1]
    return brentq(excess, *_CUTOFF_RANGE, rtol=1e-5) if excess(highest) > 0 else highest


def inverse_filter(psf: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    r"""Return :math:`H^* (1 + \epsilon^2) / (|H|^2 + \epsilon^2)` for the PSF's real FFT :math:`H`."""
    transfer = transfer_function(psf, shape)
    return np.conj(transfer) * ((1 + _MIN_TRANSFER**2) / (np.abs(transfer) ** 2 + _MIN_TRANSFER**2))


def _band_filters(psf: np.ndarray, cutoff: float, shape: tuple[int, int]) -> np.ndarray:
    r"""Return the bands' transfer functions, (4, rows, cols / 2 + 1), the base band first.

    They add up to `inverse_filter`. The base band is that times :math:`2^{-(f/f_0)^8}`, so it restores half
    the amplitude of a wave at the `cutoff` :math:`f_0`.
    """
    frequency = np.hypot(*frequencies(shape))
    # The exponent is capped because denormal numbers slow every transform that meets them.
    passed = [np.exp2(-np.minimum((frequency / (cutoff * end)) ** _STEEPNESS, 40)) for end in _BAND_ENDS]
    return (np.diff(passed, axis=0, prepend=0, append=1) * inverse_filter(psf, shape)).astype(np.complex64)


@cached_by_kernel(4)
def band_filters(psf: np.ndarray, cutoff: float, shape: tuple[int, int]) -> list[np.ndarray]:
    """Return the `passband` of each band, the base band first. They are cached: never change one."""
    return [passband(band, _NEGLIGIBLE) for band in _band_filters(psf, cutoff, shape)]


_small_filters = cached_by_kernel(4)(_band_filters)


def band_noise(psf: np.ndarray, cutoff: float, noise: NoiseCorrelation) -> BandNoise:
    """Return the statistics of the bands' outputs, for input noise with this correlation."""
    filters, spectrum = _small_filters(psf, cutoff, _SMALL_GRID), noise.spectrum(_SMALL_GRID)
    # By Parseval's theorem. A real FFT holds half the plane, so all but its end columns count twice.
    weights = np.full(spectrum.shape, 2 / np.prod(_SMALL_GRID), np.float32)
    weights[:, [0, -1]] /= 2
    flat, gain = filters.reshape(len(filters), -1), np.abs(filters) ** 2
    covariance = ((flat * (weights * spectrum).ravel()) @ flat.conj().T).real.astype(float)
    worst = np.clip(noise.area, spectrum, _MAX_MOIRE * spectrum)
    # The constant keeps an empty band from dividing by zero.
    power = (gain * spectrum).astype(float) + 1e-30
    power /= (weights * power).sum(axis=(1, 2), keepdims=True)
    autocorrelation, lags = fft.irfft2(power[0]), slice(1, CORRELATION_LAGS + 1)
    return BandNoise(
        covariance,
        (gain * (weights * worst)).sum(axis=(1, 2)),
        1 / (weights * power**2).sum(axis=(1, 2)),
        (autocorrelation[0, lags] + autocorrelation[lags, 0]) / 2,
        noise.area / covariance[0, 0],
    )
