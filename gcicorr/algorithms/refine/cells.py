"""An image reduced to a few hundred cells of radius and azimuth, which are the same in either channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gcicorr.algorithms.common.filters import block_mean, block_sum

EDGES = 3.0 * 1.1 ** np.arange(31)
"""The tangent radii between the rings, in Earth radii: 10% apart, and out to WFI's corners at 52. Inside 3,
WFI holds light from Earth's disk."""

SECTORS = 16
"""The cells in a ring: four to a period of the finest asymmetry that is fitted."""

_BLOCKS_PER_RADIUS = 16
"""Pixels are first averaged in blocks, about this many to an Earth radius. That makes NFI 10 times faster."""

_LEAST_SHARE = 0.25
"""The share of a cell that must be data."""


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
    """Average an image in the cells of `EDGES` and `SECTORS`.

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
    image = block_mean(image[:rows, :cols], block, least=0.5)
    variance = np.square(sigma[middles], dtype=float)
    across, up = (block_sum(plane[:rows, :cols], block) / block**2 for plane in (across, up))
    radius, azimuth = np.hypot(across, up), np.arctan2(up, across) % (2 * np.pi)
    used = np.isfinite(image + variance) & (radius >= EDGES[0]) & (radius < EDGES[-1])
    ring = np.searchsorted(EDGES, radius[used], side="right") - 1
    sector = np.minimum((azimuth[used] * (SECTORS / (2 * np.pi))).astype(np.intp), SECTORS - 1)
    cell, size = ring * SECTORS + sector, (len(EDGES) - 1) * SECTORS
    count = np.bincount(cell, minlength=size).astype(float)
    whole = np.repeat(np.pi * np.diff(EDGES**2) / SECTORS, SECTORS) * (pixels_per_radius / block) ** 2
    count[count < _LEAST_SHARE * whole] = np.nan
    means = np.array([np.bincount(cell, plane[used], size) for plane in (image, variance, radius, azimuth)])
    means = means / count
    means[1] /= count * block**2  # From a pixel's mean variance to the variance of the mean.
    return means.reshape(4, -1, SECTORS)
