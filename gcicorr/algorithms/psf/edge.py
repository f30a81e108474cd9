"""What Earth's edge says of the PSF, and what an error of the PSF costs above it."""

import numpy as np
from scipy import ndimage, special

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.psf.model import voigt_kernel

_STEP = 0.5
HEIGHTS = np.arange(-60, 60 + _STEP / 2, _STEP)
"""The heights above the limb, in pixels, at which a profile is given."""

_WINDOW, _DEEPEST = 8.0, 0.8
"""The pixels on either side of the limb that are fitted for its width, and their most in Earth radii."""

_TRIAL_SIGMAS = np.geomspace(0.3, 8.0, 110)
"""The widths that are tried, in pixels. They are 3% apart."""

_LEAST_DROP, _DROP_OVER_MISFIT, _MOST_SHIFT = 0.25, 10.0, 0.3
"""A clear step is a quarter of the profile's range, ten times the misfit, and within a sigma of the limb."""

_LEAST_SIZE = 5.0
"""The least radius of Earth, in pixels, at which its edge is told from the light inside and outside."""

_NATURAL_SOFTNESS = 0.008
"""How soft the limb may itself be, in Earth radii (sigma): the 50 km in which the air turns opaque."""

_METHOD_ERROR = 0.12
"""The relative error of a width from the edge, from the airglow's and the disk's unknown profiles."""


def limb_profile(image: np.ndarray, earth: Earth) -> np.ndarray:
    """Return the mean of an image, (rows, cols), round Earth at each of `HEIGHTS`; NaN if it has no data."""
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


def edge_width(profile: np.ndarray, size: float) -> float:
    """Return the sigma, in pixels, of the blurred step that fits a `limb_profile` best.

    Parameters
    ----------
    size
        Earth's radius in pixels.

    Returns
    -------
    float
        NaN if the profile shows no clear step down at the limb.
    """
    near = np.abs(HEIGHTS) <= min(_WINDOW, _DEEPEST * size)
    height, values = HEIGHTS[near], profile[near]
    if size < _LEAST_SIZE or not np.isfinite(values).all() or not np.ptp(values):
        return np.nan
    values = values / np.ptp(values)
    scaled = height / _TRIAL_SIGMAS[:, None]
    step, spike = special.ndtr(-scaled), np.exp(-0.5 * scaled**2)
    # A step, its shift, a change of slope at it, and a straight line.
    columns = np.broadcast_arrays(step, spike, spike / np.sqrt(2 * np.pi) - scaled * step, height, 1.0)
    design = np.stack(columns, axis=-1)
    amplitudes = np.linalg.solve(design.mT @ design + 1e-9 * np.eye(5), design.mT @ values[:, None])
    misfit = np.sqrt((((design @ amplitudes)[..., 0] - values) ** 2).mean(axis=1))
    best = int(np.argmin(misfit))
    drop, shift = amplitudes[best, :2, 0]
    is_clear = drop > max(_LEAST_DROP, _DROP_OVER_MISFIT * misfit[best]) and abs(shift) < _MOST_SHIFT * drop
    return float(_TRIAL_SIGMAS[best]) if is_clear and best < len(misfit) - 1 else np.nan


def edge_stretch(profile: np.ndarray, size: float, kernel: np.ndarray) -> tuple[float, float]:
    """Compare Earth's edge with a sharp edge seen through a PSF.

    Parameters
    ----------
    profile, size
        As for `edge_width`.
    kernel : (odd, odd)

    Returns
    -------
    stretch, error
        The logarithm of the first's width over the second's, and its error. NaN if the edge is not clear.
    """
    measured = edge_width(profile, size)
    expected = _sharp_edge_width(kernel, min(size, _WINDOW / _DEEPEST))
    softness = 0.5 * (_NATURAL_SOFTNESS * size / measured) ** 2
    return float(np.log(measured / expected)), float(np.hypot(_METHOD_ERROR, softness))


@cached_by_kernel(8)
def _sharp_edge_width(kernel: np.ndarray, size: float) -> float:
    """Return the `edge_width` of a sharp edge that is seen through a kernel."""
    spread = line_spread(kernel)
    heights = _STEP * (np.arange(len(spread)) - len(spread) // 2 + 0.5)
    width = edge_width(np.interp(HEIGHTS, heights, 1 - np.cumsum(spread)), size)
    # If it is too wide for the window, it is that of a Gaussian with the same peak.
    return width if np.isfinite(width) else _STEP / (np.sqrt(2 * np.pi) * spread.max())


def core_width_from_edge(profile: np.ndarray, size: float, reach: int) -> tuple[float, float]:
    """Return the full width in pixels of the Voigt PSF that gives Earth's edge, and its relative error.

    Both are NaN if the edge is not clear. The arguments are as for `edge_width` and `voigt_kernel`.
    """
    width, error = 3.0, np.nan
    for _ in range(3):
        stretch, error = edge_stretch(profile, size, voigt_kernel(width, reach))
        if np.isnan(width := width * float(np.exp(stretch))):
            break
    return width, error


@cached_by_kernel(32)
def line_spread(kernel: np.ndarray) -> np.ndarray:
    """Return the line-spread function of a kernel, averaged over both axes, at the spacing of `HEIGHTS`."""
    half = max(kernel.shape) // 2 + 1
    mean = sum(np.pad(kernel.sum(axis), half - kernel.shape[1 - axis] // 2) for axis in (0, 1)) / 2
    return _STEP * ndimage.map_coordinates(mean, [np.arange(0, 2 * half + _STEP / 2, _STEP)])


def limb_error(profile: np.ndarray, psf_errors: np.ndarray) -> np.ndarray:
    """Return the systematic error that a deblurred image has near the limb, to first order.

    The edge is taken as straight and as already blurred, which overstates the error far above it.

    Parameters
    ----------
    profile
        The `limb_profile` of the image before deblurring.
    psf_errors : (modes, odd, odd)
        Independent 1-sigma changes of the kernel.

    Returns
    -------
    ndarray
        The 1-sigma error at each of `HEIGHTS`, in the profile's unit.
    """
    changes = [ndimage.convolve1d(profile, line_spread(mode), mode="nearest") for mode in psf_errors]
    return np.linalg.norm(changes, axis=0)
