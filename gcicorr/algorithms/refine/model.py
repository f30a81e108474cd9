r"""The model of a WFI image beyond 10 Earth radii: the outer exosphere, and a residual background.

.. math:: I_t = a_t \, H(r, \phi) \, [1 + \delta_t(r, \phi)] + S(\text{sky}) + V(x, y) + P_t(x, y)

The exosphere :math:`H`, the pattern :math:`S` that is fixed on the sky, and what the flat field's error
leaves of IPH, :math:`V`, last for weeks: they are a `Template`. The brightness :math:`a_t`, the change of
shape :math:`\delta_t` and the stray light :math:`P_t`, which includes the floor, belong to one image.
The terms of each part are those of the sky fit for L1B, in `gcicorr.algorithms.scene`. Radiances are in
Rayleigh.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcicorr.algorithms.flat.response import FIELD_RADIUS, response_terms
from gcicorr.algorithms.refine.cells import GRID, PolarCells
from gcicorr.algorithms.scene.exosphere import in_outer_ring, radial_profile, shape_basis
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.geometry.frames import to_ecliptic

INNERMOST = 10.0
"""The smallest tangent radius to fit, in Earth radii. Nearer Earth, the profile says nothing of the floor."""

SKY = SkySpline(4.0)
"""The knots of the pattern on the sky. WFI's field is 4.5 of them across."""

_MIN_CELLS, _MIN_REACH = 60, 22.0
"""The cells, and the radius that half a ring of them must reach, for the exosphere's fall to show."""


@dataclass(frozen=True)
class OuterCells:
    """The `PolarCells` of an image that are fitted, as (n,) arrays, and their (n, 3) `directions`.

    Attributes
    ----------
    used : (rings, sectors) bool array
        Where they are in `GRID`.
    """

    mean: np.ndarray
    variance: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    directions: np.ndarray
    axes: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, cells: PolarCells) -> "OuterCells":
        """Choose the cells that have data and lie beyond 10 Earth radii."""
        used = cells.radius >= INNERMOST
        planes = cells.mean, cells.variance, cells.radius, cells.azimuth, cells.directions
        mean, variance, radius, azimuth, directions = (plane[used] for plane in planes)
        return cls(mean, variance, radius, azimuth, directions, cells.axes, used)

    @property
    def shows_the_floor(self) -> bool:
        """Whether the image sees enough of the outer exosphere to be fitted."""
        if len(self.mean) < _MIN_CELLS or not in_outer_ring(self.radius).any():
            return False
        return bool(np.sort(self.radius)[-GRID.sectors // 2] >= _MIN_REACH)

    @cached_property
    def outer_weights(self) -> np.ndarray:
        """The (n,) weights that average the cells over the area between 20 and 30 Earth radii."""
        area = in_outer_ring(self.radius) * self.radius**2  # A cell's sides grow with radius.
        return area / area.sum()


@dataclass(frozen=True)
class Template:
    """What the WFI images of some weeks have in common.

    Attributes
    ----------
    profile, shape
        The exosphere: the coefficients of `radial_basis` and of `shape_basis`.
    field
        The coefficients of `field_terms`.
    knots, heights : (m,) array
        The knots of `SKY` that were seen, and their coefficients.
    error
        The 1-sigma error of the exosphere's mean between 20 and 30 Earth radii, and so of the background's.
    pattern_error
        The rms error of the background about that mean.
    """

    profile: np.ndarray
    shape: np.ndarray
    field: np.ndarray
    knots: np.ndarray
    heights: np.ndarray
    error: float
    pattern_error: float

    def round_part(self, radius: np.ndarray) -> np.ndarray:
        """Return the exosphere's mean over azimuth at (n,) radii, in Rayleigh."""
        return radial_profile(self.profile, radius)

    def exosphere(self, radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """Return the exosphere at (n,) places, in Rayleigh."""
        return self.round_part(radius) * (1 + shape_basis(radius, azimuth) @ self.shape)

    def sky(self, directions: np.ndarray) -> np.ndarray:
        """Return the pattern on the sky along lines of sight of shape (..., 3), in Rayleigh."""
        lon, lat = to_ecliptic(directions.reshape(-1, 3))
        return SKY.evaluate(self._table, lon, lat).reshape(directions.shape[:-1])

    @cached_property
    def _table(self) -> np.ndarray:
        return SKY.extended(self.knots, self.heights)


def place_in_field(directions: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Place lines of sight, shape (..., 3), in the field of a WFI image with the `axes` of `PolarCells`.

    Returns
    -------
    east, north : ndarray, shape (...)
        In units of the field's radius. Seen from L1, dusk is to the west.
    """
    radius = np.sin(np.radians(FIELD_RADIUS["WFI"]))
    return -(directions @ axes[0]) / radius, directions @ axes[1] / radius


def field_terms(directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Evaluate the flat field's `response_terms` along lines of sight of shape (..., 3).

    Returns
    -------
    ndarray, shape (..., 8)
    """
    return response_terms(*place_in_field(directions, axes))


def knots_near(directions: np.ndarray) -> np.ndarray:
    """Find the knots of `SKY` that reach any of (n, 3) `directions`, and their neighbours.

    Returns
    -------
    ndarray of int, shape (m,)
        In rising order.
    """
    return SKY.surrounded(SKY.reached(*to_ecliptic(directions)))
