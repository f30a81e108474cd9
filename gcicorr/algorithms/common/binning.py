"""Means over bins of pixels, with errors that allow for correlated noise."""

from collections.abc import Sequence

import numpy as np

_REACH = 10
"""The longest lag, in pixels, at which errors are taken to correlate."""

_DISTANCE = np.hypot(*np.ogrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1])

_DETAIL_REACH = 3
"""The lag, in pixels, within which an area is spread if no lags are known."""

_SAMPLE = 500
"""The pixels to which the line of variance against signal is fitted. The cost is its square."""

_EXCESS = 1.5
"""The variance, over the usual one for its signal, beyond which a pixel holds restored detail."""

_STRIP = 64
"""The rows summed at a time, so that they stay in the processor's cache for all lags."""


def correlation_kernel(area: float | None, lags: Sequence[float] | np.ndarray = ()) -> np.ndarray:
    """Return the correlation coefficient of the noise at each 2-D lag.

    Parameters
    ----------
    area
        The sum of the coefficient over all lags. None means that `lags` are all there is.
    lags : (n,) or (n + 1, n + 1) array
        The coefficient 1, 2, ... pixels apart in any direction, or a table of it 0, 1, ... rows and
        0, 1, ... columns apart. What they leave of `area` is spread over the lags just beyond them.

    Returns
    -------
    (21, 21) array
        Lag 0 is in the middle.
    """
    stated, kernel = np.asarray(lags, float), (_DISTANCE == 0).astype(float)
    last = len(stated) - 1 if stated.ndim == 2 else min(len(stated), _REACH - 2)
    if stated.ndim == 2:
        kernel = np.pad(np.pad(stated, (last, 0), mode="reflect"), _REACH - last)
    elif last:
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(np.arange(last + 2), [1, *stated[:last], 0], bc_type=("clamped", "natural"))
        kernel = np.where(last + 1 > _DISTANCE, curve(_DISTANCE), 0)
    if area is not None and abs(area - kernel.sum()) > 1e-9:
        middle, width = (last + 1, 1) if last else (0, _DETAIL_REACH)
        if stated.ndim == 2:  # A table is short, and what it leaves reaches far.
            middle, width = 0, _REACH
        shell = np.maximum(1 - ((_DISTANCE - middle) / width) ** 2, 0) * (kernel == 0)
        kernel += (area - kernel.sum()) * shell / shell.sum()
    return kernel


def split_noise(sigma: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the noise of a deblurred image into what it has everywhere, and what fine detail has added.

    The variance of the first follows a straight line in the signal. The second is what stands well above
    that line; it has no power at large scales, so it averages away in all but the thinnest bins.

    Parameters
    ----------
    sigma, signal : (rows, cols) array
        Each pixel's error, and all the light that it received, in one unit.

    Returns
    -------
    everywhere, detail : (rows, cols) array
        Two errors whose squares add up to that of `sigma`.
    """
    from scipy.stats import siegelslopes

    unit = float(np.max(sigma, where=np.isfinite(sigma), initial=0)) or 1.0
    variance = np.square(sigma / unit)
    known = np.flatnonzero(np.isfinite(variance + signal))
    sample = known[:: len(known) // _SAMPLE + 1]
    x, y = signal.ravel()[sample].astype(float), variance.ravel()[sample].astype(float)
    if len(sample) < _SAMPLE / 4 or not np.ptp(x):
        return sigma, np.zeros_like(sigma)
    slope, intercept = map(np.float32, siegelslopes(y, x))
    line = slope * signal + intercept
    detail = np.where((line > 0) & (variance > _EXCESS * line), variance - line, 0)
    return unit * np.sqrt(variance - detail), unit * np.sqrt(detail)


def bin_sizes(labels: np.ndarray, count: int) -> np.ndarray:
    """Count the pixels in each bin.

    Parameters
    ----------
    labels : integer array
        The bin of each pixel, from 0 to ``count - 1``; -1 for a pixel in no bin.

    Returns
    -------
    (count,) array
    """
    return np.bincount(labels.ravel() + 1, minlength=count + 1)[1:]


def bin_means(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Average `values` over each bin. `labels` has their shape, and is as in `bin_sizes`.

    Returns
    -------
    (count,) array
        In the unit of `values`; NaN for an empty bin.
    """
    shifted = np.add(labels.ravel(), 1, dtype=np.intp)
    with np.errstate(invalid="ignore"):
        return (np.bincount(shifted, values.ravel(), count + 1) / np.bincount(shifted, None, count + 1))[1:]


def bin_errors(sigma: np.ndarray, labels: np.ndarray, count: int, kernel: np.ndarray) -> np.ndarray:
    r"""Return the standard deviation of each bin's mean.

    .. math:: \operatorname{var} = N^{-2} \sum_{p, q} \sigma_p \, \sigma_q \, \rho(p - q),

    over all pairs of the bin's :math:`N` pixels.

    Parameters
    ----------
    sigma, labels : (rows, cols) array
        The error of each pixel, and its bin as in `bin_sizes`.
    kernel
        :math:`\rho`, from `correlation_kernel`.

    Returns
    -------
    (count,) array
        In the unit of `sigma`; NaN for a bin that is empty, or has a pixel whose error is unknown.
    """
    box = _bounding_box(labels >= 0)
    sigma, labels = sigma[box], labels[box]
    known = (labels >= 0) & np.isfinite(sigma)
    unit = float(np.max(sigma, where=known, initial=0)) or 1.0
    scaled = np.where(known, sigma / unit, 0).astype(np.float32, copy=False)
    itself = np.float32(kernel[len(kernel) // 2, len(kernel) // 2])
    covariance = sigma / unit * (itself * scaled + 2 * _partners(scaled, labels, kernel))
    with np.errstate(invalid="ignore"):
        return unit * np.sqrt(bin_means(covariance, labels, count) / bin_sizes(labels, count))


def bin_covariances(
    sigma: np.ndarray, labels: np.ndarray, kernel: np.ndarray, pairs: np.ndarray, colours: np.ndarray
) -> np.ndarray:
    """Return the covariance of the means of pairs of neighbouring bins.

    One convolution gives a pixel's covariance with all bins of one colour. That is put down to the
    nearest, so what narrow bins share with further ones is counted there, and is not lost.

    Parameters
    ----------
    sigma, labels, kernel
        As in `bin_errors`.
    pairs : (2, n) integer array
        The two bins of each pair.
    colours : (count,) integer array
        A number for each bin, which no two of any bin's neighbours have in common.

    Returns
    -------
    (n,) array
        In the square of the unit of `sigma`; 0 where a bin is empty.
    """
    from scipy import fft

    box = _bounding_box((labels >= 0) & (sigma > 0))
    sizes, covariance = np.maximum(bin_sizes(labels, len(colours)), 1), np.zeros(pairs.shape[1])
    sigma, labels = np.where(labels[box] >= 0, np.nan_to_num(sigma[box]), 0), labels[box]
    if np.count_nonzero(kernel) == 1 or not (unit := float(sigma.max())):
        return covariance
    scaled, reach = (sigma / unit).astype(np.float32), len(kernel) // 2
    shape = [fft.next_fast_len(size + 2 * reach, real=True) for size in scaled.shape]
    response, pixel_colours = fft.rfft2(kernel.astype(np.float32), shape), colours.astype(np.int8)[labels]
    shifted = np.add(labels.ravel(), 1, dtype=np.intp)
    for colour in np.unique(colours[pairs[1]]):
        spread = fft.irfft2(fft.rfft2(scaled * (pixel_colours == colour), shape) * response, shape)
        products = scaled * spread[reach : reach + len(scaled), reach : reach + scaled.shape[1]]
        chosen = colours[pairs[1]] == colour
        covariance[chosen] = np.bincount(shifted, products.ravel(), len(colours) + 1)[1:][pairs[0, chosen]]
    return unit**2 * covariance / sizes[pairs].prod(axis=0)


def _bounding_box(mask: np.ndarray) -> tuple[slice, slice]:
    """Return the smallest box that holds the set pixels, or one pixel if there are none."""
    rows, cols = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return np.s_[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1] if rows.size else np.s_[:1, :1]


def _partners(sigma: np.ndarray, labels: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return, for each pixel, the sum of sigma x rho over the later pixels of its bin."""
    reach = len(kernel) // 2
    # With the padded rows laid end to end, each lag is one offset, and each slice is contiguous.
    width = sigma.shape[1] + 2 * reach
    flat_sigma = np.pad(sigma, reach).ravel()
    flat_labels = np.pad(labels.astype(np.min_scalar_type(-2 - int(labels.max()))), reach).ravel()
    offsets = (np.argwhere(kernel) - reach) @ [width, 1]
    coefficients, offsets = kernel[kernel != 0][offsets > 0].astype(np.float32), offsets[offsets > 0]
    alike = [(value, offsets[coefficients == value]) for value in np.unique(coefficients)]
    total, end = np.zeros_like(flat_sigma), len(flat_sigma) - reach * width - reach
    for start in range(reach * width, end, _STRIP * width):
        stop = min(start + _STRIP * width, end)
        own = flat_labels[start:stop]
        for value, lags in alike if flat_sigma[start:stop].any() else ():
            part = np.zeros(stop - start, np.float32)
            for lag in lags:
                part += flat_sigma[start + lag : stop + lag] * (flat_labels[start + lag : stop + lag] == own)
            total[start:stop] += value * part
    return total.reshape(-1, width)[reach:-reach, reach:-reach]
