"""An image reduced to a few hundred cells of radius and azimuth, which are the same in either channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gcicorr.algorithms.common.filters import block_mean, block_sum
from gcicorr.algorithms.scene.cells import PolarGrid

GRID = PolarGrid.geometric(3.0, 1.1, rings=30, sectors=16)
"""Rings 10% apart, out to WFI's corners at 52 Earth radii. Inside 3, WFI holds light from Earth's disk. There
are four sectors to a period of the finest asymmetry that is fitted."""

_BLOCKS_PER_RADIUS = 16
"""Pixels are first averaged in blocks, about this many to an Earth radius. That makes NFI 10 times faster."""

_MIN_COVERAGE = 0.25
"""The fraction of a cell's area that must be data."""


@dataclass(frozen=True)
class PolarCells:
    """One image's cells. The first four attributes have shape (rings, sectors), and are NaN without data.

    Attributes
    ----------
    mean, variance
        The mean radiance in Rayleigh, and the variance of that mean.
    radius, azimuth
        The mean place of the pixels used, in Earth radii and radians.
    axes : (3, 3) array
        The ICRS unit vectors towards dusk, towards ecliptic north and from the spacecraft to Earth.
    distance, pixels_per_radius
        The spacecraft's distance in Earth radii, and the size of Earth's radius in the image.
    """

    mean: np.ndarray
    variance: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    axes: np.ndarray
    distance: float
    pixels_per_radius: float

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Make the cells again from their attributes, as a calibration stored them."""
        sizes = {name: float(arrays[name]) for name in ("distance", "pixels_per_radius")}
        return cls(**{**arrays, **sizes})

    @cached_property
    def directions(self) -> np.ndarray:
        """The line of sight of each cell, as ICRS unit vectors of shape (rings, sectors, 3)."""
        sine = self.radius / self.distance
        local = sine * np.cos(self.azimuth), sine * np.sin(self.azimuth), np.sqrt(1 - sine**2)
        return np.stack(local, axis=-1) @ self.axes


def average_in_cells(
    image: np.ndarray, sigma: np.ndarray, across: np.ndarray, up: np.ndarray, pixels_per_radius: float
) -> np.ndarray:
    """Average an image in the cells of `GRID`.

    Parameters
    ----------
    image, sigma : (rows, cols) array
        The pixels and their noise, which is taken to be white. NaN pixels are ignored.
    across, up : (rows, cols) array
        Each pixel's tangent point, in Earth radii towards dusk and towards north.
    pixels_per_radius
        The size of Earth's radius in the image.

    Returns
    -------
    (4, rings, sectors) array
        The `mean`, `variance`, `radius` and `azimuth` of `PolarCells`.
    """
    block = max(int(pixels_per_radius / _BLOCKS_PER_RADIUS), 1)
    rows, cols = (size - size % block for size in image.shape)
    middles = np.s_[block // 2 : rows : block, block // 2 : cols : block]
    image = block_mean(image[:rows, :cols], block, min_fraction=0.5)
    across, up = (block_sum(plane[:rows, :cols], block) / block**2 for plane in (across, up))
    cells = GRID.average(image, sigma[middles] / block, np.hypot(across, up), np.arctan2(up, across))
    is_covered = cells.count >= _MIN_COVERAGE * GRID.areas * (pixels_per_radius / block) ** 2
    return np.where(is_covered, [cells.mean, cells.variance, cells.radius, cells.azimuth], np.nan)
