r"""The radiance of optically thin hydrogen along a ray.

.. math:: I = 10^{-6} \, g \, P(\theta) \int n \, ds

I is in Rayleigh. Positions are in Earth radii on GSE axes, so the Sun is along +x.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.hydrogen.models import Profile
from gcicorr.geometry.view import EARTH_RADIUS_KM

CROSS_SECTION = 5.434e-15
"""The cross-section of Lyman-alpha, integrated over the line, in cm2 A."""

EARTH_RADIUS_CM = 1e5 * EARTH_RADIUS_KM
RAYLEIGH_PER_COLUMN = 1e-6 * EARTH_RADIUS_CM
"""The radiance of 1 atom/cm3 over one Earth radius, if g P is 1/s."""

FAR = 1000.0
"""The distance past the tangent point at which rays end. A density in r^-3 leaves 0.03% beyond it at 25."""

NODES = 40
"""Quadrature nodes on a ray. They integrate the `models` to better than 1 part in 10,000."""


class Nodes(NamedTuple):
    """Quadrature points: their `position`, (rays, nodes, 3), and the `length` of ray that each stands for."""

    position: np.ndarray
    length: np.ndarray

    @property
    def radius(self) -> np.ndarray:
        """The distance of each from Earth's centre, (rays, nodes)."""
        return np.sqrt(np.einsum("...k,...k", self.position, self.position))


def g_factor(line_centre_flux: ArrayLike, sun_distance: ArrayLike = 1.0) -> np.ndarray:
    """Turn the solar flux at 1 au, in photons/s/cm2/A, into g at `sun_distance` au.

    Returns
    -------
    ndarray
        Scatterings for each atom and second.
    """
    return CROSS_SECTION * np.asarray(line_centre_flux, float) / np.square(sun_distance)


def phase_function(direction: np.ndarray) -> np.ndarray:
    """Evaluate the phase function of Lyman-alpha for unit vectors along the rays, (..., 3).

    Returns
    -------
    ndarray
        Of shape (...). Its mean over all directions is 1.
    """
    return 11 / 12 + direction[..., 0] ** 2 / 4


def closest_radius(origin: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Find how near rays, each (..., 3), come to Earth's centre.

    Returns
    -------
    ndarray
        Of shape (...): the tangent radius, or that of the origin if the ray leads away from Earth.
    """
    ahead = np.maximum(-np.sum(origin * direction, axis=-1, keepdims=True), 0)
    return np.linalg.norm(origin + ahead * direction, axis=-1)


def quadrature(
    origin: np.ndarray,
    direction: np.ndarray,
    span: tuple[np.ndarray, np.ndarray] | None = None,
    count: int = NODES,
) -> Nodes:
    """Place Gauss-Legendre nodes in the angle at Earth's centre, which crowds them where the gas is dense.

    Parameters
    ----------
    origin, direction
        (rays, 3). The rays must miss Earth.
    span
        The distances from the origin between which to integrate. The default is the whole ray.

    Returns
    -------
    Nodes
        With `count` nodes on each ray.
    """
    tangent = -np.sum(origin * direction, axis=-1)
    scale = closest_radius(origin, direction)
    start, stop = span or (0, np.maximum(tangent, 0) + FAR)
    first, last = (np.arctan((end - tangent) / scale)[:, None] for end in (start, stop))
    abscissas, weights = _gauss_legendre(count)
    slope = np.tan((first + last) / 2 + (last - first) / 2 * abscissas)
    along = tangent[:, None] + scale[:, None] * slope
    length = scale[:, None] * (1 + slope**2) * (last - first) / 2 * weights
    return Nodes(origin[:, None] + along[..., None] * direction[:, None], length)


def shadow_span(origin: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find where rays, (..., 3), that miss Earth cross its shadow: a cylinder of one radius along -x.

    Returns
    -------
    start, stop : ndarray
        Distances from the origin, (...). They are equal for a ray that is lit throughout.
    """
    across = np.maximum(np.sum(direction[..., 1:] ** 2, axis=-1), 1e-18)
    middle = -np.sum(origin[..., 1:] * direction[..., 1:], axis=-1) / across
    miss = np.sum((origin[..., 1:] + middle[..., None] * direction[..., 1:]) ** 2, axis=-1)
    half = np.sqrt(np.maximum(1 - miss, 0) / across)
    end = np.maximum(-np.sum(origin * direction, axis=-1), 0) + FAR
    start, stop = np.clip([middle - half, middle + half], 0, end)
    at_night = origin[..., 0] + (start + stop) / 2 * direction[..., 0] < 0
    return start, np.where(at_night, stop, start)


def limb_radiance(profile: Profile, tangent_radius: ArrayLike, g: float) -> np.ndarray:
    """Integrate a spherical `profile` as it is seen from far away towards the Sun, with no albedo.

    Returns
    -------
    ndarray
        Rayleigh, in the shape of `tangent_radius`; NaN on Earth's disk.
    """
    radius = np.asarray(tangent_radius, float)
    above = np.where(radius >= 1, radius, np.nan).ravel()
    origin = np.column_stack([np.full(above.shape, FAR), above, np.zeros(above.shape)])
    direction = np.broadcast_to([-1.0, 0, 0], origin.shape)
    nodes = quadrature(origin, direction)
    column = np.sum(profile(nodes.radius) * nodes.length, axis=1)
    return (RAYLEIGH_PER_COLUMN * g * phase_function(direction) * column).reshape(radius.shape)


@cache
def _gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(count)
