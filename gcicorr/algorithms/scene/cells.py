"""Polar cells: rings of tangent radius, cut into equal sectors of azimuth.

They cover the same sky in either camera, whatever its distance and roll.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

_CIRCLE = 2 * np.pi


class CellMeans(NamedTuple):
    """An image in the cells of a `PolarGrid`. Each has shape (rings, sectors), and is NaN without data.

    Attributes
    ----------
    mean, variance
        The mean of the pixels, and the variance of that mean.
    radius, azimuth
        The mean place of those pixels, in Earth radii and radians.
    count, coverage
        Their number, and their fraction of the cell's pixels that the image holds. Both are 0 without data.
    """

    mean: np.ndarray
    variance: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # It hides `tuple.count`.
    coverage: np.ndarray


@dataclass(frozen=True, eq=False)
class PolarGrid:
    """Cells, numbered ring by ring. A cell includes its inner edge.

    Attributes
    ----------
    edges : ndarray, shape (rings + 1,)
        The rising radii between the rings, in Earth radii.
    sectors
        The number of cells in a ring.
    start
        The azimuth at which the first sector begins, in radians from dusk through ecliptic north.
    """

    edges: np.ndarray
    sectors: int = 1
    start: float = 0.0

    @classmethod
    def geometric(cls, inner: float, ratio: float, rings: int, sectors: int) -> Self:
        """Return a grid whose edges start at `inner`, and are each `ratio` times the last."""
        return cls(inner * ratio ** np.arange(rings + 1), sectors)

    def __len__(self) -> int:
        return (len(self.edges) - 1) * self.sectors

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rings and of sectors."""
        return len(self.edges) - 1, self.sectors

    @property
    def radii(self) -> np.ndarray:
        """The radius halfway between each ring's edges, shape (rings,)."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def azimuths(self) -> np.ndarray:
        """The middle of each sector, in radians, shape (sectors,)."""
        return self.start + (np.arange(self.sectors) + 0.5) * (_CIRCLE / self.sectors)

    @property
    def areas(self) -> np.ndarray:
        """The area of one cell of each ring, in square Earth radii, shape (rings, 1)."""
        return np.pi * np.diff(self.edges**2)[:, None] / self.sectors

    def spokes(self, count: int) -> np.ndarray:
        """Return `count` evenly spaced azimuths in each sector, in radians, shape (sectors, count).

        They serve to sample an image by interpolation, where a cell is too small to hold whole pixels.
        """
        return replace(self, sectors=self.sectors * count).azimuths.reshape(self.sectors, count)

    def labels(self, radius: np.ndarray, azimuth: np.ndarray, usable: ArrayLike = True) -> np.ndarray:
        """Number the cell of each place, given in Earth radii and radians.

        Returns
        -------
        ndarray of int32, in the shape of `radius`
            -1 for a place that is in no cell, or is not `usable`. `common.binning` takes such labels.
        """
        inside = (radius >= self.edges[0]) & (radius < self.edges[-1]) & usable
        labels = np.full(radius.shape, -1, np.int32)
        labels[inside] = self._locate(radius[inside], azimuth[inside])[0]
        return labels

    def average(
        self,
        values: np.ndarray,
        sigma: ArrayLike,
        radius: np.ndarray,
        azimuth: np.ndarray,
        *,
        min_coverage: float = 0.0,
        power: float = 0.0,
    ) -> CellMeans:
        """Average pixels in the cells.

        Parameters
        ----------
        values, sigma, radius, azimuth : arrays of one shape
            The pixels, their noise as if it were independent, and their place in Earth radii and radians.
            A pixel is ignored if its value or its noise is not finite.
        min_coverage
            A cell with a smaller `CellMeans.coverage` has no data.
        power
            If not 0, each value is first moved to its ring's rms radius, as if the image fell as
            ``radius ** -power``. Then it hardly matters where in a cell the pixels lie.

        Returns
        -------
        CellMeans
            In the unit of `values`.
        """
        inside = (radius >= self.edges[0]) & (radius < self.edges[-1])
        values, sigma, radius = values[inside], np.broadcast_to(sigma, inside.shape)[inside], radius[inside]
        cell, offset = self._locate(radius, azimuth[inside])
        total = np.bincount(cell, minlength=len(self))
        cell[~(np.isfinite(values) & np.isfinite(sigma))] = len(self)

        def add_up(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(cell, weights, len(self) + 1)[:-1].reshape(self.shape)

        count = add_up(None)
        coverage = count / np.maximum(total, 1).reshape(self.shape)
        divisor = np.where((count > 0) & (coverage >= min_coverage), count, np.nan)
        factor, reference = 1.0, 1.0
        if power:
            factor = radius.astype(float) ** power
            reference = ((self.edges[:-1, None] ** 2 + self.edges[1:, None] ** 2) / 2) ** (power / 2)
        return CellMeans(
            add_up(values * factor) / (divisor * reference),
            add_up(np.square(sigma * factor, dtype=float)) / (divisor * reference) ** 2,
            add_up(radius) / divisor,
            self.azimuths + (add_up(offset) / divisor - 0.5) * (_CIRCLE / self.sectors),
            count,
            coverage,
        )

    def mean_over_area(self, means: np.ndarray) -> float:
        """Return the mean over the sky of the finite ones of (rings, sectors) `means`; NaN if none is."""
        area = self.areas * np.isfinite(means)
        return float((area * np.nan_to_num(means)).sum() / (area.sum() or np.nan))

    def _locate(self, radius: np.ndarray, azimuth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each of (n,) places in the grid, and how far round it each is, from 0 to 1."""
        position = (azimuth - float(self.start)) * (self.sectors / _CIRCLE)
        sector = np.floor(position)
        ring = np.searchsorted(self.edges, radius, side="right") - 1
        return ring * self.sectors + sector.astype(np.intp) % self.sectors, position - sector


def harmonics(azimuth: np.ndarray, order: int) -> np.ndarray:
    """Evaluate the cosine and the sine of each multiple of an azimuth, in radians, up to `order`.

    Returns
    -------
    ndarray, shape (..., 2 * order)
        cos(azimuth), sin(azimuth), cos(2 azimuth), ...
    """
    return np.stack([wave(m * azimuth) for m in range(1, order + 1) for wave in (np.cos, np.sin)], axis=-1)


def fourier_terms(azimuth: np.ndarray, order: int) -> np.ndarray:
    """Lay out a constant, followed by the `harmonics` of an azimuth up to `order`.

    Returns
    -------
    ndarray, shape (..., 1 + 2 * order)
    """
    return np.concatenate([np.ones_like(azimuth)[..., None], harmonics(azimuth, order)], axis=-1)
