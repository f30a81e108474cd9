"""Find stars as outliers in curvilinear regions."""

import numpy as np
from scipy import ndimage


def find_stars(
    image: np.ndarray,
    *,
    centre: tuple[float, float],
    psf_width: float,
    radial_zones: int = 10,
    angular_slices: int = 12,
    threshold: float = 25.0,
    iterations: int = 5,
) -> np.ndarray:
    r"""Return the pixels that stars spoil, as a boolean mask of shape (rows, cols).

    A pixel :math:`y` belongs to a star if, over the unmasked pixels of its region,

    .. math:: \max(y - \mathrm{median}, 0)^2 / \mathrm{variance} > \mathrm{threshold}.

    Each pass masks such pixels and their surroundings, which lowers the variance for the next pass.

    Parameters
    ----------
    image
        NaN pixels are ignored, and never flagged.
    centre
        The pixel (x, y) that the regions surround. It may lie off the image.
    psf_width
        The radius, in pixels, of the circle masked round each detection.
    radial_zones, angular_slices
        The numbers of equally wide rings and of equal sectors.
    iterations
        The maximum number of passes. The search ends sooner if a pass finds nothing.
    """
    valid = np.isfinite(image)
    stars = np.zeros(image.shape, bool)
    if not valid.any():
        return stars
    regions = _regions(valid, centre, radial_zones, angular_slices)
    values = image.astype(float).ravel()
    for _ in range(iterations):
        regions = [pixels[~stars.flat[pixels]] for pixels in regions]
        found = np.concatenate([pixels[_outliers(values[pixels], threshold)] for pixels in regions])
        if not found.size:
            break
        stars |= _circles(found, image.shape, psf_width)
    return stars & valid


def _regions(valid: np.ndarray, centre: tuple[float, float], zones: int, slices: int) -> list[np.ndarray]:
    """Return the flat indices of the valid pixels in each region."""
    y, x = np.nonzero(valid)
    dx, dy = x - centre[0], y - centre[1]
    radius = np.hypot(dx, dy)
    zone = np.digitize(radius, np.linspace(radius.min(), radius.max(), zones + 1)[1:-1])
    sector = np.floor(np.arctan2(dy, dx) / (2 * np.pi) * slices).astype(int) % slices
    region = zone * slices + sector
    pixels = np.flatnonzero(valid)[np.argsort(region, kind="stable")]
    return np.split(pixels, np.cumsum(np.bincount(region))[:-1])


def _outliers(values: np.ndarray, threshold: float) -> np.ndarray:
    if not values.size:
        return np.zeros(0, bool)
    residual = values - np.median(values)
    return np.maximum(residual, 0) ** 2 > threshold * residual.var()


def _circles(pixels: np.ndarray, shape: tuple[int, ...], radius: float) -> np.ndarray:
    """Return a mask of everything within `radius` of the pixels with these flat indices."""
    points = np.zeros(shape, bool)
    points.flat[pixels] = True
    offsets = np.arange(-int(radius), int(radius) + 1)
    return ndimage.binary_dilation(points, np.hypot(offsets, offsets[:, None]) <= radius)
