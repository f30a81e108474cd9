"""The light that the PSF's wings carry out of a masked source."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, radial_profile
from gcicorr.algorithms.common.boxes import Box, widened
from gcicorr.algorithms.common.filters import convolve
from gcicorr.algorithms.holes.surface import LEAST_MARGIN, base_in, fit_surface

_ITERATIONS = 3
"""Each leaves the share of the error that the wings hold, about a tenth."""


def spilled_light(
    image: np.ndarray, sigma: np.ndarray, body: np.ndarray, psf: np.ndarray, *, earth: Earth | None = None
) -> tuple[Box, np.ndarray]:
    """Return a box round a body, and in it the body's blurred light, in the image's unit.

    `image`, `sigma` and the mask `body` are (rows, cols). The body is what stands above a smooth surface.
    """
    box = widened(ndimage.find_objects(body.view(np.uint8))[0], max(psf.shape) // 2 + LEAST_MARGIN)
    inside, patch = body[box], image[box]
    base = base_in(box, radial_profile(image, earth) if earth else None, earth)
    excess = np.zeros(patch.shape, np.float32)
    if fit := fit_surface(np.where(inside, np.nan, patch), sigma[box], inside, base):
        excess[inside] = np.nan_to_num(patch[inside] - fit.values[inside])
    return box, wing_light(excess, inside, psf)


def wing_light(excess: np.ndarray, inside: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Return the whole image of a source, of which `excess` is the part `inside` a mask, and zero outside.

    All are (rows, cols). That part is itself blurred, and has lost the light of the wings.
    Van Cittert's iteration puts it back.
    """
    source = excess.copy()
    for _ in range(_ITERATIONS):
        source += np.where(inside, excess - convolve(source, psf), 0)
    return convolve(source, psf)
