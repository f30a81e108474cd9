"""The error that deblurring with an imperfect PSF leaves above Earth's limb."""

import numpy as np

_HEIGHTS = 0.5 * 2.0 ** np.arange(10)
"""The heights above the limb, in pixels, at which the error is tabulated."""


def limb_errors(pixels_per_radius: float, limb_light: float) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the light of the disk that is left in the exosphere, by someone else's deblurring.

    A Voigt PSF has Lorentzian wings, which carry a fraction of an edge's light to a height h that falls as
    1 / h. An error of the PSF leaves a part of that.

    Parameters
    ----------
    pixels_per_radius
        The size of Earth's radius in the image.
    limb_light
        The relative error one pixel above the limb.

    Returns
    -------
    radii, errors : ndarray, shape (10,)
        Tangent radii in Earth radii, and the relative 1-sigma error at each.
    """
    return 1 + _HEIGHTS / pixels_per_radius, limb_light / _HEIGHTS
