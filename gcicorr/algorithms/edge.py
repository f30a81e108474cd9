"""The sharp edge of Earth's disk, which no inverse filter can restore without ringing."""

import numpy as np

from gcicorr.algorithms.background import Earth
from gcicorr.algorithms.filters import convolve, width_of

_INSIDE = (0.8, 2.4, 7.0)
_OUTSIDE = (0.6, 1.5, 3.5)
"""Scale lengths on either side of the edge, in PSF widths."""

_RING = 8.0
_MOST_HARMONICS = 8


def disk_coverage(radius: np.ndarray, size: float) -> np.ndarray:
    """Return the share of each pixel that Earth's disk covers. `size` is its radius in pixels."""
    return np.clip(0.5 - (radius - 1) * size, 0, 1)


def fit_edge(
    image: np.ndarray, psf: np.ndarray, earth: Earth
) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    """Return a box round Earth, and in it a model of the edge: sharp, and blurred by the PSF.

    The model is a step at one Earth radius with exponentials on both sides, each with a few harmonics
    of azimuth. It is blurred and then fitted to `image`, which must have no NaN. It need not be complete:
    what it leaves is smooth enough to deblur.
    """
    width = width_of(psf)
    box = earth.box(4 * _OUTSIDE[-1] * width + max(psf.shape) // 2)
    radius = earth.radius[box]
    height = (radius - 1) * np.float32(earth.size / width)
    profiles = _profiles(radius, height, earth.size)
    ring = np.abs(height) < _RING
    smooth = np.vander(height[ring] / _RING, 4).T
    design = np.concatenate([convolve(profiles, psf)[:, ring], smooth]).astype(float)
    waves = earth.harmonics(box, int(np.clip(earth.size / (2 * width), 1, _MOST_HARMONICS)))
    normal = design @ design.T
    inverse = np.linalg.inv(normal + 1e-6 * np.diag(np.diag(normal)) + 1e-12 * np.eye(len(normal)))
    # Round a whole ring the harmonics are orthogonal, so each is fitted by itself.
    mean = inverse @ (design @ image[box][ring])
    others = inverse @ ((design * (image[box][ring] - mean @ design)) @ waves[:, ring].T) * 2
    count = len(profiles)
    around = np.tensordot(others[:count].astype(np.float32), waves, 1) + mean[:count, None, None].astype(
        np.float32
    )
    sharp = np.einsum("kij,kij->ij", profiles, around)
    return box, sharp, convolve(sharp, psf)


def _profiles(radius: np.ndarray, height: np.ndarray, size: float) -> np.ndarray:
    """Return the radial shapes. They reach zero at Earth's centre and at the end of the model."""
    disk, distance = disk_coverage(radius, size), np.abs(height)
    inner = disk * np.minimum(radius, 1) ** 2
    outer = (1 - disk) * np.maximum(1 - (distance / (4 * _OUTSIDE[-1])) ** 2, 0) ** 3
    sides = ((inner, _INSIDE), (outer, _OUTSIDE))
    return np.stack(
        [side * np.exp(distance / np.float32(-scale)) for side, scales in sides for scale in scales]
    )
