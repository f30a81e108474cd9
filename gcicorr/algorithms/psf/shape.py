"""The few numbers by which a PSF is described and compared with another."""

import math
from typing import NamedTuple

import numpy as np
from astropy.stats import gaussian_sigma_to_fwhm

from gcicorr.algorithms.common.caching import cached_by_kernel

WING_RADIUS = 5.0
"""Light beyond this many pixels counts as wings. It is about how far above the limb NFI's science starts."""

MIN_WINGS = 1e-3
"""A relative error of the wings is relative to at least this fraction of the light."""

_DISK_CONTRAST, _STRUCTURE = 3.0, 0.1
"""Earth's disk, and the finest real structure, over the exosphere round them."""


class Shape(NamedTuple):
    """What a PSF looks like.

    Attributes
    ----------
    width
        The core's full width at half maximum in pixels, as the geometric mean over its two axes.
    ellipticity
        One minus the core's minor axis over its major axis.
    angle
        The major axis's direction, in degrees from +x towards +y, from 0 to 180.
    wings
        The fraction of the light beyond `WING_RADIUS`.
    """

    width: float
    ellipticity: float
    angle: float
    wings: float


@cached_by_kernel(4)
def measure_shape(kernel: np.ndarray) -> Shape:
    """Return the shape of a centred kernel of unit sum, (odd, odd), from the Gaussian that fits its core."""
    offsets = np.indices(kernel.shape, float)[::-1] - (np.array(kernel.shape[::-1]) // 2)[:, None, None]
    covariance = adaptive_moments(kernel, offsets)
    (minor, major), axes = np.linalg.eigh(covariance)
    return Shape(
        float(gaussian_sigma_to_fwhm * (minor * major) ** 0.25),
        float(1 - np.sqrt(minor / major)),
        float(np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180),
        float(wing_fraction(kernel)),
    )


def wing_fraction(kernels: np.ndarray) -> np.ndarray:
    """Return the light beyond `WING_RADIUS` of each centred kernel, (..., odd, odd)."""
    rows, cols = (size // 2 for size in kernels.shape[-2:])
    return kernels[..., np.hypot(*np.ogrid[-rows : rows + 1, -cols : cols + 1]) > WING_RADIUS].sum(axis=-1)


def shape_errors(kernel: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Return the relative errors of a kernel's width and wings, from its errors as (modes, rows, cols)."""
    step, shape = 0.01, measure_shape(kernel)
    changed = [measure_shape(kernel + step * mode) for mode in errors]
    width = np.linalg.norm([each.width - shape.width for each in changed]) / shape.width
    wings = np.linalg.norm([each.wings - shape.wings for each in changed]) / max(shape.wings, MIN_WINGS)
    return float(width / step), float(wings / step)


def effect_of_change(kernel: np.ndarray, other: np.ndarray) -> float:
    """Return about how much an image changes, relative to itself, if one kernel deblurs it for another."""
    half = np.maximum(kernel.shape, other.shape) // 2
    first, second = (np.pad(each, (half - np.array(each.shape) // 2)[:, None]) for each in (kernel, other))
    change = first - second
    past_edge = max(
        np.abs(np.cumsum(change.sum(axis))[: max(half[1 - axis] - int(WING_RADIUS), 1)]).max()
        for axis in (0, 1)
    )
    return float(max(_DISK_CONTRAST * past_edge, _STRUCTURE * np.abs(np.fft.rfft2(change)).max()))


def minor_width(image: np.ndarray, offsets: np.ndarray) -> float:
    """Measure a star across its trail. The arguments are as in `adaptive_moments`.

    Returns
    -------
    float
        The full width at half maximum along its minor axis, in pixels.
    """
    return float(gaussian_sigma_to_fwhm * np.sqrt(np.linalg.eigvalsh(adaptive_moments(image, offsets, 6))[0]))


def adaptive_moments(image: np.ndarray, offsets: np.ndarray, iterations: int = 12) -> np.ndarray:
    """Return a source's second moments under a window of its own shape (Bernstein & Jarvis 2002).

    Parameters
    ----------
    image : (rows, cols)
        The source, with no background and no NaN.
    offsets : (2, rows, cols)
        Each pixel's place (x, y) relative to the source's centre.
    iterations
        Each halves what is left of the first guess's error.

    Returns
    -------
    (2, 2)
        The covariance in pixels squared, x first. For a Gaussian it is that Gaussian's.
    """
    bright = image >= image.max() / 2
    squares = np.square(offsets).sum(axis=0)
    near = squares <= (3 * squares[bright].max() ** 0.5 + 3) ** 2
    (x, y), values = offsets[:, near], image[near]
    products, largest = np.array([x * x, x * y, y * y]), max(x.max(), y.max()) ** 2 + 1
    xx, xy, yy = np.array([1, 0, 1]) * max(np.count_nonzero(bright) / 4, 1)
    for _ in range(iterations):
        exponent = np.array([yy, -2 * xy, xx]) / (2 * (xx * yy - xy * xy)) @ products
        window = np.exp(-np.minimum(exponent, 50))
        # The window's own moments are taken on the same pixels, so an undersampled core comes out right.
        excess = window * (values / (values @ window or 1) - window / (window @ window))
        xx, xy, yy = _with_axes_within(np.add((xx, xy, yy), 2 * products @ excess), 0.1, largest)
    return np.array([[xx, xy], [xy, yy]])


def _with_axes_within(moments: np.ndarray, low: float, high: float) -> tuple[float, float, float]:
    """Return a covariance (xx, xy, yy) with its eigenvalues clipped, which keeps it invertible."""
    xx, xy, yy = moments.tolist()
    middle, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    minor, major = (min(max(value, low), high) for value in (middle - spread, middle + spread))
    factor = (major - minor) / (2 * spread) if spread else 0
    return (
        (minor + major) / 2 + factor * (xx - middle),
        factor * xy,
        (minor + major) / 2 + factor * (yy - middle),
    )
