"""Where the Sun, the Moon and the outer planets are, from ERFA's built-in theories.

Positions are geocentric, on ICRS axes, in km. Times are seconds of TT since J2000 (`clock.to_tt`).
These are the routines behind astropy's "builtin" ephemeris. Its own functions take an `astropy.time.Time`,
whose change from UTC may download leap seconds.
"""

from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.geometry.clock import to_tt

_AU_KM = erfa.DAU / 1e3
_LIGHT_KM_S = erfa.CMPS / 1e3


class Body(NamedTuple):
    """A body's size, and the worst errors that ERFA states for its position, in km.

    Attributes
    ----------
    number
        The planet's place from the Sun; 0 for the Moon.
    radius
        The equatorial radius. Saturn's includes the rings.
    longitude_error, latitude_error
        Along the ecliptic and across it. For a planet: the stated heliocentric angles, at aphelion.
    """

    number: int
    radius: float
    longitude_error: float
    latitude_error: float


def _planet(number: int, radius: float, aphelion_au: float, longitude: float, latitude: float) -> Body:
    km_per_arcsec = aphelion_au * _AU_KM * erfa.DAS2R
    return Body(number, radius, longitude * km_per_arcsec, latitude * km_per_arcsec)


BODIES = {
    "moon": Body(0, 1738.1, 31.7, 31.7),
    "mars": _planet(4, 3396.2, 1.67, 26, 1),
    "jupiter": _planet(5, 71492.0, 5.46, 78, 6),
    "saturn": _planet(6, 136780.0, 10.12, 87, 14),
    "uranus": _planet(7, 25559.0, 20.10, 86, 7),
    "neptune": _planet(8, 24764.0, 30.33, 11, 2),
}


def get_body(name: str) -> Body:
    """Return the body of that name."""
    if name not in BODIES:
        raise ConfigError(f"'{name}' is not a known body. {did_you_mean(name, BODIES)}")
    return BODIES[name]


def body_position(name: str, tt: ArrayLike) -> np.ndarray:
    """Return where a body is seen. A planet is where it was when its light left it.

    Parameters
    ----------
    name
        One of `BODIES`.
    tt
        Seconds of TT since J2000, of any shape (...).

    Returns
    -------
    numpy.ndarray
        Geocentric positions (..., 3) in km.
    """
    number, days = get_body(name).number, np.asarray(tt) / erfa.DAYSEC
    if number == 0:
        return erfa.moon98(erfa.DJ00, days)["p"] * _AU_KM
    planet = erfa.plan94(erfa.DJ00, days, number)
    position = planet["p"] * _AU_KM + sun_position(tt)
    light_time = np.linalg.norm(position, axis=-1, keepdims=True) / _LIGHT_KM_S
    return position - planet["v"] * _AU_KM / erfa.DAYSEC * light_time


def sun_position(tt: ArrayLike) -> np.ndarray:
    """Return the Sun's geocentric position (..., 3) in km, for times (...)."""
    return -_earth(tt)["p"] * _AU_KM


def sun_distance(time: datetime) -> float:
    """Return Earth's distance from the Sun, in au. Sunlight at Earth is that at 1 au over its square."""
    return float(np.linalg.norm(_earth(to_tt(time))["p"]))


def sun_line_rotation(tt: float) -> np.ndarray:
    """Return the angular velocity (3,) of the Sun-Earth line, in radians a second."""
    earth = _earth(tt)
    return np.cross(earth["p"], earth["v"]) / (earth["p"] @ earth["p"]) / erfa.DAYSEC


def _earth(tt: ArrayLike) -> np.ndarray:
    """Return Earth's heliocentric position ``p`` and velocity ``v``, each (..., 3), in au and au a day."""
    return _earth_at(tt) if isinstance(tt, float) else erfa.epv00(erfa.DJ00, np.divide(tt, erfa.DAYSEC))[0]


@lru_cache(maxsize=8)
def _earth_at(tt: float) -> np.ndarray:
    """Return `_earth` at one time. Each planet, and several steps, ask for the same mid-exposure."""
    return erfa.epv00(erfa.DJ00, tt / erfa.DAYSEC)[0]
