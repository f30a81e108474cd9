"""Plug-and-play deblurring with a wavelet denoiser."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import block_mean
from gcicorr.algorithms.deblur.bands import CORRELATION_LAGS
from gcicorr.algorithms.published.extend import extend
from gcicorr.algorithms.published.quadratic import QuadraticStep
from gcicorr.core.errors import ConfigError, InputError, did_you_mean

_SOLVERS = ("fourier", "adam")

_MIN_BORDER = 16
"""The minimum padding in pixels, so that the periodic transforms do not carry one side to the other."""

_NOISE_PATCH = 320
"""The side of the patch of noise on which the gain is measured, to about 0.3%."""


def deblur(
    image: np.ndarray,
    psf: np.ndarray,
    *,
    sigma: np.ndarray | float,
    iterations: int = 40,
    gamma1: float = 0.1,
    threshold: float = 1.5,
    wavelet: str = "sym4",
    levels: int = 3,
    solver: str = "fourier",
    adam_steps: int = 40,
    adam_rate: float = 0.3,
    device: str = "cpu",
) -> np.ndarray:
    r"""Return the image, (rows, cols), without the blur of the PSF. NaN pixels stay NaN, and flux is kept.

    From :math:`z_0 = 0`, these two steps alternate, and the last :math:`x_k` is the result:

    .. math::

        x_k &= \operatorname{argmin}_x \|y - Hx\|^2 + \gamma_1 \|x - z_{k-1}\|^2 \\
        z_k &= \mathrm{WaveletDenoiser}(x_k, \gamma_2 / \gamma_1)

    Parameters
    ----------
    psf
        Centred on pixel ``shape // 2``. Its scale does not matter.
    sigma
        The noise of each pixel, or one value for all.
    gamma1
        How firmly each step holds to the last denoised image.
    threshold
        :math:`\gamma_2 / \gamma_1`, the denoiser's soft threshold, in units of the local `sigma`.
    wavelet, levels
        An orthogonal wavelet of PyWavelets, and the number of scales that are denoised.
    solver
        ``fourier`` solves the first step exactly, and ``adam`` by gradient descent.
    adam_steps, adam_rate
        Adam's steps in each iteration, and its first learning rate over the largest gradient.
    device
        The torch device for the first step.
    """
    _check(psf, wavelet, solver)
    measured = np.isfinite(image)
    if not measured.any():
        return np.full(image.shape, np.nan, np.float32)
    scale = float(np.abs(image[measured]).max()) or 1.0
    border = [_border(size, width, levels) for size, width in zip(image.shape, psf.shape, strict=True)]
    observed, noise = (_padded(np.where(measured, plane, np.nan) / scale, border) for plane in (image, sigma))
    if not np.isfinite(noise).any():
        raise InputError("the image has no finite uncertainty to set the deblurring's threshold")

    step = QuadraticStep(extend(observed), psf, gamma1, device)
    solve = step.exact if solver == "fourier" else partial(step.adam, steps=adam_steps, rate=adam_rate)
    denoise = _denoiser(threshold * np.abs(extend(noise)), wavelet, levels)
    sharp = solve(np.zeros_like(observed))
    for _ in range(iterations - 1):
        sharp = solve(denoise(sharp))

    (top, _), (left, _) = border
    sharp = sharp[top : top + image.shape[0], left : left + image.shape[1]]
    return np.where(measured, sharp * scale, np.nan).astype(np.float32)


@cached_by_kernel(16)
def noise_response(psf: np.ndarray, **options: Any) -> tuple[float, np.ndarray]:
    """Return the factor by which `deblur` scales white noise, and its correlation 1, 2, ... pixels apart.

    Both are measured on a seeded patch of noise, once for each PSF and set of options.
    """
    noise = np.random.default_rng(0).standard_normal((_NOISE_PATCH, _NOISE_PATCH))
    inside = (slice(_MIN_BORDER, -_MIN_BORDER),) * 2
    sharp = deblur(noise, psf, sigma=1.0, **options)[inside]
    lags = range(1, CORRELATION_LAGS + 1)
    products = [np.mean([plane[lag:] * plane[:-lag] for plane in (sharp, sharp.T)]) for lag in lags]
    return float(sharp.std() / noise[inside].std()), np.array(products) / sharp.var()


def _check(psf: np.ndarray, wavelet: str, solver: str) -> None:
    import pywt

    if solver not in _SOLVERS:
        raise ConfigError(f"'{solver}' is not a solver. {did_you_mean(solver, _SOLVERS)}")
    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise ConfigError(f"wavelet '{wavelet}' is not an orthogonal one of PyWavelets, such as sym4 or db2")
    if psf.ndim != 2 or not 0 < psf.sum() < np.inf:
        raise InputError("the PSF must be a finite 2-D image with a positive sum")


def _border(size: int, psf_size: int, levels: int) -> tuple[int, int]:
    """Return the padding of one axis: wider than the PSF, to a length that suits the FFT and the wavelets."""
    from scipy.fft import next_fast_len

    before, block = max(psf_size // 2 + 1, _MIN_BORDER), 2**levels
    length = block * next_fast_len(-(-(size + 2 * before) // block), real=True)
    return before, length - size - before


def _padded(plane: np.ndarray, border: list[tuple[int, int]]) -> np.ndarray:
    return np.pad(plane.astype(np.float32), border, constant_values=np.nan)


def _denoiser(threshold: np.ndarray, wavelet: str, levels: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that shrinks each detail coefficient by the mean threshold of the pixels under it."""
    import pywt

    limits = [block_mean(threshold, 2**level) for level in range(1, levels + 1)]

    def denoise(image: np.ndarray, level: int = 0) -> np.ndarray:
        if level == levels:
            return image
        coarse, details = pywt.dwt2(image, wavelet, "periodization")
        shrunk = [detail - np.clip(detail, -limits[level], limits[level]) for detail in details]
        return pywt.idwt2((denoise(coarse, level + 1), shrunk), wavelet, "periodization")

    return denoise
