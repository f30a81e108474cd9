"""Which pixels of an image lie in which bin."""

from functools import cached_property

import numpy as np

from gcicorr.algorithms.common.binning import bin_sizes
from gcicorr.analysis.grid import BinGrid
from gcicorr.geometry.view import View


class BinnedPixels:
    """The usable pixels that lie in a grid, as a flat list, so that a small ring costs little.

    Parameters
    ----------
    usable : (rows, cols) boolean array

    Attributes
    ----------
    index, bins : (pixels,) integer array
        Each pixel's place in the flattened image, and its bin.
    labels : (rows, cols) integer array
        The bin of each pixel of the image; -1 for a pixel in none.
    sizes : (bins,) integer array
        The number of pixels in each bin.
    """

    def __init__(self, view: View, grid: BinGrid, usable: np.ndarray) -> None:
        self.view, self.grid = view, grid
        labels = grid.labels(grid.pixel_radii(view), view.azimuth)
        inside = np.flatnonzero(labels >= 0)
        bins, kept = labels.ravel()[inside].astype(np.intp), usable.ravel()[inside]
        self.index, self.bins = inside[kept], bins[kept]
        self.sizes, self._on_detector = bin_sizes(self.bins, len(grid)), bin_sizes(bins, len(grid))
        labels[~usable] = -1
        self.labels = labels

    def take(self, image: np.ndarray) -> np.ndarray:
        """Return the values (pixels,) that a (rows, cols) image has at these pixels."""
        return image.ravel()[self.index]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each bin's mean of values (pixels,), or of a (rows, cols) image; NaN for an empty bin."""
        totals = np.bincount(self.bins, self.take(values) if values.ndim == 2 else values, len(self.grid))
        return totals / np.where(self.sizes, self.sizes, np.nan)

    @cached_property
    def radius(self) -> np.ndarray:
        """The tangent radius of each pixel, in Earth radii."""
        return self.take(self.view.radius)

    @cached_property
    def azimuth(self) -> np.ndarray:
        """The azimuth of each pixel, in radians."""
        return self.take(self.view.azimuth)

    @cached_property
    def coverage(self) -> np.ndarray:
        """The fraction of each bin that its pixels cover. It is NaN for a bin that falls between pixels."""
        view, grid, sectors = self.view, self.grid, self.grid.sectors
        tangents = grid.edges
        if grid.radius == "tangent":
            tangents = view.distance * np.tan(np.arcsin(np.clip(grid.edges / view.distance, 0, 1)))
        areas = np.pi * np.diff((np.maximum(tangents, 0) * view.pixels_per_radius) ** 2) / sectors
        (x, y), (rows, cols) = view.earth_pixel, view.camera.shape
        # Counting pixels is exact, but only for a ring that the detector holds whole.
        areas[tangents[1:] * view.pixels_per_radius <= min(x + 1, y + 1, cols - x, rows - y)] = 0
        with np.errstate(invalid="ignore"):
            return self.sizes / np.maximum(self._on_detector, np.repeat(areas, sectors))
