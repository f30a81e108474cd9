"""Hydrogen density against distance, in Earth radii: a Chamberlain exosphere and an outer component."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.hydrogen import models
from gcicorr.geometry.view import EARTH_RADIUS_KM

OuterShape = Literal["power", "exponential", "truncated", "chamberlain"]

EXOBASE = 1 + 500 / EARTH_RADIUS_KM
MEAN_SOLAR_FLUX = 4e11
"""At the centre of the line, photons/s/cm2/A."""

_CROSS_SECTION = 5.44e-15  # of Lyman-alpha, integrated over the line, cm2 A
_RAYLEIGH = _CROSS_SECTION * MEAN_SOLAR_FLUX * EARTH_RADIUS_KM * 1e5 / 1e6  # of 1 atom/cm3 over 1 radius
_SATURATION = 11e3  # Rayleigh at which the gas becomes optically thick
_LOSS_RADIUS = 8.5  # where ionisation has taken half of the Chamberlain part
_FAR = 3000.0  # where lines of sight end
_LOG_RADII = np.linspace(0, np.log(2 * _FAR), 4096)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def chamberlain(radius: ArrayLike, temperature: float) -> np.ndarray:
    """Return Chamberlain's density above the simulator's exobase, relative to a full Maxwellian there."""
    return models.chamberlain(radius, temperature, 1.0, EXOBASE)


def outer_density(radius: np.ndarray, shape: OuterShape, scale: float, index: float) -> np.ndarray:
    """Return the outer component's density, in arbitrary units."""
    power = (1 + (radius / scale) ** 2) ** (-index / 2)
    match shape:
        case "power":
            return power
        case "exponential":
            return np.exp(-radius / scale)
        case "truncated":
            return power * np.exp(-((radius / (6 * scale)) ** 2))
        case "chamberlain":
            return chamberlain(radius, models.ESCAPE_KELVIN / scale)


def saturate(thin: np.ndarray) -> np.ndarray:
    """Turn optically thin radiance into the radiance that is seen, in Rayleigh: S ln(1 + thin / S)."""
    return _SATURATION * np.log1p(thin / _SATURATION)


def unsaturate(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undo `saturate`: return the optically thin radiance in Rayleigh, and its derivative by `seen`."""
    return _SATURATION * np.expm1(seen / _SATURATION), np.exp(seen / _SATURATION)


class Hydrogen:
    """A spherical exosphere whose two parts are scaled to give the wanted radiances at 5 and 25 Earth radii.

    Raises
    ------
    ValueError
        If that takes a negative density.
    """

    def __init__(
        self,
        temperature: float,
        shape: OuterShape,
        scale: float,
        index: float,
        radiances: tuple[float, float],
    ) -> None:
        radii = np.exp(_LOG_RADII)
        core = chamberlain(radii, temperature) / (1 + (radii / _LOSS_RADIUS) ** 4)
        parts = np.stack([core, outer_density(radii, shape, scale, index)])
        impact = np.array([5.0, 25.0])
        along, weights = _quadrature(impact, np.full(2, -_FAR))
        columns = [(_lookup(part, np.hypot(impact[:, None], along)) * weights).sum(1) for part in parts]
        thin, _ = unsaturate(np.minimum(radiances, 50 * _SATURATION))
        amplitudes = np.linalg.solve(_RAYLEIGH * np.transpose(columns), thin)
        if amplitudes.min() < 0:
            low, high = sorted(100 * far / near for near, far in columns)
            raise ValueError(
                f"with this outer part, radiance_at_25 must be about {low:.2g}% to {high:.2g}% "
                "of radiance_at_5"
            )
        self._table = amplitudes @ parts

    def density(self, radius: np.ndarray) -> np.ndarray:
        """Return atoms/cm3 at distances of any shape, in Earth radii."""
        return _lookup(self._table, radius)

    def samples(self, impact: np.ndarray, begin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut lines of sight into pieces.

        Parameters
        ----------
        impact, begin
            Each line's tangent radius, and the observer's place on it from the tangent point.

        Returns
        -------
        along, radiance
            Each piece's place, and its optically thin radiance in Rayleigh at the mean solar flux.
        """
        along, weights = _quadrature(impact, begin)
        return along, _RAYLEIGH * weights * self.density(np.hypot(impact[:, None], along))


def _lookup(table: np.ndarray, radius: np.ndarray) -> np.ndarray:
    return np.interp(np.log(radius), _LOG_RADII, table)


def _quadrature(impact: np.ndarray, begin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss nodes and weights that crowd twice over towards the tangent point."""
    step = 0.5 * impact[:, None]
    first, last = (np.arcsinh(np.arcsinh(end / step)) for end in (begin[:, None], _FAR))
    outer = (first + last) / 2 + (last - first) / 2 * _NODES
    inner = np.sinh(outer)
    return step * np.sinh(inner), step * np.cosh(inner) * np.cosh(outer) * (last - first) / 2 * _WEIGHTS
