"""Fill thousands of small holes with the smooth scene round them.

`gcicorr.algorithms.holes.fill.fill_holes` fits each hole and carries waves across it, because deblurring
would spread its errors. Nothing follows here, and that takes 2 s for an NFI frame of L1C against 0.03 s.
"""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, radial_profile
from gcicorr.algorithms.common.filters import block_mean, continue_smoothly

_BLOCK = 8
"""The side in pixels of the blocks whose means are interpolated."""

_SCENE_ERROR = 0.15
"""What the blocks miss of the scene, over the noise of a pixel."""


def fill_smoothly(
    image: np.ndarray, sigma: np.ndarray, holes: np.ndarray, earth: Earth | None, *, area: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate missing pixels as the radial profile, plus the local mean of what that leaves.

    Parameters
    ----------
    image, sigma : (rows, cols) array
        The pixels and their noise, in one unit. Both are NaN in the holes.
    holes : (rows, cols) bool array
    area
        The sum of the noise's correlation over all lags.

    Returns
    -------
    values, errors : (n,) array
        For the pixels of `holes`, in order.
    """
    profile = np.zeros_like(image) if earth is None else radial_profile(image, earth)(earth.radius)
    places = (np.array(np.divmod(np.flatnonzero(holes), image.shape[1])) + 0.5) / _BLOCK - 0.5
    local, noise = (
        ndimage.map_coordinates(continue_smoothly(blocks), places, order=1, mode="nearest")
        for blocks in (block_mean(image - profile, _BLOCK, min_fraction=0.3), block_mean(sigma, _BLOCK))
    )
    return profile[holes] + local, noise * np.sqrt(area / _BLOCK**2 + _SCENE_ERROR**2)
