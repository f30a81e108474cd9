"""Geocentric solar ecliptic (GSE) axes: X towards the Sun, Y towards dusk, Z towards ecliptic north."""

from datetime import datetime

import erfa
import numpy as np
from numpy.typing import ArrayLike

from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import unit
from gcicorr.geometry.view import EARTH_RADIUS_KM


def gse_axes(time: datetime) -> np.ndarray:
    """Return the (3, 3) matrix whose rows are X, Y and Z in ICRS, for the mean ecliptic of that date."""
    tt = to_tt(time)
    sunward = unit(sun_position(tt))
    dusk = unit(np.cross(erfa.ecm06(erfa.DJ00, tt / erfa.DAYSEC)[2], sunward))
    return np.array([sunward, dusk, np.cross(sunward, dusk)])


def image_axes(origin: np.ndarray) -> np.ndarray:
    """Return the GSE directions (3, 3) of nadir, azimuth 0 and azimuth 90 degrees, from a GSE position."""
    nadir = -unit(origin)
    north = unit(np.array([0, 0, 1]) - nadir[2] * nadir)
    return np.array([nadir, np.cross(nadir, north), north])


def lines_of_sight(origin: np.ndarray, radius: ArrayLike, azimuth: ArrayLike) -> np.ndarray:
    """Return the GSE unit vectors (..., 3) that pass Earth at these tangent points.

    Parameters
    ----------
    origin : (3,) array
        The spacecraft's position in GSE, in km.
    radius, azimuth : (...) array
        In Earth radii, and in radians from dusk through ecliptic north.
    """
    sine, azimuth = np.broadcast_arrays(
        np.multiply(radius, EARTH_RADIUS_KM / np.linalg.norm(origin)), azimuth
    )
    along = np.stack([np.sqrt(1 - sine**2), sine * np.cos(azimuth), sine * np.sin(azimuth)], axis=-1)
    return along @ image_axes(origin)
