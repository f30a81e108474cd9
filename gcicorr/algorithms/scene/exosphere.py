r"""The outer exosphere as it is seen from L1.

At tangent radius :math:`r` (Earth radii) and azimuth :math:`\phi`, its brightness is

.. math:: H = P(r) \, [1 + \text{shape}(r, \phi) + \text{change}(r, \phi, t)], \qquad
          P(r) = (r / 20)^{-2.5} \sum_k a_k B_k(\ln r).

The :math:`B_k` are cubic B-splines. `profile_prior` says what is expected of their coefficients.
"""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.splines import cubic_basis
from gcicorr.algorithms.fitting import fit_linear
from gcicorr.algorithms.scene.cells import harmonics

INNERMOST = 8.0
"""The smallest tangent radius that the model covers, in Earth radii."""

OUTER_RING = (20.0, 30.0)
"""The tangent radii, in Earth radii, between which the additive error, SYSADD, is stated."""

FIELD_EDGE = 35.0
"""The tangent radius of the edge of WFI's field, in Earth radii."""

KNOTS = 16
"""The number of B-splines. They reach 305 Earth radii, which is beyond any tangent point seen from L1.

Where they ended the profile would have to fall as `POWER`, and a frame that looks there would take a
shallower tail for sky.
"""

POWER = 2.5
"""The power with which the profile falls if all coefficients are equal."""

_STEP = 0.28
"""The spacing of the knots in ln r: five intervals across WFI's field, enough to follow a cut-off."""

_PIVOT = 20.0
"""The tangent radius at which the power law is 1: about the middle of WFI's field, in ln r."""

_HALF_RANGE = 1.5
"""The distance from the pivot, in ln r, beyond which departures from a round exosphere level off."""

KNOT_RADII = INNERMOST * np.exp(_STEP * (np.arange(KNOTS) - 1))
"""The tangent radius at which each B-spline peaks."""

_RADIAL_SIZES = np.array([1.0, 0.8, 0.6, 0.5, 0.4])
"""The relative size of each power of radius in a harmonic: they vary slowly outwards."""

_HARMONIC_SIZES = np.repeat([0.3, 0.3, 0.04, 0.02], 2)
"""The size of the first to fourth harmonics of azimuth. Radiation pressure makes the first two large."""

_CHANGE_SIZES = np.array([0.4, 0.4, 0.3, 0.3])
"""The size of a change in the first two harmonics, over that of a change in the round part."""

_RING_WIDTH = 0.3
"""The width in ln r of a storm's change, about as wide as the intervals of the profile itself."""

SHAPES, CHANGES, ROUND_CHANGES, RINGS = 32, 17, 5, 7
"""The numbers of columns: of `shape_basis`, of `change_basis` and its round part, and of `ring_basis`."""


def in_outer_ring(radius: np.ndarray) -> np.ndarray:
    """Say for each tangent radius whether it lies in `OUTER_RING`.

    Returns
    -------
    ndarray of bool, in the shape of `radius`
    """
    return (radius > OUTER_RING[0]) & (radius < OUTER_RING[1])


def power_law(radius: np.ndarray) -> np.ndarray:
    """Evaluate the profile whose coefficients are all 1.

    Returns
    -------
    ndarray, in the shape of `radius`
        It is 1 at 20 Earth radii.
    """
    return (radius / _PIVOT) ** -POWER


def radial_basis(radius: np.ndarray) -> np.ndarray:
    """Evaluate the profile's B-splines at n tangent radii, in Earth radii.

    Returns
    -------
    ndarray, shape (n, `KNOTS`)
        The matrix that turns coefficients into the profile.
    """
    return cubic_basis(_knot_position(radius), KNOTS) * power_law(radius)[:, None]


def radial_profile(coefficients: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Evaluate the profile at n tangent radii, in Earth radii.

    Returns
    -------
    ndarray, shape (n,)
        In the unit of the coefficients.
    """
    spline = ndimage.map_coordinates(coefficients, [_knot_position(radius)], order=3, prefilter=False)
    return spline * power_law(radius)


def shape_basis(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Evaluate the lasting departures from a round exosphere, as fractions of the profile.

    Returns
    -------
    ndarray, shape (n, `SHAPES`)
        Each column has its expected size, so the prior of its coefficient is a unit Gaussian.
    """
    return _products(harmonics(azimuth, 4) * _HARMONIC_SIZES, _radial_powers(radius, 4))


def change_basis(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Evaluate the ways in which the exosphere changes with time, as fractions of the profile.

    Returns
    -------
    ndarray, shape (n, `CHANGES`)
        The first column is 1: all of it brightens. The others have their expected size relative to that.
    """
    powers = _radial_powers(radius, ROUND_CHANGES)
    return np.hstack([powers, _products(harmonics(azimuth, 2) * _CHANGE_SIZES, powers[:, :3])])


def ring_basis(radius: np.ndarray, width: float = _RING_WIDTH) -> np.ndarray:
    """Evaluate changes of the exosphere in rings, as fractions of the profile.

    A storm can swell one range of radii and leave the next, which the powers of `change_basis` cannot follow.

    Parameters
    ----------
    width
        The standard deviation and the spacing of the Gaussian rings, in ln r.

    Returns
    -------
    ndarray, shape (n, rings)
        With unit Gaussian coefficients, their sum has an rms of 1 across WFI's field.
    """
    centres = np.arange(np.log(INNERMOST), np.log(FIELD_EDGE) + 2 * width, width)
    return np.exp(-0.5 * ((np.log(radius)[:, None] - centres) / width) ** 2) / np.pi**0.25


def split_roughly(radius: np.ndarray, value: np.ndarray) -> tuple[float, float]:
    """Fit a constant and a power law to a nadir frame's cells, for a first guess.

    Returns
    -------
    sky, exosphere : float
        The constant, and the power law at 20 Earth radii, in the unit of `value`.
    """
    terms = np.stack([np.ones_like(radius), power_law(radius)], axis=1)
    # Weighted by radius, so that the bright inner cells do not set the constant.
    sky, exosphere = fit_linear(terms, value, 1 / radius).mean
    return float(sky), float(max(exosphere, 0))


def _knot_position(radius: np.ndarray) -> np.ndarray:
    return np.clip(np.log(radius / INNERMOST) / _STEP + 1, 1, KNOTS - 2 - 1e-9)


def _radial_powers(radius: np.ndarray, count: int) -> np.ndarray:
    """Return powers of a coordinate that follows ln r across WFI's field, and levels off far beyond it."""
    coordinate = np.tanh(np.log(radius / _PIVOT) / _HALF_RANGE)
    return np.vander(coordinate, count, increasing=True) * _RADIAL_SIZES[:count]


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return every column of `first` times every column of `second`."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
