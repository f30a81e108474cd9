"""The sharp edge of Earth's disk, which no inverse filter can restore without ringing."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.boxes import within
from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import convolve, width_of
from gcicorr.algorithms.fitting import Prior, fit_linear
from gcicorr.algorithms.scene.limb import disk_coverage, layers

_INSIDE = (0.8, 2.4, 7.0)
_OUTSIDE = (0.6, 1.5, 3.5)
"""Scale lengths on either side of the edge, in PSF widths."""

_RING = 5.0
"""The PSF widths on either side of the edge that are fitted. Beyond them the edge leaves no fine detail."""

_REACH = 4 * _OUTSIDE[-1]
"""The PSF widths above the edge at which the model ends: four of its longest scale lengths."""

_DAMPING = 1e-4
"""Tikhonov damping, as a fraction of each term's own weight. Blurred exponentials are nearly alike."""

MAX_HARMONICS = 8
"""Enough to follow the terminators. A small disk gets one for every two PSF widths of its radius."""


def fit_edge(
    image: np.ndarray, psf: np.ndarray, earth: Earth
) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    """Fit a model of Earth's edge to a (rows, cols) image, by linear least squares.

    The model is a step at one Earth radius with exponentials on both sides, each with a few harmonics
    of azimuth. It is blurred, and its fine detail is fitted to that of `image`, which must have no NaN.
    It need not be complete: what it leaves is smooth enough to deblur.

    Returns
    -------
    box : pair of slices
        Where the model is not zero.
    sharp, blurred : arrays of the box's shape
        The model in the image's unit, without and with the PSF.
    """
    width = width_of(psf)
    box = earth.box(_REACH * width)
    radius = earth.radius[box]
    height = (radius - 1) * np.float32(earth.size / width)
    profiles = _profiles(radius, height, earth.size, width)
    ring = np.abs(height) < _RING
    # Where the image cuts the box, the cut would look like an edge.
    cut = int(2 * width)
    ring[:cut] = ring[-cut:] = ring[:, :cut] = ring[:, -cut:] = False
    design = _on(ring, convolve(profiles, _blurred_detail(psf, width))).astype(float)
    target = _detail(image[box], width)[ring].astype(float)
    waves = earth.harmonics(box, int(np.clip(earth.size / (2 * width), 1, MAX_HARMONICS)))
    prior = Prior((_DAMPING * np.square(design).sum(axis=1) + 1e-12) ** -0.5)
    fit = fit_linear(design.T, target, prior=prior)
    # Round a whole ring the harmonics are orthogonal, so each has half of the same normal matrix.
    projections = (design * fit.residual).astype(np.float32) @ _on(ring, waves).T
    mean, others = fit.mean, 2 * fit.precision.solve(projections.astype(float))
    around = np.tensordot(others.astype(np.float32), waves, 1) + mean[:, None, None].astype(np.float32)
    with_wings = earth.box(_REACH * width + max(psf.shape) // 2)
    sharp = np.zeros(image[with_wings].shape, np.float32)
    sharp[within(box, with_wings)] = np.einsum("kij,kij->ij", profiles, around)
    return with_wings, sharp, convolve(sharp, psf)


def _on(mask: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return ``planes[:, mask]``, several times as fast."""
    return planes.reshape(len(planes), -1).take(np.flatnonzero(mask), axis=1)


@cached_by_kernel(4)
def _blurred_detail(psf: np.ndarray, width: float) -> np.ndarray:
    """Return the kernel that blurs by the PSF, and then takes `_detail`."""
    return _detail(np.pad(psf, max(int(6 * width) - min(psf.shape) // 2, 0)), width)


def _detail(image: np.ndarray, width: float) -> np.ndarray:
    """Return the image without all that is much broader than the PSF: two unsharp masks in turn."""
    for _ in range(2):
        image = image - ndimage.gaussian_filter(image, 0.7 * width, mode="nearest", truncate=3)
    return image


def _profiles(radius: np.ndarray, height: np.ndarray, size: float, width: float) -> np.ndarray:
    """Return the radial shapes. They reach zero at Earth's centre and at the end of the model."""
    disk = disk_coverage(radius, size) * np.minimum(radius, 1) ** 2
    inner = [disk * np.exp(np.minimum(height, 0) / np.float32(scale)) for scale in _INSIDE]
    outer = layers(radius, size, np.multiply(_OUTSIDE, width / size))
    return np.stack([*inner, *(outer * np.maximum(1 - (height / _REACH) ** 2, 0) ** 3)])
