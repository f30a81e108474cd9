"""How coarsely a compressed product stores its numbers: always far below the noise.

Rounding to a step q adds an error of q / sqrt(12), with no bias, since the noise dithers it (Pence, White
and Seaman 2010, PASP 122, 1065).
"""

import numpy as np
from scipy import ndimage

IMAGE_STEP = 1 / 8
"""In units of a pixel's sigma. It adds 3.6% of sigma in quadrature, which raises the noise by 0.07%."""

SMOOTH_STEP = 1 / 64
"""The same for the uncertainty and the layers. They are smooth, so their rounding does not average out."""

_GRID_SPACINGS = (16, 8, 4)  # In pixels. A finer grid of floats is larger than the rounded layer.
_QUIETEST_PERCENT = 1
_WORST_CASE = 4
"""How much quieter than the quietest percent a pixel may be before it sets the step itself."""


def noise_floor(sigma: np.ndarray | None) -> float | None:
    """Return the sigma that sets one step for a whole image, or None if the noise is not known.

    At least 99% of the pixels are noisier, and none is more than four times quieter.
    """
    if sigma is None or not (known := sigma[np.isfinite(sigma) & (sigma > 0)]).size:
        return None
    return float(min(np.percentile(known, _QUIETEST_PERCENT), _WORST_CASE * known.min()))


def round_bits(values: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """Return float32 values rounded to the power of two at or below `step`, so that their low bits are zero.

    Where `step` is not a positive number, the value is kept exactly.
    """
    with np.errstate(all="ignore"):
        power = np.exp2(np.floor(np.log2(step, dtype=np.float32)))
        rounded = np.rint(values / power) * power
    return np.where(np.isfinite(rounded), rounded, values).astype(np.float32, copy=False)


def coarsen(layer: np.ndarray, tolerance: float) -> np.ndarray | None:
    """Return the coarsest grid from which `expand` restores a layer within `tolerance`, or None.

    The grid's corners are those of the layer, and its nodes are evenly spaced between them.
    """
    if not np.isfinite(layer).all():
        return None
    for spacing in _GRID_SPACINGS:
        grid = expand(layer, tuple(-(-(size - 1) // spacing) + 1 for size in layer.shape))
        if np.abs(expand(grid, layer.shape) - layer).max() <= tolerance:
            return grid
    return None


def expand(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a grid interpolated bilinearly to `shape` (rows, cols), corner to corner, as float32."""
    factors = [wanted / size for wanted, size in zip(shape, grid.shape, strict=True)]
    return ndimage.zoom(grid, factors, output=np.float32, order=1, mode="nearest")
