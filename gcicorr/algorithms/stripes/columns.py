"""The detector's columns and halves on an image that registration has turned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PHASES = 4
"""The parts into which a pixel is divided across the stripes. A resampled stripe is smooth on that scale."""


@dataclass(frozen=True)
class Columns:
    """Lines within 45 degrees of the y axis, which a shear of whole pixels makes nearly upright.

    Each row is only moved, so nothing is interpolated. What is left of its shift is its *phase*.

    Attributes
    ----------
    shape
        The image's (rows, cols).
    slope
        The tangent of the angle of the detector's rows, from +x towards +y.
    boundary
        The pixels in y from the image's centre to the line between the detector's halves.
    """

    shape: tuple[int, ...]
    slope: float
    boundary: float = 0.0

    @cached_property
    def margin(self) -> int:
        """The columns that shearing adds on either side."""
        return int(abs(self.slope) * self.shape[0] / 2) + 2

    @property
    def width(self) -> int:
        """The number of columns of the sheared image."""
        return self.shape[1] + 2 * self.margin

    @cached_property
    def phases(self) -> np.ndarray:
        """The phase of each row, from 0 to `PHASES` - 1."""
        return self._shifts % PHASES

    def shear(self, image: np.ndarray) -> np.ndarray:
        """Return an image with upright stripes, as (rows, width), and zero where it has no pixel."""
        sheared = np.zeros((self.shape[0], self.width), image.dtype)
        windows = sliding_window_view(sheared, self.shape[1], axis=1, writeable=True)
        windows[np.arange(len(image)), self._shifts // PHASES] = image
        return sheared

    def strip(self, image: np.ndarray, start: int, width: int) -> np.ndarray:
        """Return `width` columns of `shear`, from `start` on, as (rows, width)."""
        first = start - self._shifts // PHASES
        if first.min() < 0 or first.max() + width > self.shape[1]:
            return self.shear(image)[:, start : start + width]
        return sliding_window_view(image, width, axis=1)[np.arange(len(image)), first]

    def image_x(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return the image's x for places in the sheared image."""
        return column - self.margin - self.slope * (row - (self.shape[0] - 1) / 2)

    def heights(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return how far in y places in the sheared image lie above the boundary. The arrays broadcast."""
        row = row.astype(np.float32) - (self.shape[0] - 1) / 2
        across = (self.slope * (column - (self.width - 1) / 2) + self.boundary).astype(np.float32)
        return row * np.float32(1 + self.slope**2) - across

    def sums(self, sheared: np.ndarray, rows: np.ndarray | bool = True) -> np.ndarray:
        """Return the sum along each stripe over some rows, as (columns x PHASES,), lightly smoothed."""
        return _smoothed((self._by_phase * rows) @ sheared)

    def half_sums(self, sheared: np.ndarray) -> np.ndarray:
        """Return `sums` for the lower and the upper half, as (2, width x PHASES)."""
        row, column = np.arange(len(sheared))[:, None], np.arange(self.width)
        is_upper = self.heights(row, column[[0, -1]]) > 0
        mixed = np.flatnonzero(is_upper[:, 0] != is_upper[:, 1])  # The rows that the boundary crosses.
        upper_part = sheared[mixed] * (self.heights(row[mixed], column) > 0)
        crossing = self._by_phase[:, mixed] @ upper_part
        # One product serves both halves, so the image is read once.
        above = is_upper[:, 0] & is_upper[:, 1]
        lower, upper = np.split(np.vstack([self._by_phase * ~above, self._by_phase * above]) @ sheared, 2)
        return np.stack([_smoothed(lower - crossing), _smoothed(upper + crossing)])

    def paint(self, profiles: np.ndarray) -> np.ndarray:
        """Return the (rows, cols) image of the two halves' profiles, which are (2, width x PHASES)."""
        by_phase = np.ascontiguousarray(profiles.reshape(2, -1, PHASES).swapaxes(1, 2), np.float32)
        windows = sliding_window_view(by_phase, self.shape[1], axis=2)
        y, x = (np.arange(size, dtype=np.float32) - (size - 1) / 2 for size in self.shape)
        boundary = np.float32(self.slope) * x + np.float32(self.boundary)
        starts = self._shifts // PHASES
        image = windows[(y > boundary.max()).astype(int), self.phases, starts]
        mixed = np.flatnonzero((y > boundary.min() - 0.5) & (y < boundary.max() + 0.5))
        lower, upper = windows[:, self.phases[mixed], starts[mixed]]
        image[mixed] = lower + (upper - lower) * np.clip(y[mixed, None] - boundary + 0.5, 0, 1)
        return image

    @cached_property
    def _by_phase(self) -> np.ndarray:
        """The matrix, (PHASES, rows), that adds up the rows of each phase."""
        return (self.phases == np.arange(PHASES)[:, None]).astype(np.float32)

    @cached_property
    def _shifts(self) -> np.ndarray:
        """How far each row moves, in units of 1 / PHASES of a pixel."""
        rows = np.arange(self.shape[0]) - (self.shape[0] - 1) / 2
        return np.rint(PHASES * (self.margin + self.slope * rows)).astype(int)


def _smoothed(sums: np.ndarray) -> np.ndarray:
    """Interleave sums of shape (PHASES, columns), and let each take half of its neighbours'."""
    return np.convolve(sums.T.ravel().astype(float), [0.5, 1, 0.5], "same")
