r"""The model of a WFI image beyond 10 Earth radii: the outer exosphere, and a residual background.

.. math:: I_t = a_t \, H(r, \phi) \, [1 + \delta_t(r, \phi)] + S(\text{sky}) + V(x, y) + P_t(x, y)

The exosphere :math:`H`, the pattern :math:`S` that is fixed on the sky, and the pattern :math:`V` that is
fixed in the camera's field last for weeks: they are a `Template`. The brightness :math:`a_t`, the change of
shape :math:`\delta_t` and the polynomial :math:`P_t`, which includes the level, belong to one frame. This
module has the terms of each part. Radiances are in Rayleigh.
"""

from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.falloff import INNERMOST, KNOTS, PIVOT, profile_basis

OUTER_RING = (20.0, 30.0)
"""The tangent radii between which the background's level, and so SYSADD, is defined."""

_FIELD_RADIUS = np.sin(np.radians(9.0))
"""Half of WFI's field. Polynomials of the field are scaled to it."""

SKY_SPACING = np.radians(3.6)
_BUMP_WIDTH = 0.8 * SKY_SPACING
"""The pattern on the sky is a sum of Gaussian bumps. At this width, equal bumps add up to a constant."""

_ASYMMETRIES = (0.15, 0.1, 0.03, 0.01)
"""The size to expect of harmonics 1 to 4 of azimuth, over the exosphere's mean."""

_ASYMMETRY_TRENDS = (1.0, 0.7, 0.3)
"""How much they may change with radius: the sizes of a constant, a slope and a curvature in ln r."""

_FLAT_FIELD = np.array([8.0, 8.0, 3.0, 3.0, 8.0, 2.0])
"""The size to expect of each of `field_terms`, in Rayleigh. An error of 1.5% in the flat field leaves that
much of 550 R of IPH."""

_RESHAPE_WIDTH, _SHELL_WIDTH = 0.3, 0.12
"""The widths in ln r of the bumps from which a storm's change of shape is made: broad, and in shells."""

_STRAY_DEGREE, _STRAY_DECAY = 4, 0.5
"""The degree of a frame's own polynomial, and the factor by which each degree is smaller than the last."""


@dataclass(frozen=True)
class OuterCells:
    """Those `PolarCells` of a frame that are fitted, as (n,) arrays, and their (n, 3) `directions`."""

    mean: np.ndarray
    variance: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    directions: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, cells: PolarCells) -> "OuterCells":
        """Choose those that have data and lie beyond 10 Earth radii."""
        used = cells.radius >= INNERMOST
        planes = cells.mean, cells.variance, cells.radius, cells.azimuth, cells.directions
        mean, variance, radius, azimuth, directions = (plane[used] for plane in planes)
        return cls(mean, variance, radius, azimuth, directions, cells.axes)


@dataclass(frozen=True)
class Template:
    """What the WFI frames of some weeks have in common.

    Attributes
    ----------
    profile, asymmetry
        The exosphere: its mean over azimuth at `KNOTS`, and the coefficients of `asymmetry_terms`.
    error
        The 1-sigma error of its mean between 20 and 30 Earth radii, and so of the background's.
    field
        The coefficients of `field_terms`.
    nodes, heights : (m, 3) and (m,) array
        The ICRS directions and the coefficients of `sky_terms`.
    """

    profile: np.ndarray
    asymmetry: np.ndarray
    error: float
    field: np.ndarray
    nodes: np.ndarray
    heights: np.ndarray

    def round_part(self, radius: np.ndarray) -> np.ndarray:
        """Return the exosphere's mean over azimuth at (n,) radii, in Rayleigh."""
        return profile_basis(radius) @ self.profile

    def sky(self, directions: np.ndarray) -> np.ndarray:
        """Return the pattern on the sky along lines of sight of shape (..., 3), in Rayleigh."""
        return sky_terms(directions, self.nodes) @ self.heights


def asymmetry_terms(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return harmonics of azimuth times powers of ln r, as (n, 24) shares of the exosphere's mean.

    They are scaled so that each coefficient is expected to be about 1. Since they multiply a profile that
    falls outwards, they cannot be confused with a gradient of the background, which grows outwards.
    """
    trends = np.log(radius / PIVOT)[:, None] ** np.arange(len(_ASYMMETRY_TRENDS)) * _ASYMMETRY_TRENDS
    waves = np.exp(1j * np.outer(azimuth, np.arange(1, len(_ASYMMETRIES) + 1))) * _ASYMMETRIES
    return (np.hstack([waves.real, waves.imag])[:, :, None] * trends[:, None]).reshape(len(radius), -1)


def reshape_terms(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return the ways in which a storm can change the exosphere, as (n, terms) shares of it."""
    bumps = _bumps(radius, KNOTS[::2], _RESHAPE_WIDTH)
    lopsided = asymmetry_terms(radius, azimuth) / (2 * _ASYMMETRIES[0])
    return np.hstack([np.log(radius / PIVOT)[:, None], bumps, lopsided])


def shell_terms(radius: np.ndarray) -> np.ndarray:
    """Return changes of the exosphere in narrow rings, as (n, knots) shares of it."""
    return _bumps(radius, KNOTS, _SHELL_WIDTH)


def field_terms(directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return what errors of the flat field leave, as (..., 6): slopes, astigmatism and vignetting.

    They are scaled so that each coefficient is expected to be about 1.
    """
    x, y = _in_field(directions, axes)
    square = x * x + y * y
    return np.stack([x, y, x * x - y * y, 2 * x * y, square, square**2], axis=-1) * _FLAT_FIELD


def stray_terms(directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return a frame's own polynomial without its constant, as (..., 14). It takes up stray light."""
    x, y = _in_field(directions, axes)
    powers = [(degree - k, k) for degree in range(1, _STRAY_DEGREE + 1) for k in range(degree + 1)]
    return np.stack([x**i * y**j * _STRAY_DECAY ** (i + j - 1) for i, j in powers], axis=-1)


def sky_terms(directions: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the Gaussian bump about each of (m, 3) `nodes`, as (..., m). Their sum is about 1."""
    volume = 2 * np.pi * (_BUMP_WIDTH / SKY_SPACING) ** 2
    exponent = (directions @ nodes.T - 1) / _BUMP_WIDTH**2
    return np.exp(np.maximum(exponent, -30)) / volume  # Numbers that underflow are slow.


def outer_mean_weights(radius: np.ndarray) -> np.ndarray:
    """Return the weights that average (n,) cells over the area between 20 and 30 Earth radii."""
    inner, outer = OUTER_RING
    area = np.where((radius >= inner) & (radius < outer), radius**2, 0)  # A cell's sides grow with radius.
    return area / area.sum()


def _bumps(radius: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-((np.log(radius[:, None] / centres) / width) ** 2) / 2) / 2


def _in_field(directions: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return directions @ axes[0] / _FIELD_RADIUS, directions @ axes[1] / _FIELD_RADIUS
