"""Putting a PSF on an image's pixel grid, with its core on the middle pixel."""

import numpy as np
from scipy import fft, ndimage

from gcicorr.core.errors import InputError

MAX_OFFSET = 1.5
"""How far a core may lie from the middle of its array, in pixels. No counting convention explains more."""

_CENTRED = 0.02
"""A core this near the middle, in pixels, is left alone: no pointing is known better."""

_ON_PIXEL = 0.25
"""In an array of even size, a core this far from the middle is nearer to a pixel than to a corner."""


def core_offset(kernel: np.ndarray) -> np.ndarray:
    """Return the place of a PSF's core, as SExtractor's windowed centroid (Bertin & Arnouts 1996).

    Parameters
    ----------
    kernel : (rows, cols)

    Returns
    -------
    (2,)
        The offset (y, x) from the middle of the array, in pixels.
    """
    grid = np.indices(kernel.shape, float)
    core = np.clip(kernel - kernel.max() / 4, 0, None)
    centre = (grid * core).sum(axis=(1, 2)) / core.sum()
    window_area = 2 * max(int(np.count_nonzero(core)), 4)  # So wide that the pixels' phase does not matter.
    for _ in range(12):
        distance_squared = ((grid - centre[:, None, None]) ** 2).sum(axis=0)
        weight = np.maximum(kernel, 0) * np.exp(-np.pi * distance_squared / window_area)
        centre = (grid * weight).sum(axis=(1, 2)) / weight.sum()
    return centre - (np.array(kernel.shape) - 1) / 2


def centre_kernel(kernel: np.ndarray, oversampling: float = 1.0) -> np.ndarray:
    """Return a PSF that moves nothing when an image is convolved with it.

    Parameters
    ----------
    kernel : (rows, cols)
    oversampling
        The number of its samples across one pixel of the result.

    Returns
    -------
    (odd, odd)
        With unit sum, and its core on the middle pixel.
    """
    offset = core_offset(kernel)
    if (distance := np.abs(offset).max() / oversampling) > MAX_OFFSET:
        raise InputError(f"the PSF's core is {distance:.1f} pixels from the middle of its array; centre it")
    if oversampling != 1:
        kernel = rebin(kernel, oversampling, offset)
    else:
        for axis in (0, 1):
            kernel = np.moveaxis(_centre_rows(np.moveaxis(kernel, axis, 0), offset[axis]), 0, axis)
    total = kernel.sum()
    return np.ascontiguousarray(kernel if abs(total - 1) < 1e-12 else kernel / total)


def rebin(kernel: np.ndarray, factor: float, offset: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
    """Add up a kernel's light in pixels `factor` times as wide, by interpolating its cumulative sum.

    Parameters
    ----------
    kernel : (..., rows, cols)
    offset
        The place (y, x) that becomes the middle pixel's centre, in old pixels from the array's middle.

    Returns
    -------
    (..., odd, odd)
        With the same sum.
    """
    from scipy.interpolate import CubicSpline

    for axis, shift in zip((-2, -1), offset, strict=True):
        size = kernel.shape[axis]
        half = int(np.ceil(size / factor / 2 - 0.5 - 1e-6))
        edges = size / 2 + shift + factor * (np.arange(-half, half + 2) - 0.5)
        edges[[0, -1]] = 0, size
        cumulative = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        kernel = np.diff(CubicSpline(np.arange(size + 1), cumulative, axis)(edges.clip(0, size)), axis=axis)
    return kernel


def _centre_rows(rows: np.ndarray, offset: float) -> np.ndarray:
    """Return an odd number of rows, with the core on the middle one."""
    if len(rows) % 2 == 0:
        if abs(offset) > _ON_PIXEL:
            rows = np.pad(rows, ((0, 1) if offset > 0 else (1, 0), (0, 0)))
            offset -= np.copysign(0.5, offset)
        else:
            # Cubic interpolation at half a pixel keeps the second moment, which a mean would widen.
            padded = np.pad(rows, ((2, 2), (0, 0)))
            rows = (9 * (padded[1:-2] + padded[2:-1]) - padded[:-3] - padded[3:]) / 16
    if whole := round(offset):
        rows = np.pad(rows, ((0, 2 * whole) if whole > 0 else (-2 * whole, 0), (0, 0)))
    if abs(offset - whole) > _CENTRED:
        # A shift in Fourier space leaves the width as it is.
        spectrum = ndimage.fourier_shift(fft.rfft(rows, axis=0), (whole - offset, 0), len(rows), axis=0)
        rows = fft.irfft(spectrum, len(rows), axis=0)
    return rows
