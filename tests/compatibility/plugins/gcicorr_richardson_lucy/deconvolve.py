"""Richardson-Lucy deconvolution of an image with gaps, and what it does to noise."""

import numpy as np
from scipy import fft, ndimage

_LEAST_COVER = 0.05
"""Pixels that send less of their light than this to measured ones are changed only in part."""

_LAGS = 8


def richardson_lucy(image: np.ndarray, psf: np.ndarray, iterations: int) -> np.ndarray:
    r"""Return the deconvolved image. NaN pixels stay NaN.

    .. math:: x \leftarrow x \, H^T(w y / H x) / H^T w

    The weight :math:`w` is 0 in gaps and beyond the raster, where the scene is solved for too. The method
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
        scene *= 1 + spread(excess, transfer.conj()) / np.maximum(cover, _LEAST_COVER)
    return np.where(known, scene - pedestal, np.nan)[inside].astype(np.float32)


def noise_covariance(psf: np.ndarray, iterations: int) -> list[float]:
    r"""Return the result's covariance at lags of 0, 1, ... pixels, for white noise of unit variance.

    Where the scene is smooth the iteration is linear, with the response
    :math:`(1 - (1 - |H|^2)^{n + 1}) / H`.
    """
    shape = (4 * max(*psf.shape, _LAGS),) * 2
    power = np.clip(np.abs(_transfer(psf, shape)) ** 2, 1e-12, 1)
    covariance = fft.irfft2((1 - (1 - power) ** (iterations + 1)) ** 2 / power, shape)
    return ((covariance[0, : _LAGS + 1] + covariance[: _LAGS + 1, 0]) / 2).tolist()


def pixel_noise(image: np.ndarray, window: int = 15) -> np.ndarray:
    """Estimate each pixel's noise from the second differences round it, for an image that states none."""
    detail = ndimage.convolve(
        image.astype(float), np.outer([1, -2, 1], [1, -2, 1]) / 6, cval=np.nan, mode="constant"
    )
    known = np.isfinite(detail)
    if not known.any():
        return np.zeros_like(image)
    total, share = (
        ndimage.uniform_filter(part, window) for part in (np.nan_to_num(np.abs(detail)), 1.0 * known)
    )
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.sqrt(np.pi / 2) * total[tuple(nearest)] / share[tuple(nearest)]


def _transfer(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    wrapped = np.zeros(shape)
    wrapped[: psf.shape[0], : psf.shape[1]] = psf
    return fft.rfft2(np.roll(wrapped, [-(size // 2) for size in psf.shape], (0, 1)))
