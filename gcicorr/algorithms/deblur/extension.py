"""Make an image fit for a Fourier transform: no gaps, and no step where its edges meet."""

import numpy as np

from gcicorr.algorithms.common import filters
from gcicorr.algorithms.common.background import Earth, radial_profile

_MIN_BORDER = 12
"""The pixels added on each side even for a small PSF, since its inverse reaches farther than it does."""


def padded_shape(shape: tuple[int, ...], psf: np.ndarray) -> tuple[int, int]:
    """Return the shape of a grid on which the PSF's wings do not wrap from one edge to the other."""
    return filters.fast_shape(shape, 2 * max(max(psf.shape) // 2, _MIN_BORDER))


def extend_image(image: np.ndarray, shape: tuple[int, int], earth: Earth | None) -> np.ndarray:
    """Return the image in the corner of a periodic grid of `shape`, with its NaN pixels filled.

    A step at a hole or at the field's edge would ring. Gaps get the radial profile about Earth, plus a
    smooth continuation of what the profile leaves.
    """
    rows, cols = image.shape
    if earth is None:
        smooth = np.zeros(shape, np.float32)
    else:
        smooth = _bridge_edges(radial_profile(image, earth)(earth.radius), shape)
    rest = image - smooth[:rows, :cols]
    coarse = filters.continue_smoothly(filters.block_mean(rest, 2))
    smooth += filters.enlarge(_bridge_edges(coarse, (shape[0] // 2, shape[1] // 2)), 2, shape)
    np.copyto(smooth[:rows, :cols], image, where=np.isfinite(image))
    return smooth


def _bridge_edges(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Pad with a ramp from the last row and column back to the first, level for a quarter at each end."""
    canvas = np.empty(shape, np.float32)
    rows, cols = image.shape
    canvas[:rows, :cols] = image
    for lines, count in ((canvas[:, :cols], rows), (canvas.T, cols)):
        ramp = filters.smoothstep(np.linspace(-0.5, 1.5, len(lines) - count, dtype=np.float32))[:, None]
        lines[count:] = lines[count - 1] + (lines[0] - lines[count - 1]) * ramp
    return canvas
