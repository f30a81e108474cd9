"""The functions of radius and of direction in which the density is expanded.

Each set of radial functions holds the leading eigenfunctions of a Gaussian process, scaled by the roots of
their eigenvalues. So independent coefficients of width w give that process with an rms of w.
"""

from collections.abc import Callable
from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from gcicorr.geometry.frames import to_vectors

INNER_RADIUS, OUTER_RADIUS = 3.0, 25.0
"""The range of the results, in Earth radii. The basis goes on to the ends of the rays."""

MAX_DEGREE = 5
HARMONICS = [(degree, order) for degree in range(1, MAX_DEGREE + 1) for order in range(-degree, degree + 1)]
"""Degree and order about the Sun line. A negative order stands for the sine."""

TAIL_WIDTHS = np.radians([12.0, 24.0, 40.0])
"""The Gaussian widths, round midnight, of the geotail that radiation pressure makes."""

DEGREES = np.array([degree for degree, _ in HARMONICS] + [0] * len(TAIL_WIDTHS))
"""The degree of each of `angular`'s functions; 0 for the geotail."""

_FIRST, _LAST = 2.5, 250.0  # Beyond these radii each function is constant.
_GRID = np.geomspace(_FIRST, _LAST, 160)
_SUBSTEPS = 32  # Functions are looked up, to 0.1% in radius: that is several times faster than a spline.
_SMOOTH_BEYOND = 60.0  # Rays cannot place gas beyond the field of view, so shapes level off about there.


class RadialFunctions:
    """The first `count` functions of a process with this `covariance` on `_GRID`."""

    def __init__(self, covariance: np.ndarray, count: int) -> None:
        variances, vectors = np.linalg.eigh(covariance)
        table = (vectors * np.sqrt(np.abs(variances)))[:, ::-1][:, :count]
        spline = CubicSpline(np.arange(len(_GRID)), table * np.copysign(1, table[-1]))
        self.count, self._table = count, spline(np.arange((len(_GRID) - 1) * _SUBSTEPS + 1) / _SUBSTEPS)

    def __call__(self, radius: np.ndarray) -> np.ndarray:
        """Return their values, (..., count)."""
        place = np.log(np.clip(radius, _FIRST, _LAST) / _FIRST) / np.log(_LAST / _FIRST)
        return self._table.take(np.rint(place * (len(self._table) - 1)).astype(int), axis=0)


def _matern(length: float, shape: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return a Matern covariance in the log of the radius. `shape` is the polynomial of its order."""
    place = -np.log(1 / _GRID + 1 / _SMOOTH_BEYOND)
    distance = np.abs(place[:, None] - place) / length
    return shape(distance) * np.exp(-distance)


def _varying_index(length: float) -> np.ndarray:
    """Return the covariance of a log profile whose slope is an Ornstein-Uhlenbeck process with an rms of 1.

    The slope forgets itself over this `length` in the log of the radius, and returns to its mean.
    """
    place = np.log(_GRID)
    slopes = np.exp(-np.abs(place[:, None] - place) / length)
    return slopes.cumsum(axis=0).cumsum(axis=1) * (place[1] - place[0]) ** 2


BENDS = RadialFunctions(_varying_index(1.5), 26)
"""How the log of the mean profile departs from a power law. They resolve 20% in radius."""

CHANGES = RadialFunctions(_matern(0.5, lambda x: 1 + x), 16)
"""How the profile at one time departs from the mean."""

SHAPES = RadialFunctions(_matern(0.5, lambda x: 1 + x + x**2 / 3), 7)
"""How each asymmetry varies with radius. It keeps its sign over about a factor of 3."""


def profile_terms(radius: np.ndarray) -> np.ndarray:
    """Return the terms of the log of the mean profile, (..., 2 + bends): a level, an index, and `BENDS`."""
    slope = -np.log(np.minimum(radius, _LAST) / 5)
    return np.concatenate([np.stack([np.ones_like(slope), slope], axis=-1), BENDS(radius)], axis=-1)


def mean_profile(coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the density whose log has these coefficients of `profile_terms`. Far out it falls as r^-3."""
    spline = CubicSpline(np.log(_GRID), profile_terms(_GRID) @ coefficients)

    def density(radius: np.ndarray) -> np.ndarray:
        within = np.clip(radius, _FIRST, _LAST)
        return np.exp(spline(np.log(within))) * (within / radius) ** 3

    return density


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Return the directions of a grid in degrees, (latitudes, longitudes, 3)."""
    return to_vectors(longitude, np.asarray(latitude)[:, None])


def angular(unit: np.ndarray) -> np.ndarray:
    """Return the functions of direction at GSE unit vectors, (..., 3), as (..., len(DEGREES)).

    They are the real `HARMONICS`, each with an rms of 1, and then geotails with a peak of about 1. Every one
    has a mean of 0 over the sphere, so none changes the profile.
    """
    x = unit[..., :1]
    round_axis = _powers(unit[..., 1:2] + 1j * unit[..., 2:])
    waves = np.concatenate([round_axis.real, round_axis.imag[..., :0:-1]], axis=-1)
    polar = _powers(x) @ _polar_polynomials().astype(unit.dtype)
    harmonics = polar * waves.take([order for _, order in HARMONICS], axis=-1)
    sharpness = (TAIL_WIDTHS**-2).astype(unit.dtype)
    tails = np.exp(-sharpness * (1 + x)) + np.expm1(-2 * sharpness) / (2 * sharpness)
    return np.concatenate([harmonics, tails], axis=-1)


def _powers(values: np.ndarray) -> np.ndarray:
    """Return the powers 0 to `MAX_DEGREE` of values, (..., 1), along the last axis."""
    return np.cumprod(np.concatenate([np.ones_like(values), *[values] * MAX_DEGREE], axis=-1), axis=-1)


@cache
def _polar_polynomials() -> np.ndarray:
    """Return each harmonic's associated Legendre function over sin^order, as coefficients of powers of x."""
    table = np.zeros((MAX_DEGREE + 1, len(HARMONICS)))
    for column, (degree, signed) in enumerate(HARMONICS):
        order = abs(signed)
        square = (
            (2 if order else 1) * (2 * degree + 1) * factorial(degree - order) / factorial(degree + order)
        )
        polynomial = Legendre.basis(degree).deriv(order).convert(kind=Polynomial)
        table[: degree - order + 1, column] = np.sqrt(square) * polynomial.coef
    return table
