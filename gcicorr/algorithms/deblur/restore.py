"""Undo the PSF without amplifying the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.common import filters
from gcicorr.algorithms.common.background import Earth, radial_profile
from gcicorr.algorithms.deblur.bands import Bands, make_bands
from gcicorr.algorithms.deblur.edge import fit_edge

_BLOCK = 4
_WINDOWS = (1, 3, 7)
"""The sides, in blocks, of the areas over which a band's power is judged: for points, and for waves."""

_CHANCE = 4.0
"""A band is kept where noise alone would give its power as rarely as this many sigma."""


@dataclass(frozen=True)
class Deblurred:
    """A restored image.

    Attributes
    ----------
    sigma
        The random error of each pixel.
    bands
        The filters that made it, with the correlation of its noise.
    """

    image: np.ndarray
    sigma: np.ndarray
    bands: Bands


def deblur(
    image: np.ndarray,
    sigma: np.ndarray,
    psf: np.ndarray,
    *,
    noise_gain: float = 0.7,
    earth: Earth | None = None,
    filled: np.ndarray | None = None,
) -> Deblurred:
    r"""Return the image without the blur of the PSF. NaN pixels stay NaN, and flux is kept.

    A sharp model :math:`m` of Earth's edge is taken out. The rest goes through the inverse of the PSF,
    band by band:

    .. math:: x = m + B_0 (y - Hm) + \sum_{k>0} g_k \, B_k (y - Hm), \qquad g_k = 1 - 1 / E_k.

    The base band :math:`B_0` is kept everywhere. :math:`E_k` is the local power of a finer band over
    that of its noise. :math:`g_k` fades to 0 where noise alone could give that power, so detail is
    restored only where the image shows it.

    Parameters
    ----------
    noise_gain
        The noise of the result over that of `image`, where there is no detail. More is sharper.
    filled
        The pixels whose `sigma` is the error of a smooth fill, not independent noise.
    """
    known = np.isfinite(image)
    rows, cols = image.shape
    shape = filters.fast_shape(image.shape, 2 * _border(psf))
    bands = make_bands(psf, noise_gain, shape)
    unit = np.float32(np.nanmax(sigma) if known.any() else 1)
    variance = np.square(np.where(known, sigma, 0) / unit)
    canvas = extended(image / unit, shape, earth)
    if earth is not None:
        box, sharp, blurred = fit_edge(canvas[:rows, :cols], psf, earth)
        canvas[:rows, :cols][box] -= blurred
    restored, amplification = _restore(fft.rfft2(canvas), bands, _block_variance(variance, shape), shape)
    result = restored[:rows, :cols]
    if earth is not None:
        result[box] += sharp
    smooth = variance * filled if filled is not None else np.float32(0)
    noise = (
        filters.box_sum(variance - smooth, 3) * filters.enlarge(amplification / 9, _BLOCK, image.shape)
        + smooth
    )
    return Deblurred(np.where(known, result * unit, np.nan), np.sqrt(noise) * unit, bands)


def remove_wings(image: np.ndarray, psf: np.ndarray, *, earth: Earth | None = None) -> np.ndarray:
    """Return the image through a plain inverse of the PSF: noisy, but right when averaged over areas."""
    shape = filters.fast_shape(image.shape, 2 * _border(psf))
    inverse = make_bands(psf, 0.7, shape).filters.sum(axis=0)
    restored = fft.irfft2(fft.rfft2(extended(image, shape, earth)) * inverse, shape)
    return np.where(np.isnan(image), np.nan, restored[: image.shape[0], : image.shape[1]])


def extended(image: np.ndarray, shape: tuple[int, int], earth: Earth | None) -> np.ndarray:
    """Return the image in the corner of a larger raster that wraps round, with no gap and no step.

    A step at a hole or at the field's edge would ring. Gaps get the radial profile about Earth, plus a
    smooth continuation of what the profile leaves.
    """
    rows, cols = image.shape
    smooth = np.zeros(shape, np.float32)
    if earth is not None:
        smooth = _wrap_round(radial_profile(image, earth)(earth.radius), shape)
    rest = image - smooth[:rows, :cols]
    coarse = filters.continue_smoothly(filters.block_mean(rest, 2))
    canvas = smooth + filters.enlarge(_wrap_round(coarse, (shape[0] // 2, shape[1] // 2)), 2, shape)
    np.copyto(canvas[:rows, :cols], image, where=np.isfinite(image))
    return canvas


def _wrap_round(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Pad with a bridge from the last row and column back to the first, level at both ends."""
    canvas = np.empty(shape, np.float32)
    rows, cols = image.shape
    canvas[:rows, :cols] = image
    for lines, count in ((canvas[:, :cols], rows), (canvas.T, cols)):
        share = np.clip(np.linspace(-0.5, 1.5, len(lines) - count, dtype=np.float32), 0, 1)[:, None]
        lines[count:] = lines[count - 1] + (lines[0] - lines[count - 1]) * (share * share * (3 - 2 * share))
    return canvas


def _restore(
    spectrum: np.ndarray, bands: Bands, variance: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of the bands, and the factor by which it multiplies each block's variance."""
    restored = fft.irfft2(spectrum * bands.filters[0], shape, overwrite_x=True)
    gains = [np.ones_like(variance)]
    for index in range(1, len(bands.filters)):
        detail = fft.irfft2(spectrum * bands.filters[index], shape, overwrite_x=True)
        noise = variance * np.float32(max(bands.covariance[index, index], 1e-12) * _BLOCK**2)
        gains.append(_gain(filters.block_sum(detail * detail, _BLOCK) / noise, bands.freedom[index]))
        detail *= filters.enlarge(gains[-1], _BLOCK, shape)
        restored += detail
    stack = np.stack(gains)
    return restored, np.einsum(
        "kij,kij->ij", stack, np.tensordot(bands.covariance.astype(np.float32), stack, 1)
    )


def _gain(power: np.ndarray, freedom: float) -> np.ndarray:
    """Return the share of a band to keep in each block, from its power over that of the noise."""
    gain = np.zeros_like(power)
    # Over a wide area, a block that has no power of its own gains nothing from a bright neighbour.
    nearby = 4 * filters.box_sum(power, 3) / 9
    for window in _WINDOWS:
        spread = 2 / (9 * (1 + freedom * (window * _BLOCK) ** 2))
        chance = (1 - spread + _CHANCE * spread**0.5) ** 3  # Wilson and Hilferty's chi-squared quantile.
        mean = np.minimum(filters.box_sum(power, window) / window**2, nearby) + np.float32(1e-12)
        wiener = 1 - 1 / np.maximum(mean, 1)
        np.maximum(gain, wiener * np.clip(4 * (mean / np.float32(chance) - 0.875), 0, 1), out=gain)
    return gain


def _block_variance(variance: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the noise to judge each block by: the most nearby, so that a quiet fill does not lower it."""
    blocks = np.zeros((shape[0] // _BLOCK, shape[1] // _BLOCK), np.float32)
    measured = filters.block_sum(variance, _BLOCK) / _BLOCK**2
    blocks[: measured.shape[0], : measured.shape[1]] = measured
    nearby = ndimage.maximum_filter(blocks, 3, mode="wrap")
    return np.where(nearby > 0, nearby, 1)


def _border(psf: np.ndarray) -> int:
    return max(max(psf.shape) // 2, 12)
