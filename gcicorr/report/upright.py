"""Images centred on Earth, with dusk to the right and ecliptic north up, whatever the camera's roll."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import block_mean
from gcicorr.core.frame import DQ
from gcicorr.geometry.view import View

_NODES = 17
"""The points on a side that go through the WCS. The cells between them are interpolated."""


class Upright:
    """A square grid whose axes are in Earth radii. Row 0 is the southernmost.

    Parameters
    ----------
    reach
        The distance from Earth to each side. By default it holds the camera's whole field.
    size
        The cells on a side. By default they are as fine as the camera's pixels.
    """

    def __init__(self, view: View, reach: float | None = None, size: int | None = None) -> None:
        self.reach = reach or field_reach(view)
        pixels = 2 * self.reach * view.pixels_per_radius
        self.size = size or int(np.clip(pixels, 2, 2 * max(view.camera.shape)))
        self._block = max(round(pixels / self.size), 1)
        self._box = view.cutout(self.reach * 2**0.5, self._block)
        outermost = self.reach * (1 - 1 / self.size)
        x, y = _pixels(view, np.linspace(-outermost, outermost, _NODES))
        nodes = (np.stack([y - self._box[0].start, x - self._box[1].start]) + 0.5) / self._block - 0.5
        places = np.linspace(0, _NODES - 1, self.size)
        stretch = np.maximum(1 - np.abs(places[:, None] - np.arange(_NODES)), 0)
        self._places = stretch @ np.nan_to_num(nodes, nan=-1) @ stretch.T

    @property
    def cell(self) -> float:
        """The side of a cell, in Earth radii."""
        return 2 * self.reach / self.size

    @cached_property
    def radius(self) -> np.ndarray:
        """The tangent radius of each cell."""
        middles = (np.arange(self.size) + 0.5) * self.cell - self.reach
        return np.hypot(middles, middles[:, None])

    def values(self, image: np.ndarray) -> np.ndarray:
        """Return an image on the grid, (size, size). Pixels finer than the cells are averaged."""
        blocks = block_mean(image[self._box], self._block)
        return ndimage.map_coordinates(blocks, self._places, order=1, cval=np.nan)

    def flags(self, dq: np.ndarray) -> np.ndarray:
        """Return flags on the grid, (size, size). A cell gets every bit of its pixels, so no star is lost."""
        part = dq[self._box]
        padded = np.pad(part, [(0, -length % self._block) for length in part.shape])
        strips = np.bitwise_or.reduce(padded.reshape(-1, self._block, padded.shape[1]), axis=1)
        blocks = np.bitwise_or.reduce(strips.reshape(len(strips), -1, self._block), axis=2)
        return ndimage.map_coordinates(blocks, self._places, order=0, cval=int(DQ.OUTSIDE_FIELD))


def field_reach(view: View) -> float:
    """Return the whole number of Earth radii from the middle of a camera's field to just beyond its side."""
    return float(np.ceil(max(view.camera.shape) / 2 / view.pixels_per_radius))


def _pixels(view: View, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the camera's pixels (x, y) for a square grid of these distances from Earth."""
    across, up = radii[None, :, None] / view.distance, radii[:, None, None] / view.distance
    ahead = np.sqrt(np.maximum(1 - across**2 - up**2, 0))
    return view.camera.pixels(across * view.dusk + up * view.north + ahead * view.nadir)
