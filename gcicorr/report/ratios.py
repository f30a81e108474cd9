"""An image over its radial mean, or over another image. Storms and asymmetries of a few percent show so."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.binning import bin_means
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.core.frame import DQ, Frame
from gcicorr.report.upright import Upright

RELIABLE_FROM = {"NFI": 1.04, "WFI": 2.0}
"""The tangent radius within which a PSF only 2% too narrow leaves too much of the disk's light."""

RATIO_SIZE = 256
"""The maximum number of cells on a side of a ratio. Finer ones would hold only more noise."""

_RING_WIDTH = 0.03
"""The width of a ring over its radius. A profile that falls as r^-3 is then averaged to within 0.05%."""

_SMOOTHING = 1.2
"""The sigma, in cells, of the Gaussian that ratios are smoothed with. It cuts white noise four times."""

_MIN_SIGNAL = 0.5
"""A ring's mean over the scatter of its cells, below which a ratio to it would show only noise."""


def reliable_values(frame: Frame) -> np.ndarray:
    """Return an image (rows, cols) with NaN where it is flagged UNRELIABLE."""
    return np.where(frame.has(DQ.UNRELIABLE), np.float32(np.nan), frame.data)


def radial_mean(
    values: np.ndarray, radius: np.ndarray, pixel: float, *, at: np.ndarray, min_signal: float = 0.0
) -> np.ndarray:
    """Return the mean over azimuth, interpolated between rings as a power law.

    Parameters
    ----------
    values, radius : (rows, cols) arrays
        The image, with NaN where it is not to be used, and each pixel's tangent radius.
    pixel
        The size of a pixel in Earth radii. No ring is narrower.
    at : array
        The radii to return the mean at.
    min_signal
        The smallest mean of a ring, over the standard deviation of its pixels.

    Returns
    -------
    array like `at`
        NaN outside the rings, and beside a ring that is too faint.
    """
    known = np.isfinite(values)
    if not known.any():
        return np.full(np.shape(at), np.nan)
    values, radius = values[known].astype(float), radius[known]
    # The hyperbolic sine makes rings a pixel wide near Earth, and a fraction of their radius far out.
    knee = pixel / _RING_WIDTH
    grid = PolarGrid(
        knee * np.sinh(np.arange(0, np.arcsinh(radius.max() / knee) + 2 * _RING_WIDTH, _RING_WIDTH))
    )
    rings = grid.labels(radius, np.zeros_like(radius))
    moments = np.array([bin_means(part, rings, len(grid)) for part in (radius, values, values**2)])
    radii, means, squares = moments[:, np.isfinite(moments[0])]
    scatter = np.sqrt(np.maximum(squares - means**2, 0))
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(means > min_signal * scatter, means, np.nan))
        return np.exp(np.interp(np.log(at), np.log(radii), logs, left=np.nan, right=np.nan))


def excess(
    values: np.ndarray, grid: Upright, channel: str | None, over: np.ndarray | None = None
) -> np.ndarray:
    """Return by how many percent an upright image exceeds its own radial mean, or the image `over`.

    Returns
    -------
    (size, size) array
        Smoothed a little. NaN where either image is, where it is unreliable, and where it is too faint.
    """
    base = values if over is None else over
    usable = np.isfinite(values + base) & (grid.radius >= RELIABLE_FROM.get(channel or "", 1))
    profile = radial_mean(
        np.where(usable, base, np.nan), grid.radius, grid.cell, at=grid.radius, min_signal=_MIN_SIGNAL
    )
    usable &= np.isfinite(profile)

    def smoothed(image: np.ndarray) -> np.ndarray:
        # The steep profile is taken out first, so that smoothing moves no light outwards.
        return ndimage.gaussian_filter(np.where(usable, image / profile, 0), _SMOOTHING)

    above, below = smoothed(values), smoothed(profile if over is None else over)
    return 100 * (np.divide(above, below, out=np.full(above.shape, np.nan), where=usable & (below > 0)) - 1)
