"""Undo the PSF without amplifying the noise.

The method is Fourier-wavelet regularised deconvolution (Neelamani, Choi and Baraniuk 2004, IEEE Transactions
on Signal Processing 52, 418): an inverse filter, and then shrinkage of each band where it holds only noise.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft
from scipy.special import chdtri, ndtr

from gcicorr.algorithms.common import filters
from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.deblur.bands import BandNoise, band_filters, band_noise, find_cutoff, inverse_filter
from gcicorr.algorithms.deblur.edge import fit_edge
from gcicorr.algorithms.deblur.extension import extend_image, padded_shape
from gcicorr.algorithms.fitting.medians import median
from gcicorr.core.correlation import WHITE, NoiseCorrelation

NOISE_GAIN = 0.7
"""The default noise of the result, over the photon noise. It keeps 95% of a ripple of 10 pixels in NFI."""

_BLOCK = 4
"""The side, in pixels, of the blocks that share a gain: about one wavelength of the finer bands."""

_LINEAR = filters.interpolation_matrix(3 * _BLOCK, 3, _BLOCK).toarray()[_BLOCK:-_BLOCK]
_BILINEAR = np.kron(_LINEAR, _LINEAR).T
"""The weight of each of the 3 x 3 blocks round one, in each of its pixels."""

_WINDOWS = (1, 3, 7)
"""The sides, in blocks, of the areas over which a band's power is judged: for points, and for waves."""

_SIGNIFICANCE = 4.0
"""A band is kept where noise alone would give its power as rarely as this many sigma."""

_FADE = 0.25
"""The range of power about that threshold, as a fraction of it, over which a band fades in."""

_MIN_OWN_POWER = 0.25
"""A block gains from a bright neighbour only if it has this fraction of the window's power near itself."""

_LARGEST_ERROR = 1e6
"""Errors are capped at this many times the typical one, so that their squares fit float32."""


@dataclass(frozen=True)
class Deblurred:
    """A restored image.

    Attributes
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and the random error of each, in the unit of the input.
    cutoff
        The frequency, in cycles a pixel, at which half of a faint wave's amplitude is restored.
    bands
        The statistics of the result's noise, with its correlation.
    spill : (rows, cols) array or None
        The light that saturated pixels may have spilt into each, over its noise. None if there are none.
    """

    image: np.ndarray
    sigma: np.ndarray
    cutoff: float
    bands: BandNoise
    spill: np.ndarray | None = None


def deblur(
    image: np.ndarray,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    noise_gain: float = NOISE_GAIN,
    correlation: NoiseCorrelation = WHITE,
    earth: Earth | None = None,
    filled: np.ndarray | None = None,
    saturated: np.ndarray | None = None,
) -> Deblurred:
    r"""Take the blur of the PSF out of an image. NaN pixels stay NaN, and flux is kept.

    A sharp model :math:`m` of Earth's edge is taken out. The rest goes through the inverse of the PSF,
    band by band:

    .. math:: x = m + B_0 (y - Hm) + \sum_{k>0} g_k \, B_k (y - Hm), \qquad g_k = 1 - 1 / E_k.

    The base band :math:`B_0` is kept everywhere. :math:`E_k` is the local power of a finer band over
    that of its noise, and :math:`g_k` is Wiener's gain. It fades to 0 where noise alone could give that
    power, so detail is restored only where the image shows it.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and their rms noise, in one unit.
    psf : array
        A centred kernel of unit sum.
    noise_gain
        The noise of the result over the photon noise, where there is no detail. More is sharper.
        Resampling hides noise from single pixels and removes none, so the photon noise is `sigma` times
        the root of the correlation's area.
    correlation
        How the noise of `image` correlates.
    earth
        If given, the limb is modelled so that it does not ring.
    filled : (rows, cols) bool array
        The pixels whose `sigma` is the error of a smooth fill, not independent noise.
    saturated : (rows, cols) bool array
        The NaN pixels that were too bright to measure. They are taken to be as bright as the brightest
        pixel. They may have that much again, and what it would spill is added to their neighbours' errors.

    Returns
    -------
    Deblurred
    """
    known = np.isfinite(image)
    rows, cols = image.shape
    shape, cutoff = padded_shape(image.shape, psf), find_cutoff(psf, noise_gain)
    noise = band_noise(psf, cutoff, correlation)
    unit = _typical(sigma[::4, ::4][known[::4, ::4]])
    variance = filters.in_strips(partial(_relative_variance, unit=unit), sigma, known)
    scaled, of_saturation = image / unit, None
    if saturated is not None and saturated.any() and known.any():
        scaled[saturated] = ceiling = np.nanmax(scaled)
        of_saturation = known * filters.convolve(ceiling * saturated, psf) ** 2
    canvas = extend_image(scaled, shape, earth)
    if earth is not None:
        box, sharp, blurred = fit_edge(canvas[:rows, :cols], psf, earth)
        canvas[:rows, :cols][box] -= blurred
    restored, amplification = _shrink_and_sum(
        fft.rfft2(canvas), band_filters(psf, cutoff, shape), noise, _block_variance(variance, shape), shape
    )
    result = restored[:rows, :cols]
    if earth is not None:
        result[box] += sharp
    filled = np.zeros(image.shape, bool) if filled is None else filled
    gain = filters.enlarge(amplification / 3**2, _BLOCK, image.shape)
    variance, spill = filters.in_strips(_restored_variance, variance, gain, filled, reach=1), None
    if of_saturation is not None:
        spill = np.sqrt(of_saturation / np.where(variance > 0, variance, np.inf))
        variance += of_saturation
    result = result * unit
    np.copyto(result, np.nan, where=~known)
    error = np.sqrt(variance, out=variance)
    error *= unit
    return Deblurred(result, error, cutoff, noise, spill)


def remove_wings(image: np.ndarray, psf: np.ndarray, *, earth: Earth | None = None) -> np.ndarray:
    """Return a (rows, cols) image through a plain inverse of the PSF: noisy, but right over areas."""
    shape = padded_shape(image.shape, psf)
    spectrum = fft.rfft2(extend_image(image, shape, earth))
    restored = filters.apply_transfer(spectrum, inverse_filter(psf, shape), shape)
    return np.where(np.isnan(image), np.nan, restored[: image.shape[0], : image.shape[1]])


def _relative_variance(sigma: np.ndarray, known: np.ndarray, unit: np.float32) -> np.ndarray:
    return np.square(np.minimum(filters.zero_outside(sigma, known) / unit, _LARGEST_ERROR))


def _restored_variance(variance: np.ndarray, gain: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Sum the variance over 3 x 3 pixels, and scale it. A fill's error is smooth, and passes unchanged."""
    of_fill = variance * filled
    return filters.box_sum(variance - of_fill, 3) * gain + of_fill


def _typical(sigma: np.ndarray) -> np.float32:
    positive = sigma[sigma > 0]
    return np.float32(median(positive) if positive.size else 1)


def _shrink_and_sum(
    spectrum: np.ndarray,
    bands: list[np.ndarray],
    noise: BandNoise,
    variance: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of the shrunken bands, and the factor by which it multiplies each block's variance."""
    restored = filters.apply_transfer(spectrum, bands[0], shape)
    gains = [np.ones_like(variance)]
    for index in range(1, len(bands)):
        detail = filters.apply_transfer(spectrum, bands[index], shape)
        expected = variance * np.float32(max(noise.worst_variance[index], 1e-12) * _BLOCK**2)
        power = _block_power(detail) / expected
        gains.append(_wiener_gain(power, noise.independent_fraction[index]))
        _add_detail(restored, detail, gains[-1])
    stack = np.stack(gains)
    mixed = np.tensordot(noise.covariance.astype(np.float32), stack, 1)
    return restored, np.einsum("kij,kij->ij", stack, mixed)


def _add_detail(restored: np.ndarray, detail: np.ndarray, gain: np.ndarray) -> None:
    """Add a band, times its blocks' gains as `enlarge` interpolates them. Most blocks have none."""
    y, x = np.divmod(np.flatnonzero(filters.dilate(gain > 0, 1)), gain.shape[1])
    around = neighbourhoods(np.pad(gain, 1, "edge"), y + 1, x + 1, 1)
    into, band = (each.reshape(len(gain), _BLOCK, -1, _BLOCK) for each in (restored, detail))
    into[y, :, x] += band[y, :, x] * (around @ _BILINEAR).reshape(-1, _BLOCK, _BLOCK)


def _block_power(detail: np.ndarray) -> np.ndarray:
    """Return the sum of squares in each block, without an image of the squares."""
    strips = detail.reshape(-1, _BLOCK, detail.shape[1])
    columns = np.einsum("sij,sij->sj", strips, strips)
    return (columns.reshape(-1, _BLOCK) @ np.ones(_BLOCK, detail.dtype)).reshape(len(strips), -1)


def _wiener_gain(power: np.ndarray, independent_fraction: float) -> np.ndarray:
    """Return the fraction of a band to keep in each block, from its power over that of the noise."""
    gain = np.zeros_like(power)
    sums = {window: power if window == 1 else filters.box_sum(power, window) for window in _WINDOWS}
    for window, total in sums.items():
        threshold = _chi_squared_threshold(1 + independent_fraction * (window * _BLOCK) ** 2)
        # Most blocks hold only noise, and lie below the start of the fade.
        loud = np.divmod(np.flatnonzero(total > (1 - _FADE / 2) * threshold * window**2), power.shape[1])
        mean = np.minimum(total[loud] / window**2, sums[3][loud] / np.float32(9 * _MIN_OWN_POWER))
        significant = np.clip(0.5 + (mean / np.float32(threshold) - 1) / _FADE, 0, 1)
        gain[loud] = np.maximum(gain[loud], (1 - 1 / np.maximum(mean, 1)) * significant)
    return gain


def _chi_squared_threshold(degrees_of_freedom: float) -> float:
    """Return the reduced chi-squared that is as rare as `_SIGNIFICANCE` sigma."""
    return float(chdtri(degrees_of_freedom, ndtr(-_SIGNIFICANCE)) / degrees_of_freedom)


def _block_variance(variance: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the noise to judge each block by: the most nearby, so that a quiet fill does not lower it."""
    blocks = np.zeros((shape[0] // _BLOCK, shape[1] // _BLOCK), np.float32)
    measured = filters.block_sum(variance, _BLOCK) / _BLOCK**2
    blocks[: measured.shape[0], : measured.shape[1]] = measured
    nearby = blocks
    for axis in (0, 1):  # A periodic 3 x 3 maximum, in a tenth of the time of `ndimage.maximum_filter`.
        nearby = np.maximum(nearby, np.maximum(np.roll(nearby, 1, axis), np.roll(nearby, -1, axis)))
    return np.where(nearby > 0, nearby, 1)
