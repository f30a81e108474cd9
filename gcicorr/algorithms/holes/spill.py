"""The light that the PSF's wings carry out of a masked source."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, radial_profile
from gcicorr.algorithms.common.boxes import Box, widened
from gcicorr.algorithms.common.filters import convolve, dilate
from gcicorr.algorithms.holes.surface import MIN_MARGIN, Surfaces, fit_surfaces

_ITERATIONS = 3
"""Each leaves the fraction of the error that the wings hold, about a tenth."""

_GLARE_RING, _GLARE_SKY = 8, 28
"""How far from a body's mask, in pixels, its glare is measured, and the sky beyond that is fitted."""


class Glare(NamedTuple):
    """The light round a mask that the scene does not explain.

    Attributes
    ----------
    fraction, error
        Its mean and the error of that, over the scene's light.
    pixels : (rows, cols) bool array
        The pixels that it may reach.
    """

    fraction: float
    error: float
    pixels: np.ndarray


def spilled_light(
    image: np.ndarray, sigma: np.ndarray, body: np.ndarray, psf: np.ndarray, *, earth: Earth | None = None
) -> tuple[Box, np.ndarray]:
    """Return a box round a body, and in it the body's blurred light, in the image's unit.

    `image`, `sigma` and the mask `body` are (rows, cols). The body is what stands above a smooth surface.
    """
    box = widened(ndimage.find_objects(body.view(np.uint8))[0], max(psf.shape) // 2 + MIN_MARGIN)
    inside = body[box]
    surface = _surface(image, sigma, box, inside, inside, earth).values[0]
    excess = np.where(inside, np.nan_to_num(image[box] - surface), 0).astype(np.float32)
    return box, wing_light(excess, inside, psf)


def measure_glare(
    image: np.ndarray, sigma: np.ndarray, body: np.ndarray, *, earth: Earth | None = None, area: float = 1.0
) -> Glare | None:
    """Compare the pixels next to a body's mask with a smooth surface through those farther out.

    The arguments are as in `spilled_light`, and `area` is the sum of the noise's correlation over all lags.

    Returns
    -------
    Glare or None
        None if there are no such pixels, or no light in the scene.
    """
    box = widened(ndimage.find_objects(body.view(np.uint8))[0], _GLARE_SKY)
    near, patch = dilate(body[box], _GLARE_RING), image[box]
    ring = near & ~body[box] & np.isfinite(patch)
    if not ring.any():
        return None
    fit = _surface(image, sigma, box, near, ring, earth, area)
    if not (scene := float(fit.values[0, ring].mean())) > 0:
        return None
    error = np.hypot(fit.errors.mean(), fit.noise[0] * (area / ring.sum()) ** 0.5)
    pixels = np.zeros(image.shape, bool)
    pixels[box] = dilate(near, _GLARE_RING)
    return Glare(float(patch[ring].mean()) / scene - 1, float(error) / scene, pixels)


def wing_light(excess: np.ndarray, inside: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Return the whole image of a source, of which `excess` is the part `inside` a mask, and zero outside.

    All are (rows, cols). That part is itself blurred, and has lost the light of the wings.
    Van Cittert's iteration puts it back.
    """
    source = excess.copy()
    for _ in range(_ITERATIONS):
        source += np.where(inside, excess - convolve(source, psf), 0)
    return convolve(source, psf)


def _surface(
    image: np.ndarray,
    sigma: np.ndarray,
    box: Box,
    ignored: np.ndarray,
    wanted: np.ndarray,
    earth: Earth | None,
    area: float = 1.0,
) -> Surfaces:
    """Fit one smooth surface to a box of an image. The masks have the box's shape."""
    base = radial_profile(image, earth)(earth.radius[box]) if earth else np.zeros(wanted.shape)
    patch = np.where(ignored, np.nan, image[box])
    return fit_surfaces(patch[None], sigma[box][None], wanted[None], base[None], area)
