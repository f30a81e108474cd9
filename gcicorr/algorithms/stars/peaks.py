"""Point sources in an image of unit noise: a matched filter, and tests that tell them from real structure."""

from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import box_mean, frequencies, passband, transfer_function, width_of
from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.stars.trails import trail_transfer
from gcicorr.core.correlation import NoiseCorrelation

_BROADEST = 12.0
"""The wavelength, in PSF widths, beyond which the matched filter is blind: no star is that broad."""

_MIN_TRANSFER = 0.02
"""The fraction of its peak at which the matched filter ends. Beyond it lies 0.04% of a star's power."""

_RING_RADII = (1.5, 2.25, 3.0)
"""The rings round a peak, in PSF widths beyond its trail. A star has fallen to a few percent at the first."""

_DIRECTIONS = 32
"""The points on each ring: about one for each pixel of the first."""

_CHANCE_SCATTER, _CHANCE_TROUGH, _CHANCE_RIDGE = 1.3, 3.2, 1.0
"""The scatter, deepest trough and highest ridge that pure noise commonly shows on the rings, in sigma."""

_MIN_SAMPLE = 2000
"""The pixels that give the matched filter's scatter to about 5%."""

_RIDGE_FRACTION = 0.3
"""The height, over the peak's, of two opposite points on the first ring that make it a ridge."""

_RIDGE_SIGNIFICANCE = 4.0
"""The height, in sigma of a pixel, from which a ridge is more than what a steep glow's background leaves."""


@dataclass(frozen=True)
class Peaks:
    """Detections, the most significant first: their pixels, and their height above the rings in sigma."""

    y: np.ndarray
    x: np.ndarray
    significance: np.ndarray


@cached_by_kernel(4)
def _matched_filter(psf: np.ndarray, width: float, shape: tuple[int, int]) -> np.ndarray:
    """Return the `passband` of the PSF's matched filter, without the broadest scales, for `shape`."""
    fy, fx = frequencies(shape)
    squared = (fy * fy + fx * fx) * np.float32((_BROADEST * width) ** 2)
    return passband(np.conj(transfer_function(psf, shape)) * -np.expm1(-squared * squared), _MIN_TRANSFER)


def star_filter(
    psf: np.ndarray, trail: np.ndarray, correlation: NoiseCorrelation, shape: tuple[int, int]
) -> np.ndarray:
    """Return the matched filter of a trailed star, scaled so that it leaves noise of variance 1 as it is."""
    width = width_of(psf)
    matched, (fy, fx) = _matched_filter(psf, width, shape), frequencies(shape)
    fx = fx[: matched.shape[1]]
    if np.hypot(*trail) > width / 2:
        matched = matched * trail_transfer(trail, fy, fx)
    power = np.einsum("ij,ij->j", np.abs(matched) ** 2, correlation.power(fy, fx))
    # A real FFT holds half the plane. Its first and last columns stand for themselves alone.
    variance = power @ np.where(fx % 0.5, 2, 1) / (shape[0] * shape[1])
    return matched * np.float32(variance**-0.5)


def robust_scatter(filtered: np.ndarray, allowed: np.ndarray) -> float:
    """Return the standard deviation of a filtered image without its stars; 1 if it has too few pixels.

    The arguments are as in `find_peaks`.
    """
    from photutils.background import MADStdBackgroundRMS

    (rows, cols), step = allowed.shape, max(min(allowed.shape) // 128, 2)
    sample = filtered[:rows:step, :cols:step][allowed[::step, ::step]]
    return float(MADStdBackgroundRMS(sigma_clip=None)(sample)) if len(sample) >= _MIN_SAMPLE else 1.0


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
    """Find the local maxima that look like stars.

    Each is compared with three rings just outside a star, and must pass two tests:

    - It stands `threshold` times above the rings' scatter and troughs. A crest among ripples does not.
    - No two opposite points on the first ring both come near it. They do on a ridge, such as the limb or
      an auroral arc.

    Parameters
    ----------
    filtered : array
        The image in sigma of the matched filter. It wraps round.
    allowed : (rows, cols) bool array
        Where to search, in the first rows and columns of `filtered`.
    width, trail, slack
        The size of a star in pixels: its PSF, its trail (dx, dy), and more in case that is not yet known.
    crowded : (rows, cols) bool array
        Where real structure is so likely that `threshold` doubles, and no point may come near a peak.

    Returns
    -------
    Peaks
    """
    y, x = _local_maxima(filtered, allowed, threshold)
    if not len(y):
        return Peaks(y, x, np.zeros(0))
    angles = np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS)
    extent = slack + np.abs(trail[0] * np.cos(angles) + trail[1] * np.sin(angles)) / 2
    radii = extent + width * np.array(_RING_RADII)[:, None]
    dy, dx = (np.rint(radii * side(angles)).astype(int) for side in (np.sin, np.cos))
    rings = _at(filtered, y[:, None, None] + dy, x[:, None, None] + dx)
    middle = median(rings.reshape(len(y), -1), axis=1)
    deviation = median(np.abs(rings.reshape(len(y), -1) - middle[:, None]), axis=1)
    level = np.maximum(middle, 0)
    height, rings = filtered[y, x] - level, rings - level[:, None, None]
    is_crowded = np.zeros(len(y), bool) if crowded is None else crowded[y, x]

    scatter = MAD_TO_SIGMA * deviation / _CHANCE_SCATTER
    trough = -rings.min(axis=(1, 2)) / _CHANCE_TROUGH
    stands_out = height > threshold * np.maximum(np.maximum(scatter, trough), 1 + is_crowded)

    # A ridge may be curved, so "opposite" is give or take one direction.
    first_ring = rings[:, 0, (np.arange(_DIRECTIONS) + np.array([[-1], [0], [1]])) % _DIRECTIONS].max(axis=1)
    ridge = np.minimum(*np.split(first_ring, 2, axis=1)).max(axis=1)
    ridge = np.where(is_crowded, first_ring.max(axis=1), ridge)
    stars = np.flatnonzero(stands_out & (ridge < _RIDGE_FRACTION * height + _CHANCE_RIDGE))
    order = stars[np.argsort(-height[stars], kind="stable")]
    return Peaks(y[order], x[order], height[order])


def without_ridges(found: Peaks, image: np.ndarray, width: float) -> Peaks:
    """Return the peaks that are not knots in a ridge of `image`, (rows, cols) in units of the noise.

    A background that follows a steep glow also absorbs an arc, and leaves its knots looking like stars.
    `image` must have kept the arc. A ridge shows on both sides of a peak and on every ring.
    """
    angles = np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS)
    dy, dx = (np.rint(width * np.outer(_RING_RADII, side(angles))).astype(int) for side in (np.sin, np.cos))
    smooth = box_mean(image, 3)
    rings = _at(smooth, found.y[:, None, None] + dy, found.x[:, None, None] + dx)
    one_side, other_side = np.split(rings, 2, axis=2)
    level = (one_side + other_side)[:, -1].min(axis=1) / 2
    ridge = np.minimum(one_side, other_side).max(axis=2).min(axis=1) - level
    kept = ridge < np.maximum(_RIDGE_FRACTION * (image[found.y, found.x] - level), _RIDGE_SIGNIFICANCE)
    return Peaks(found.y[kept], found.x[kept], found.significance[kept])


def _local_maxima(
    filtered: np.ndarray, allowed: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    # photutils.detection.find_peaks filters every pixel: the searches would cost 5 to 15% of a frame.
    rows, cols = allowed.shape
    y, x = np.divmod(np.flatnonzero(filtered[:rows] > threshold), filtered.shape[1])
    y, x = y[x < cols], x[x < cols]
    is_peak = allowed[y, x] & (filtered[y, x] >= np.maximum(_at(filtered, y, x - 1), _at(filtered, y, x + 1)))
    y, x, steps = y[is_peak], x[is_peak], np.arange(-1, 2)
    around = _at(filtered, y + steps[:, None, None], x + steps[:, None])
    is_peak = (filtered[y, x] >= around).all(axis=(0, 1))
    return y[is_peak], x[is_peak]


def _at(image: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return image[y % image.shape[0], x % image.shape[1]]
