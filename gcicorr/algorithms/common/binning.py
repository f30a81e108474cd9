"""Means over bins of pixels, with errors that allow for correlated noise."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import siegelslopes

_REACH = 10
"""The longest lag, in pixels, at which errors are taken to correlate."""

_SAMPLE = 500
_EXCESS = 1.5
"""The variance, over the usual one for its signal, beyond which a pixel holds restored detail."""

_STRIP = 64
"""The rows summed at a time, so that they stay in the processor's cache for all lags."""


def correlation_kernel(area: float | None, lags: Sequence[float] = ()) -> np.ndarray:
    """Return the correlation coefficient of the noise at each 2-D lag, with lag 0 in the middle.

    Parameters
    ----------
    area
        The sum of the coefficient over all lags. None means that `lags` are all there is.
    lags
        The coefficient 1, 2, ... pixels apart, in any direction. What they leave of `area` is spread
        over the lags just beyond them.
    """
    distance = np.hypot(*np.ogrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1])
    kernel = (distance == 0).astype(float)
    last = min(len(lags), _REACH - 2)
    if last:
        curve = CubicSpline(np.arange(last + 2), [1, *lags[:last], 0], bc_type=("clamped", "natural"))
        kernel = np.where(distance < last + 1, curve(distance), 0)
    if area is not None and abs(area - kernel.sum()) > 1e-9:
        middle, width = (last + 1, 1) if last else (0, 3)
        shell = np.maximum(1 - ((distance - middle) / width) ** 2, 0) * (distance > 0)
        kernel += (area - kernel.sum()) * shell / shell.sum()
    return kernel


def split_noise(sigma: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise that a deblurred image has everywhere, and what restoring fine detail has added.

    The variance of the first follows a straight line in the signal. The second is what stands well above
    that line; it has no power at large scales, so it averages away in all but the thinnest bins.
    """
    unit = float(np.max(sigma, where=np.isfinite(sigma), initial=0)) or 1.0
    variance = np.square(sigma / unit)
    known = np.flatnonzero(np.isfinite(variance + signal))
    sample = known[:: len(known) // _SAMPLE + 1]
    x, y = signal.ravel()[sample].astype(float), variance.ravel()[sample].astype(float)
    if len(sample) < _SAMPLE / 4 or not np.ptp(x):
        return sigma, np.zeros_like(sigma)
    slope, intercept = siegelslopes(y, x)
    line = slope * signal + intercept
    detail = np.where((line > 0) & (variance > _EXCESS * line), variance - line, 0)
    return unit * np.sqrt(variance - detail), unit * np.sqrt(detail)


def bin_means(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of `values` in each of `count` bins; NaN if empty. Label -1 is in no bin."""
    inside = labels >= 0
    with np.errstate(invalid="ignore"):
        return np.bincount(labels[inside], values[inside], count) / bin_sizes(labels, count)


def bin_sizes(labels: np.ndarray, count: int) -> np.ndarray:
    """Return the number of pixels in each bin."""
    return np.bincount(labels.ravel() + 1, minlength=count + 1)[1:]


def bin_errors(sigma: np.ndarray, labels: np.ndarray, count: int, kernel: np.ndarray) -> np.ndarray:
    r"""Return the standard deviation of each bin's mean.

    .. math:: \operatorname{var} = N^{-2} \sum_{p, q} \sigma_p \, \sigma_q \, \rho(p - q),

    over all pairs of the bin's :math:`N` pixels, with :math:`\rho` from `correlation_kernel`. It is NaN
    for a bin that is empty, or has a pixel whose `sigma` is unknown.
    """
    known = (labels >= 0) & np.isfinite(sigma)
    unit = float(np.max(sigma, where=known, initial=0)) or 1.0
    scaled = np.where(known, sigma / unit, 0).astype(np.float32)
    covariance = sigma / unit * (scaled + 2 * _partners(scaled, labels, kernel))
    with np.errstate(invalid="ignore"):
        return unit * np.sqrt(bin_means(covariance, labels, count) / bin_sizes(labels, count))


def _partners(sigma: np.ndarray, labels: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return, for each pixel, the sum of sigma x rho over the later pixels of its bin."""
    reach, (rows, cols) = len(kernel) // 2, sigma.shape
    lags = [(dy, dx) for dy, dx in np.argwhere(kernel) - reach if (dy, dx) > (0, 0)]
    wide_sigma, wide_labels = np.pad(sigma, reach), np.pad(labels, reach)
    total = np.zeros_like(sigma)
    for top in range(0, rows, _STRIP):
        own, part = labels[top : top + _STRIP], total[top : top + _STRIP]
        for dy, dx in lags if own.max() >= 0 else ():
            there = np.s_[top + reach + dy : top + reach + dy + len(own), reach + dx : reach + dx + cols]
            part += (
                wide_sigma[there] * np.float32(kernel[reach + dy, reach + dx]) * (wide_labels[there] == own)
            )
    return total
