"""A smooth function on the whole sky: cubic B-splines in ecliptic longitude and latitude."""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import ndimage, sparse

from gcicorr.algorithms.common.splines import cubic_basis, cubic_weights, differences

_SMOOTHNESS = {3: 0.004, 1: 0.15}
"""The differences of third and first order to expect between knots 4 degrees apart, over the sky's mean."""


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
        """Return the flat indices of the 16 knots that reach each direction, and their weights."""
        (rows, north), (cols, east) = cubic_weights(self._row(lat)), cubic_weights(self._column(lon))
        knots = rows[:, :, None] * self.shape[1] + cols[:, None, :] % self.shape[1]
        return knots.reshape(-1, 16), (north[:, :, None] * east[:, None, :]).reshape(-1, 16)

    def evaluate(self, knots: np.ndarray, values: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return the function on a grid of `lat` by `lon`. It is NaN where it needs other knots."""
        north = cubic_basis(self._row(lat), self.shape[0])
        east = cubic_basis(self._column(lon), self.shape[1])
        table, missing = np.zeros(self.shape), np.ones(self.shape)
        table.flat[knots], missing.flat[knots] = values, 0
        result, gaps = (
            (north @ plane).astype(np.float32) @ east.T.astype(np.float32) for plane in (table, missing)
        )
        result[gaps > 0] = np.nan
        return result

    def surrounded(self, knots: np.ndarray) -> np.ndarray:
        """Return these knots and their neighbours."""
        chosen = np.zeros(self.shape, bool)
        chosen.flat[knots] = True
        return np.flatnonzero(ndimage.maximum_filter(chosen, 3, mode=("nearest", "wrap")))

    def roughness(self, knots: np.ndarray) -> np.ndarray:
        """Return the inverse covariance of these knots, for a smooth sky of mean 1."""
        rows, cols = self.shape
        absent = np.ones(rows * cols)
        absent[knots] = 0
        penalty = sparse.csr_array((len(knots), len(knots)))
        for order, size in _SMOOTHNESS.items():
            for east in range(order + 1):
                north = differences(rows, order - east, circular=False)
                latitude = (np.arange(len(north)) + (order - east) / 2 - 1) * 360 / cols - 90
                # Towards a pole a knot stands for less sky, and differs less from the next in its row.
                crowding = np.maximum(np.abs(np.cos(np.radians(latitude))), 0.03)[:, None]
                north = north * crowding ** (0.5 if east == 0 else -0.5 if east == order else 0)
                step = sparse.kron(
                    sparse.csr_array(north), sparse.csr_array(differences(cols, east, circular=True)), "csr"
                )
                step = step[abs(step) @ absent == 0][:, knots]
                penalty += step.T @ step * (comb(order, east) / (size * (self.spacing / 4) ** order) ** 2)
        return penalty.toarray()

    def _row(self, lat: np.ndarray) -> np.ndarray:
        return np.clip((lat + 90) / 180, 0, 1 - 1e-12) * (self.shape[0] - 3) + 1

    def _column(self, lon: np.ndarray) -> np.ndarray:
        return lon * (self.shape[1] / 360)
