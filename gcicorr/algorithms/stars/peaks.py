"""Point sources in an image of unit noise, told apart from real structure."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import frequencies, transfer_function
from gcicorr.algorithms.detector.noise import robust_sigma

_DIRECTIONS = 32
_RIDGE_SHARE = 0.3
_NOISE_ON_RINGS = {"scatter": 1.3, "trough": 3.2, "ridge": 1.0}
"""What pure noise can show by chance on the rings round a peak, in sigma."""


@dataclass(frozen=True)
class Peaks:
    """Detections, the most significant first."""

    y: np.ndarray
    x: np.ndarray
    significance: np.ndarray


@cached_by_kernel(4)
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
    filtered: np.ndarray,
    allowed: np.ndarray,
    *,
    threshold: float,
    width: float,
    trail: np.ndarray | tuple[float, float] = (0, 0),
    slack: float = 0.0,
    crowded: np.ndarray | None = None,
) -> Peaks:
    """Return the peaks that look like stars.

    Each local maximum is compared with three rings just outside a star. It must stand
    `threshold` times above their scatter and their troughs, which a crest among ripples does not. And no
    two opposite points may both come near it, as they do on a ridge such as the limb or an auroral arc.

    Parameters
    ----------
    filtered
        From `significance`. It wraps round, and `allowed` covers its first rows and columns.
    width, trail, slack
        The size of a star: its PSF, its trail (dx, dy), and pixels more in case that is not yet known.
    crowded
        Where real structure is so likely that `threshold` doubles, and no point may come near a peak.
    """
    y, x = _local_maxima(filtered, allowed, threshold)
    if not len(y):
        return Peaks(y, x, np.zeros(0))
    angles = np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS)
    extent = slack + np.abs(trail[0] * np.cos(angles) + trail[1] * np.sin(angles)) / 2
    radii = extent + width * np.array([[1.5], [2.25], [3.0]])
    dy, dx = (np.rint(radii * side(angles)).astype(int) for side in (np.sin, np.cos))
    around = _at(filtered, y[:, None, None] + dy, x[:, None, None] + dx)
    level = np.maximum(np.median(around, axis=(1, 2)), 0)
    height, around = filtered[y, x] - level, around - level[:, None, None]
    scatter = robust_sigma(around.reshape(len(y), -1), axis=1) / _NOISE_ON_RINGS["scatter"]
    trough = -around.min(axis=(1, 2)) / _NOISE_ON_RINGS["trough"]
    # A ridge may be curved, so "opposite" is give or take one direction.
    nearest = np.max([np.roll(around[:, 0], turn, axis=1) for turn in (-1, 0, 1)], axis=0)
    ridge = np.minimum(*np.split(nearest, 2, axis=1)).max(axis=1)
    wary = np.zeros(len(y), bool) if crowded is None else crowded[y, x]
    ridge = np.where(wary, nearest.max(axis=1), ridge)
    stands_out = height > threshold * np.maximum(np.maximum(scatter, trough), 1 + wary)
    stars = np.flatnonzero(stands_out & (ridge < _RIDGE_SHARE * height + _NOISE_ON_RINGS["ridge"]))
    order = stars[np.argsort(-height[stars], kind="stable")]
    return Peaks(y[order], x[order], height[order])


def _local_maxima(
    filtered: np.ndarray, allowed: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    rows, cols = allowed.shape
    y, x = np.divmod(np.flatnonzero((filtered[:rows, :cols] > threshold) & allowed), cols)
    for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)):
        highest = filtered[y, x] >= _at(filtered, y + dy, x + dx)
        y, x = y[highest], x[highest]
    return y, x


def _at(image: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return image[y % image.shape[0], x % image.shape[1]]
