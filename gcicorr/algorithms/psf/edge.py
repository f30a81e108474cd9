"""How blurred Earth's limb should seem through a PSF, and the PSF's width from that blur."""

import numpy as np
from astropy.stats import gaussian_fwhm_to_sigma, gaussian_sigma_to_fwhm

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.common.filters import convolve
from gcicorr.algorithms.pointing.limb import fit_limb
from gcicorr.algorithms.psf.shape import measure_shape
from gcicorr.algorithms.scene.limb import disk_coverage
from gcicorr.priors.instrument import InstrumentPriors

_SIZES = np.array([4.0, 5.5, 7.0, 10.0, 18.0, 36.0])
"""The radii of Earth, in pixels, that are drawn. The result changes little between them, and not beyond."""

_MAX_SIGMA = 3.0
"""The sigma, in pixels, beyond which a blur is too wide for the limb's fit."""

_DISK_CONTRAST, _NOISE = 3.0, 0.01
"""The disk, and the noise that weights the fit, over the exosphere at the limb."""

_PIXEL_VARIANCE = 1 / 12
"""The blur, in square pixels, that drawing the disk adds. A PSF holds its pixel already."""


def expected_blur(kernel: np.ndarray, size: float) -> float:
    """Fit the limb of a sharp Earth, of radius `size` pixels, that is seen through a kernel.

    The fit takes the core for a Gaussian, so for another shape its result is not simply the kernel's width.

    Returns
    -------
    float
        What `LimbFit.blur` should be, in pixels.
    """
    return _fitted_blur(kernel, float(_SIZES[np.argmin(np.abs(np.log(_SIZES / size)))]))


def width_from_limb(
    width: float, error: float, size: float, kernel: np.ndarray | None, priors: InstrumentPriors
) -> tuple[float, float]:
    """Turn the blur of Earth's limb into the width of the PSF.

    Parameters
    ----------
    width, error
        The full width of the limb's blur in pixels, and its relative error.
    size
        Earth's radius in pixels.
    kernel : (odd, odd) or None
        A PSF of about the right shape, which says how such a PSF shows in the limb.

    Returns
    -------
    width, error : float
        The core's full width in pixels, and its relative error, which allows for a limb that is itself soft.
    """
    if kernel is not None:
        width *= measure_shape(kernel).width / (gaussian_sigma_to_fwhm * expected_blur(kernel, size))
    softness = (gaussian_sigma_to_fwhm * priors.limb_softness * size / width) ** 2 / 2
    return float(width), float(np.linalg.norm([error, 2 * priors.limb_blur_error, softness]))


@cached_by_kernel(8)
def _fitted_blur(kernel: np.ndarray, size: float) -> float:
    if (sigma := gaussian_fwhm_to_sigma * measure_shape(kernel).width) > _MAX_SIGMA:
        return float(sigma)
    half = int(size) + 30
    radius = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]) / size
    image = convolve(_DISK_CONTRAST * disk_coverage(radius, size) + 1 / np.maximum(radius, 1), kernel)
    found = fit_limb(image, np.full_like(image, _NOISE), half, half, size, np.array([0.0, 0.0, 1.0]))
    return float(np.sqrt(found.blur**2 - _PIXEL_VARIANCE) if found else sigma)
