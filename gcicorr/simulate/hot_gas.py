"""Interplanetary hydrogen as a hot gas that streams past the Sun, seen from a moving observer.

This is the classical hot model in the case where radiation pressure balances gravity, so that atoms fly
straight. An atom of speed v that is at distance r, an angle theta from the direction that it came from,
has survived ionisation with probability exp(-beta theta / (v r sin theta)), where beta is the rate at 1 au.
The density is the mean of that over a drifting Maxwellian. Lengths are in au, on ICRS axes.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import map_coordinates, spline_filter

from gcicorr.geometry.frames import ECLIPTIC_NORTH, from_ecliptic, unit

AU_KM = 1.495978707e8
UPWIND = from_ecliptic(252.5, 9.0)
ROTATION_DAYS = 27.0
"""The Sun's rotation, as seen from Earth."""

_FLOW_KM_S = 22.0
_THERMAL_KM_S = 10.0  # in each axis, at 12,000 K

# These four stand in for radiative transfer, so they are effective values and not measurements. They were
# fitted to the output of E. Quemerais's model within 35 degrees of the anti-Sun direction.
_IONISATION_PER_S = 1.32e-6  # at 1 au
_FREE_PATH = 1.8  # of a Lyman-alpha photon in the undisturbed gas
_DIFFUSE_FIELD = 0.0274  # light that has been scattered before, over direct sunlight at 1 au
_DIFFUSE_RADIUS = 5.7  # beyond which that light falls off as 1 / r

_LOG_RADII = np.linspace(np.log(0.1), np.log(400), 64)
_ANGLES = np.linspace(0, np.pi, 37)
_STEPS = np.sinh(np.linspace(0, 6.5, 48)) / 2  # along a line of sight: 0.07 au at first, and out to 166


def density(positions: np.ndarray) -> np.ndarray:
    """Return the density over that far upwind, (...), at heliocentric positions (..., 3)."""
    radius = np.linalg.norm(positions, axis=-1)
    angle = np.arccos(np.clip(positions @ UPWIND / radius, -1, 1))
    row = (np.log(radius) - _LOG_RADII[0]) / (_LOG_RADII[1] - _LOG_RADII[0])
    return map_coordinates(
        _density_table(), [row, angle / _ANGLES[1]], order=3, mode="mirror", prefilter=False
    )


def glow(
    observer: np.ndarray, directions: np.ndarray, sunlight: Callable[[np.ndarray], np.ndarray] = np.ones_like
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the scattered light along lines of sight.

    Parameters
    ----------
    observer
        Heliocentric position, (3,).
    directions
        Unit vectors, (..., 3).
    sunlight
        Gives the relative solar flux that the observer saw a number of days ago. Gas at a greater ecliptic
        longitude is lit by the side of the Sun that faced the observer then.

    Returns
    -------
    single, multiple
        Light that was scattered once, and more often, (...), in one arbitrary unit. Only the first
        depends on `sunlight`.
    """
    places = observer + _STEPS[:, None] * directions[..., None, :]
    radius, gas = np.linalg.norm(places, axis=-1), density(places)
    reaching = gas * np.exp(-cumulative_trapezoid(gas, _STEPS, initial=0) / _FREE_PATH)
    cos_scattering = np.einsum("...sk,...k->...s", places, directions) / radius
    phase_function = 11 / 12 + cos_scattering**2 / 4
    ahead = unit(np.cross(ECLIPTIC_NORTH, observer))
    longitude = np.arctan2(places @ ahead, places @ np.cross(ahead, ECLIPTIC_NORTH))
    direct = sunlight(ROTATION_DAYS * longitude / (2 * np.pi)) * phase_function / radius**2
    diffuse = _DIFFUSE_FIELD / np.hypot(1, radius / _DIFFUSE_RADIUS)
    return np.trapezoid(reaching * direct, _STEPS), np.trapezoid(reaching * diffuse, _STEPS)


@cache
def _density_table() -> np.ndarray:
    """Return cubic spline coefficients of the density, on `_LOG_RADII` and `_ANGLES` from upwind."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    along, across, out_of_plane = (axis.ravel() for axis in np.meshgrid(*[_THERMAL_KM_S * nodes] * 3))
    weights = np.einsum("i,j,k", weights, weights, weights).ravel() / weights.sum() ** 3
    along = along + _FLOW_KM_S
    speed = np.sqrt(along**2 + across**2 + out_of_plane**2)
    theta = np.arccos((np.outer(np.cos(_ANGLES), along) + np.outer(np.sin(_ANGLES), across)) / speed)
    cavity = _IONISATION_PER_S * AU_KM / speed / np.sinc(theta / np.pi)
    return spline_filter(np.exp(-cavity / np.exp(_LOG_RADII)[:, None, None]) @ weights, mode="mirror")
