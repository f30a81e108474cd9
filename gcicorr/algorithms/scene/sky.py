"""A smooth function on the whole sky: cubic B-splines in ecliptic longitude and latitude."""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import ndimage, sparse

from gcicorr.algorithms.common.splines import cubic_weights, differences

_SMOOTHNESS = {3: 0.004, 1: 0.15}
"""The differences of third and first order to expect between knots 4 degrees apart, over the sky's mean."""

_MIN_CROWDING = 0.03
"""The smallest cosine of latitude that is used, so that the penalty stays finite at the poles."""


@dataclass(frozen=True)
class SkySpline:
    """Knots about `spacing` degrees apart. Longitude wraps, and latitude has a row beyond each pole."""

    spacing: float

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of knots in latitude and in longitude."""
        intervals = round(180 / self.spacing)
        return intervals + 3, 2 * intervals

    def weights(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the 16 knots that reach each of n directions, given in ecliptic degrees.

        Returns
        -------
        knots, weights : ndarray, shape (n, 16)
            Flat indices into a table of `shape`, and the B-splines' values.
        """
        (rows, north), (cols, east) = cubic_weights(self._row(lat)), cubic_weights(self._column(lon))
        knots = rows[:, :, None] * self.shape[1] + cols[:, None, :] % self.shape[1]
        return knots.reshape(-1, 16), (north[:, :, None] * east[:, None, :]).reshape(-1, 16)

    def basis(self, lon: np.ndarray, lat: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """Return the B-splines of m rising `knots` in n directions (ecliptic degrees), shape (n, m).

        The knots must include all that are `reached` from there.
        """
        reached, weights = self.weights(lon, lat)
        basis = np.zeros((len(weights), len(knots)))
        np.put_along_axis(basis, np.searchsorted(knots, reached), weights, axis=1)
        return basis

    def reached(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return the rising flat indices of the knots that reach any of n directions (ecliptic degrees)."""
        return np.unique(self.weights(lon, lat)[0])

    def evaluate(self, table: np.ndarray, lon: np.ndarray, lat: np.ndarray, *, order: int = 3) -> np.ndarray:
        """Return the spline of a `table` of all knots in n directions (ecliptic degrees), shape (n,)."""
        place = [self._row(lat), self._column(lon)]
        return ndimage.map_coordinates(table, place, order=order, mode="grid-wrap", prefilter=False)

    def directions(self, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ecliptic longitude and latitude of some knots, in degrees."""
        row, column = np.divmod(knots, self.shape[1])
        return column * 360 / self.shape[1], np.clip((row - 1) * 360 / self.shape[1] - 90, -90, 90)

    def extended(self, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return a table of `shape` that has these values, and at each other knot that of the nearest."""
        table = np.full(self.shape, np.nan)
        table.flat[knots] = values
        tiled = np.tile(table, 3)
        nearest = ndimage.distance_transform_edt(np.isnan(tiled), return_distances=False, return_indices=True)
        return np.split(tiled[tuple(nearest)], 3, axis=1)[1]

    def surrounded(self, knots: np.ndarray) -> np.ndarray:
        """Return the flat indices of these knots and of their neighbours, in order."""
        chosen = np.zeros(self.shape, bool)
        chosen.flat[knots] = True
        return np.flatnonzero(ndimage.maximum_filter(chosen, 3, mode=("nearest", "wrap")))

    def roughness(self, knots: np.ndarray) -> np.ndarray:
        """Return the inverse covariance of n knots, shape (n, n), for a smooth sky of mean 1.

        It penalises differences between neighbouring knots, as P-splines do (Eilers and Marx 1996).
        """
        absent = np.ones(self.shape).ravel()
        absent[knots] = 0
        penalty = sparse.csr_array((len(knots), len(knots)))
        for order, size in _SMOOTHNESS.items():
            expected = size * (self.spacing / 4) ** order
            for east in range(order + 1):
                step = self._differences(order - east, east)
                step = step[abs(step) @ absent == 0][:, knots]  # Those that need no other knot.
                # Binomial weights make the penalty the same in every direction.
                penalty += step.T @ step * (comb(order, east) / expected**2)
        return penalty.toarray()

    def _differences(self, north: int, east: int) -> sparse.csr_array:
        """Return the matrix that takes differences of these orders of a flattened table of all knots."""
        rows, cols = self.shape
        along_meridian = differences(rows, north, circular=False)
        along_parallel = differences(cols, east, circular=True)
        latitude = (np.arange(len(along_meridian)) + north / 2 - 1) * 360 / cols - 90
        # Towards a pole a knot stands for less sky, and differs less from the next in its row.
        crowding = np.maximum(np.abs(np.cos(np.radians(latitude))), _MIN_CROWDING)[:, None]
        if east == 0:
            along_meridian = along_meridian * crowding**0.5
        elif north == 0:
            along_meridian = along_meridian / crowding**0.5
        return sparse.kron(sparse.csr_array(along_meridian), sparse.csr_array(along_parallel), "csr")

    def _row(self, lat: np.ndarray) -> np.ndarray:
        return np.clip((lat + 90) / 180, 0, 1 - 1e-12) * (self.shape[0] - 3) + 1

    def _column(self, lon: np.ndarray) -> np.ndarray:
        return lon * (self.shape[1] / 360)
