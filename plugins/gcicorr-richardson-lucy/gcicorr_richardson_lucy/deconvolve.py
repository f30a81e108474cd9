"""Richardson-Lucy deconvolution of an image with gaps, and what it does to noise."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

_MIN_COVERAGE = 0.05
"""Pixels that send less of their light than this to measured ones are changed only in part."""

_LAGS = 8


def richardson_lucy(image: np.ndarray, psf: np.ndarray, iterations: int) -> np.ndarray:
    r"""Return the deconvolved image. NaN pixels stay NaN.

    .. math:: x \leftarrow x \, H^T(w y / H x) / H^T w

    The weight :math:`w` is 0 in gaps and beyond the image, where the scene is solved for too. The method
    needs positive values, so a pedestal is added first and taken away after: a blur leaves it as it is.
    """
    inside = tuple(slice(size) for size in image.shape)
    shape = tuple(fft.next_fast_len(n + k, real=True) for n, k in zip(image.shape, psf.shape, strict=True))
    padded = np.full(shape, np.nan)
    padded[inside] = image
    known = np.isfinite(padded)
    if not known.any():
        return image.copy()
    pedestal = 2 * max(-padded[known].min(), 0) + 1e-6 * (np.abs(padded[known]).max() or 1)
    measured, transfer = np.where(known, padded + pedestal, 0), _transfer(psf, shape)

    def spread(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(values) * kernel, shape)

    cover = np.maximum(spread(known, transfer.conj()), 1e-12)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    scene = (spread(measured, transfer.conj()) / cover)[tuple(nearest)]
    for _ in range(iterations):
        excess = np.where(known, measured / spread(scene, transfer) - 1, 0)
        scene *= 1 + spread(excess, transfer.conj()) / np.maximum(cover, _MIN_COVERAGE)
    return np.where(known, scene - pedestal, np.nan)[inside].astype(np.float32)


def noise_covariance(
    psf: np.ndarray, iterations: int, spectrum: Callable[[tuple[int, int]], np.ndarray]
) -> tuple[np.ndarray, float]:
    r"""Return the covariance of the result's errors, for input noise of unit variance.

    Where the scene is smooth the iteration is linear, with the response
    :math:`(1 - (1 - |H|^2)^{n + 1}) / H`.

    Parameters
    ----------
    spectrum
        Gives the input noise's power spectrum on the ``rfft2`` grid of a shape.

    Returns
    -------
    lags : (9,) array
        The covariance of pixels 0, 1, ... 8 apart.
    total : float
        Its sum over all lags in both axes.
    """
    size = 4 * max(*psf.shape, _LAGS)
    shape = (size, size)
    power = np.clip(np.abs(_transfer(psf, shape)) ** 2, 1e-12, 1)
    covariance = fft.irfft2(spectrum(shape) * (1 - (1 - power) ** (iterations + 1)) ** 2 / power, shape)
    return (covariance[0, : _LAGS + 1] + covariance[: _LAGS + 1, 0]) / 2, float(covariance.sum())


def _transfer(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    wrapped = np.zeros(shape)
    wrapped[: psf.shape[0], : psf.shape[1]] = psf
    return fft.rfft2(np.roll(wrapped, [-(size // 2) for size in psf.shape], (0, 1)))
