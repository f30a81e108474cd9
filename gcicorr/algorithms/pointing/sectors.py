"""Earth's limb as mean radial profiles, one for each sector round it."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import box_mean
from gcicorr.algorithms.scene.cells import PolarGrid

REACH = 6.0
"""The pixels on either side of the limb that are sampled: three sigma of the widest likely PSF."""

_DEEPEST = 0.6
"""The depth, in its radii, to which a small Earth is sampled. Deeper, a sector is under a pixel wide."""

_SECTORS, _SECTOR_PIXELS = (12, 32), 4.0
"""The minimum and maximum number of sectors, and the arc in pixels that one has between those limits."""

_SPOKES = (3, 12)
"""The minimum and maximum number of spokes in a sector. Between those limits they are a pixel apart."""


class Sectors:
    """An image's profiles across a circle whose centre and radius may still change by a few pixels.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where unusable, and their noise.
    x, y, radius
        The circle, roughly, in pixels.

    Attributes
    ----------
    angles : (sectors, spokes) array
        In radians from +x towards +y.
    heights : (heights,) array
        The pixels above the circle at which each spoke is sampled.
    """

    def __init__(self, image: np.ndarray, sigma: np.ndarray, x: float, y: float, radius: float) -> None:
        count = int(np.clip(2 * np.pi * radius / _SECTOR_PIXELS, *_SECTORS))
        arc = 2 * np.pi * radius / count
        spokes = int(np.clip(np.ceil(arc), *_SPOKES))
        self.heights = np.arange(-np.floor(min(REACH, _DEEPEST * radius)), REACH + 1)
        # A cell is a pixel high, so it is sampled along spokes, which follow a shift of a fraction of that.
        edges = 1 + np.append(self.heights - 0.5, REACH + 0.5) / radius
        self.angles = PolarGrid(edges, count).spokes(spokes)
        reach = radius + 2 * REACH
        self._top, self._left = max(int(y - reach), 0), max(int(x - reach), 0)
        box = np.s_[self._top : int(y + reach) + 1, self._left : int(x + reach) + 1]
        pixels, noise = image[box], sigma[box] / np.float32(np.sqrt(min(arc, spokes)))
        if (gaps := np.isnan(pixels)).any():
            # A lone bad pixel takes its neighbours' mean. A wider gap spoils the samples that touch it.
            is_wide = ndimage.maximum_filter(box_mean(gaps.astype(np.float32), 3) > 0.5, 3)
            pixels, noise = (np.where(gaps, box_mean(plane, 3), plane) for plane in (pixels, noise))
            noise[is_wide] = np.inf
        self._spline = ndimage.spline_filter(pixels, mode="nearest", output=np.float32)
        self._noise = noise

    def sample(self, x: float, y: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and their noise, both (sectors, heights). In a gap they are 0 and infinite."""
        circles, angles = (radius + self.heights)[:, None], self.angles[:, None]
        places = [y - self._top + circles * np.sin(angles), x - self._left + circles * np.cos(angles)]
        values = ndimage.map_coordinates(self._spline, places, float, mode="nearest", prefilter=False)
        noise = ndimage.map_coordinates(self._noise, places, float, order=0, cval=np.inf).mean(axis=2)
        return np.where(np.isfinite(noise), values.mean(axis=2), 0), noise
