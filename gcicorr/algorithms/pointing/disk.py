"""Find Earth's disk to about a pixel, wherever it is in an image."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import convolve
from gcicorr.algorithms.fitting.medians import median, quantile, row_medians

MIN_RADIUS = 3.5
"""The radius, in pixels, below which Earth has no limb that a PSF leaves to measure."""

_SEARCH = 6.0
"""The pixels round a start that are searched, beyond a third of the radius."""

_EDGE_SIGMA = 1.5
"""The width, in pixels, of the edge that is sought: about a PSF's."""

_SPOKES, _SHARP_FRACTION = 48, 0.4
"""The directions in which an edge is checked, and the fraction that must show it. The night side may not."""

_SHARPNESS, _CLEARNESS = 1.2, 3.0
"""The minimum fall across the limb: over the falls on either side of it, and over the noise of a fall."""

_MIN_FILL = 0.2
"""The lower quartile of a disk's light over its upper decile. A globe has about 0.5, and a cluster 0."""


def find_disk(image: np.ndarray, x: float, y: float, radius: float) -> tuple[float, float] | None:
    """Find a bright disk of known size: near where it is expected, or else anywhere.

    Parameters
    ----------
    image : (rows, cols) array
        NaN pixels are ignored.
    x, y, radius
        The expected centre, which may be off the image, and the radius, in pixels.

    Returns
    -------
    (x, y) or None
        The centre, in pixels. None if nothing has a sharp edge of that radius.
    """
    if 0 <= x < image.shape[1] and 0 <= y < image.shape[0]:
        centre = _best_circle(image, x, y, radius)
        if has_limb(image, *centre, radius):
            return centre
    centre = _best_circle(image, *_brightest_patch(image, radius), radius)
    return centre if has_limb(image, *centre, radius) and _is_filled(image, *centre, radius) else None


def has_limb(image: np.ndarray, x: float, y: float, radius: float) -> bool:
    """Say whether an image falls more steeply across a circle than inside it or outside it."""
    half = min(2 * _EDGE_SIGMA, radius / 3)
    circles = _circles(image, x, y, radius + half * np.array([-3, -1, 1, 3]))
    circles = circles[:, np.isfinite(circles).all(axis=0)]
    inner, across, outer = -np.diff(circles, axis=0)
    is_sharp = across > _SHARPNESS * np.maximum(inner, outer)
    if is_sharp.sum() < _SHARP_FRACTION * max(len(across), _SPOKES / 2):
        return False
    # Noise is sharp in many directions too, but its falls differ from one direction to the next.
    is_clear = median(across) > _CLEARNESS * median(np.abs(np.diff(outer)))
    return bool(is_clear and median(inner) < median(across))


def is_peak(image: np.ndarray, x: float, y: float, radius: float) -> bool:
    """Say whether a disk too small to have a limb is within two pixels or so of (x, y)."""
    centre, around = _circles(image, x, y, np.array([0, radius + _EDGE_SIGMA]))
    return not (around > centre).any() and not np.allclose(around, centre)


def _is_filled(image: np.ndarray, x: float, y: float, radius: float) -> bool:
    """Say whether a circle is bright all over. Stars on its rim can pass for a limb, but not for this."""
    inside = _circles(image, x, y, radius * np.array([0.3, 0.55, 0.75]))
    if np.isfinite(inside).mean() < 0.5:
        return False
    low, high = np.nanquantile(inside, [0.25, 0.9]) - np.nanmedian(image)
    return bool(low > _MIN_FILL * high)


def _circles(image: np.ndarray, x: float, y: float, radii: np.ndarray) -> np.ndarray:
    """Return the image on circles, as (radii, spokes); NaN off the image."""
    points = complex(x, y) + radii[:, None] * np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
    return ndimage.map_coordinates(image, [points.imag, points.real], order=1, cval=np.nan)


def _best_circle(image: np.ndarray, x: float, y: float, radius: float) -> tuple[float, float]:
    """Return the nearby centre of the circle across which the image falls most (a Hough transform)."""
    search, ring = int(_SEARCH + radius / 3), int(radius + 3 * _EDGE_SIGMA)
    rows, cols = (
        np.clip(int(middle) + np.arange(-search - ring, search + ring + 1), 0, size - 1)
        for middle, size in zip((y, x), image.shape, strict=True)
    )
    patch = image[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1][rows - rows[0]].take(cols - cols[0], axis=1)
    known = patch[::2, ::2][np.isfinite(patch[::2, ::2])]
    if not known.size:
        return x, y
    # No star may outweigh the disk, which covers at least a tenth of the patch.
    low, high = quantile(known, [0.3, 0.97]).astype(np.float32)
    patch = (np.fmin(np.fmax(patch, low), high) - low) / np.float32(high - low or 1)
    # To half a pixel, the radius is that of many frames, which then share the kernel and its transform.
    kernel = _edge_kernel(round(radius * 2) / 2, ring)
    score = convolve(patch.astype(np.float32), kernel)[ring:-ring, ring:-ring]
    row, col = np.unravel_index(np.argmax(score), score.shape)
    return float(int(x) + col - search), float(int(y) + row - search)


@lru_cache(maxsize=4)
def _edge_kernel(radius: float, reach: int) -> np.ndarray:
    """Return the kernel, (2 reach + 1) on a side, that measures the fall across a circle."""
    distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    height = (distance - radius) / _EDGE_SIGMA
    return -height * np.exp(-0.5 * height**2) / np.maximum(distance, 1)


def _brightest_patch(image: np.ndarray, radius: float) -> tuple[float, float]:
    """Return the middle of the brightest region that is as large as the disk."""
    step = max(int(radius / 2.5), 1)
    floor = ndimage.minimum_filter(np.nan_to_num(image[::step, ::step]), 3)
    floor -= np.median(floor)
    labels, _ = ndimage.label(floor >= 0.6 * floor.max())
    rows, cols = np.nonzero(labels == labels.flat[np.argmax(floor)])
    return float(step * cols.mean()), float(step * rows.mean())


def bright_side(image: np.ndarray, x: float, y: float, radius: float) -> np.ndarray:
    """Find the centroid of the light on a disk at (x, y), from which the Sun's direction can be checked.

    Returns
    -------
    ndarray, shape (2,)
        Its offset (x, y) from the centre, in units of `radius`. NaN if part of the disk has no data.
    """
    radii = np.array([0.3, 0.55, 0.75])
    circles = _circles(image, x, y, radius * radii)
    if np.isfinite(circles).mean() < 0.9:
        return np.full(2, np.nan)
    light = np.where(np.isnan(circles), row_medians(circles)[:, None], circles)
    centroid = radii**2 @ light @ np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES) / (radii @ light).sum()
    return np.array([centroid.real, centroid.imag])
