"""Point sources in an image of unit noise, told apart from real structure."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gcicorr.algorithms.filters import frequencies, transfer_function
from gcicorr.algorithms.noise import robust_sigma

_DIRECTIONS = 16
_RIDGE_SHARE = 0.35
_CLUTTER_ALLOWANCE = 1.3
"""The scatter of a few samples of pure noise can be this much above 1 by chance."""


@dataclass(frozen=True)
class Peaks:
    """Detections, the most significant first."""

    y: np.ndarray
    x: np.ndarray
    significance: np.ndarray


def point_filter(psf: np.ndarray, width: float, shape: tuple[int, int]) -> np.ndarray:
    """Return the transform of a matched filter that is blind to anything much broader than the PSF."""
    fy, fx = frequencies(shape)
    squared = (fy * fy + fx * fx) * np.float32((12 * width) ** 2)
    return np.conj(transfer_function(psf, shape)) * -np.expm1(-squared * squared)


def significance(spectrum: np.ndarray, matched: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Filter an image, given as its real FFT, so that noise of 1 comes out as 1."""
    power = matched.real**2 + matched.imag**2
    gain = np.sqrt((2 * power.sum() - power[:, 0].sum() - power[:, -1].sum()) / (shape[0] * shape[1]))
    return fft.irfft2(spectrum * (matched / np.float32(gain)), shape, overwrite_x=True)


def find_peaks(
    filtered: np.ndarray, allowed: np.ndarray, *, threshold: float, extent: float, width: float
) -> Peaks:
    """Return the peaks that look like stars.

    Each local maximum is compared with three circles just outside a star's `extent`. It must stand
    `threshold` times above their scatter, which a crest among ripples does not. And no two opposite
    points may both come near it, as they do on a ridge such as the limb or an auroral arc.

    Parameters
    ----------
    filtered
        From `significance`. It wraps round, and `allowed` covers its first rows and columns.
    """
    rows, cols = allowed.shape
    y, x = np.divmod(np.flatnonzero((filtered[:rows, :cols] > threshold) & allowed), cols)
    for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)):
        highest = filtered[y, x] >= _at(filtered, y + dy, x + dx)
        y, x = y[highest], x[highest]
    angles = np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS)
    radii = (extent + width * np.array([1.5, 2.25, 3.0]))[:, None]
    dy, dx = (np.rint(radii * side(angles)).astype(int) for side in (np.sin, np.cos))
    around = _at(filtered, y[:, None, None] + dy, x[:, None, None] + dx)
    flat = around.reshape(len(y), dy.size)
    level = np.maximum(np.median(flat, axis=1), 0) if len(y) else np.zeros(0)
    clutter = np.maximum(robust_sigma(flat, axis=1) / _CLUTTER_ALLOWANCE, 1) if len(y) else np.ones(0)
    ridge = np.minimum(*np.split(around[:, 0], 2, axis=1)).max(axis=1) - level
    height = filtered[y, x] - level
    stars = np.flatnonzero((height > threshold * clutter) & (ridge < _RIDGE_SHARE * height))
    order = stars[np.argsort(-height[stars], kind="stable")]
    return Peaks(y[order], x[order], height[order])


def _at(image: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return image[y % image.shape[0], x % image.shape[1]]
