"""An inverse of the PSF, split into a base band and finer wavelet bands."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import frequencies, transfer_function

_CUTOFFS = (1.0, 1.35, 1.9)
"""Where the base band and the next two end, in units of the base band's cut-off."""

_STEEPNESS = 8
_LEAST_TRANSFER = 0.03
"""Where the PSF passes less than this, it is not known well enough to be undone."""

_SAMPLE = (128, 128)
CORRELATION_LAGS = 8


@dataclass(frozen=True)
class Bands:
    """Filters that add up to the inverse of a PSF.

    Attributes
    ----------
    filters
        The real FFT of each, the base band first.
    cutoff
        The frequency, in cycles a pixel, of which the base band restores half.
    covariance
        That of the bands' outputs, for white noise of variance 1.
    freedom
        For each band, the independent values of its noise in one pixel.
    correlation
        That of the base band's noise between pixels 1, 2, ... apart.
    """

    filters: np.ndarray
    cutoff: float
    covariance: np.ndarray
    freedom: np.ndarray
    correlation: np.ndarray


@cached_by_kernel(3)
def make_bands(psf: np.ndarray, noise_gain: float, shape: tuple[int, int]) -> Bands:
    r"""Return the bands for a raster. They are cached.

    The base band is :math:`2^{-(f/f_0)^8} \, H^* (1 + \epsilon^2) / (|H|^2 + \epsilon^2)`, with the cut-off
    :math:`f_0` at which it multiplies white noise by `noise_gain`.
    """
    low, high = 0.01, 2.0
    for _ in range(24):
        cutoff = (low * high) ** 0.5
        too_noisy = np.linalg.norm(fft.irfft2(_filters(psf, cutoff, _SAMPLE)[0])) > noise_gain
        low, high = (low, cutoff) if too_noisy else (cutoff, high)
    sample = _filters(psf, cutoff, _SAMPLE)
    kernels = fft.irfft2(sample).reshape(len(sample), -1).astype(float)
    auto = fft.irfft2(np.abs(sample) ** 2).astype(float) + 1e-30
    auto /= auto[:, :1, :1]
    lags = slice(1, CORRELATION_LAGS + 1)
    correlation = (auto[0, 0, lags] + auto[0, lags, 0]) / 2
    return Bands(
        _filters(psf, cutoff, shape), cutoff, kernels @ kernels.T, 1 / (auto**2).sum(axis=(1, 2)), correlation
    )


def _filters(psf: np.ndarray, cutoff: float, shape: tuple[int, int]) -> np.ndarray:
    transfer = transfer_function(psf, shape)
    inverse = np.conj(transfer) * ((1 + _LEAST_TRANSFER**2) / (np.abs(transfer) ** 2 + _LEAST_TRANSFER**2))
    frequency = np.hypot(*frequencies(shape))
    # The exponent is capped because denormal numbers slow every transform that meets them.
    passed = [np.exp2(-np.minimum((frequency / (cutoff * end)) ** _STEEPNESS, 40)) for end in _CUTOFFS]
    return (np.diff(passed, axis=0, prepend=0, append=1) * inverse).astype(np.complex64)
