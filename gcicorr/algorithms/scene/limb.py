"""Earth's limb, sharp and blurred.

The sharp limb is a disk that ends at one Earth radius, with exponential layers above it. Where a PSF is
known, ``deblur`` and ``oob_fit`` convolve images of those shapes with it. Where it is not, `ring_blur` blurs
them as radial profiles, so that the blur itself can be fitted. `limb_error` gives what a wrong PSF leaves,
and `wings_error` is its closed form for L1C that someone else deblurred.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.caching import cached_by_kernel

_STEP = 0.5
HEIGHTS = np.arange(-60, 60 + _STEP / 2, _STEP)
"""The heights above the limb, in pixels, at which a profile is given."""

_WINGS = 0.1
"""The fraction of an unknown PSF in Lorentzian wings. From 0.03 to 0.2 it moves the limb by 0.01 pixels."""


def disk_coverage(radius: np.ndarray, size: float) -> np.ndarray:
    """Draw Earth's disk, of radius `size` pixels, on pixels at these tangent radii.

    Returns
    -------
    ndarray, in the shape of `radius`
        The fraction of each pixel that it covers.
    """
    return np.clip(0.5 - (radius - 1) * size, 0, 1)


def layers(radius: np.ndarray, size: float, scale_heights: Sequence[float] | np.ndarray) -> np.ndarray:
    """Draw exponential layers above the disk. Their scale heights are in Earth radii.

    Returns
    -------
    ndarray, shape (layers, ...)
        1 just above the limb, and 0 on the disk.
    """
    sky, height = 1 - disk_coverage(radius, size), np.maximum(radius - 1, 0)
    return np.array([sky * np.exp(height / -float(scale)) for scale in scale_heights])


def ring_blur(
    fine: np.ndarray, sampled: np.ndarray, size: float, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay out the matrix that blurs a radial profile by a Gaussian core with typical wings.

    Parameters
    ----------
    fine, sampled : ndarray, shapes (n,) and (m,)
        The heights above the limb, in pixels, of the sharp profile and of the blurred one.
    size, sigma
        Earth's radius and the core's standard deviation, in pixels.

    Returns
    -------
    blur, by_shift, by_width : ndarray, shape (n, m)
        The matrix, and its derivatives by an outward shift of the profile and by `sigma`.
    """
    lag = (sampled - fine[:, None]) / sigma
    # A Gaussian blurs a ring into Rice's distribution, which leans inward.
    lean = np.sqrt((size + fine[:, None]) / (size + sampled))
    core, wings = (shape / shape.sum(axis=0) for shape in (lean * np.exp(-0.5 * lag**2), lean / (4 + lag**2)))
    by_shift, by_width = (core * (term - (core * term).sum(axis=0)) / sigma for term in (lag, lag**2))
    return core + _WINGS * (wings - core), by_shift, by_width


def limb_profile(image: np.ndarray, earth: Earth) -> np.ndarray:
    """Average an image, shape (rows, cols), round Earth.

    Returns
    -------
    ndarray
        The mean at each of `HEIGHTS`, in the image's unit; NaN if it has no data there at all.
    """
    box = earth.box(HEIGHTS[-1])
    values, heights = image[box], (earth.radius[box] - 1) * np.float32(earth.size)
    used = np.isfinite(values) & (np.abs(heights) < HEIGHTS[-1])
    values, heights = values[used], heights[used]
    ring = np.rint((heights - HEIGHTS[0]) / _STEP).astype(np.intp)
    count = np.bincount(ring)
    if not (filled := count > 0).any():
        return np.full(len(HEIGHTS), np.nan)
    mean_height, mean = (np.bincount(ring, each)[filled] / count[filled] for each in (heights, values))
    return np.interp(HEIGHTS, mean_height, mean)


def limb_error(profile: np.ndarray, psf_errors: np.ndarray) -> np.ndarray:
    """Work out the systematic error that a deblurred image has near the limb, to first order.

    The edge is taken as straight and as already blurred, which overstates the error far above it.

    Parameters
    ----------
    profile
        The `limb_profile` of the image before deblurring.
    psf_errors : ndarray, shape (modes, odd, odd)
        Independent 1-sigma changes of the kernel.

    Returns
    -------
    ndarray
        The 1-sigma error at each of `HEIGHTS`, in the profile's unit.
    """
    changes = [ndimage.convolve1d(profile, _line_spread(mode), mode="nearest") for mode in psf_errors]
    return np.linalg.norm(changes, axis=0)


def wings_error(heights: np.ndarray, width: float) -> np.ndarray:
    """Evaluate `limb_error` in closed form, for an image whose PSF and disk are not known.

    The edge is a step, and the PSF lacks the Lorentzian wings of a Voigt profile of half width `width`.
    Far above the limb the error is ``width / (pi * heights)``. Both arguments are in pixels.

    Returns
    -------
    ndarray, in the shape of `heights`
        The error as a fraction of the step.
    """
    return np.arctan2(width, heights) / np.pi


def blur_error(profile: np.ndarray, sigma: float) -> np.ndarray:
    """Work out what a Gaussian blur of `sigma` pixels, which the PSF lacks, leaves in a `limb_profile`.

    Returns
    -------
    ndarray
        The size of the error at each of `HEIGHTS`, in the profile's unit.
    """
    return np.abs(ndimage.gaussian_filter1d(profile, sigma / _STEP, mode="nearest") - profile)


@cached_by_kernel(32)
def _line_spread(kernel: np.ndarray) -> np.ndarray:
    """Return the line-spread function of a kernel, averaged over both axes, at the spacing of `HEIGHTS`."""
    half = max(kernel.shape) // 2 + 1
    mean = sum(np.pad(kernel.sum(axis), half - kernel.shape[1 - axis] // 2) for axis in (0, 1)) / 2
    return _STEP * ndimage.map_coordinates(mean, [np.arange(0, 2 * half + _STEP / 2, _STEP)])
