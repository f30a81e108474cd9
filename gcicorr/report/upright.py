"""Images centred on Earth, with dusk to the right and ecliptic north up, whatever the camera's roll."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.filters import block_mean
from gcicorr.frame import DQ
from gcicorr.geometry.view import View


class Upright:
    """A square raster whose axes are in Earth radii. Row 0 is the southernmost.

    Parameters
    ----------
    reach
        The distance from Earth to each side. By default it holds the camera's whole field.
    size
        The cells on a side. By default they are as fine as the camera's pixels.
    """

    def __init__(self, view: View, reach: float | None = None, size: int | None = None) -> None:
        self.reach = reach or float(np.ceil(max(view.camera.shape) / 2 / view.pixels_per_radius))
        pixels = 2 * self.reach * view.pixels_per_radius
        self.size = size or int(np.clip(pixels, 2, 2 * max(view.camera.shape)))
        self._block = max(round(pixels / self.size), 1)
        self._box = view.cutout(self.reach * 2**0.5, self._block)
        steps = ((np.arange(self.size) + 0.5) * 2 / self.size - 1) * self.reach / view.distance
        across, up = steps[None, :, None], steps[:, None, None]
        ahead = np.sqrt(np.maximum(1 - across**2 - up**2, 0))
        x, y = view.camera.pixels(across * view.dusk + up * view.north + ahead * view.nadir)
        inside_box = np.stack([y - self._box[0].start, x - self._box[1].start])
        self._places = np.nan_to_num((inside_box + 0.5) / self._block - 0.5, nan=-1)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges."""
        return -self.reach, self.reach, -self.reach, self.reach

    def values(self, image: np.ndarray) -> np.ndarray:
        """Resample an image. Pixels finer than the cells are averaged."""
        blocks = block_mean(image[self._box], self._block)
        return ndimage.map_coordinates(blocks, self._places, order=1, cval=np.nan)

    def flags(self, dq: np.ndarray) -> np.ndarray:
        """Resample flags. A cell gets every bit of its pixels, so that no star is lost."""
        part = dq[self._box]
        padded = np.pad(part, [(0, -length % self._block) for length in part.shape])
        strips = np.bitwise_or.reduce(padded.reshape(-1, self._block, padded.shape[1]), axis=1)
        blocks = np.bitwise_or.reduce(strips.reshape(len(strips), -1, self._block), axis=2)
        return ndimage.map_coordinates(blocks, self._places, order=0, cval=int(DQ.OUTSIDE_FIELD))
