"""How IPH along a fixed direction changes as Earth goes round its orbit.

The gas is only a few AU away, so each line of sight crosses other gas from week to week. The map holds each
direction as it looks *at opposition*, when it is the anti-Sun direction. The relative change from then is
expanded in powers of the direction's elongation from the anti-Sun direction.
"""

from functools import lru_cache

import numpy as np

from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import to_ecliptic

MAX_ELONGATION = 60.0
"""The elongation, in degrees, beyond which the expansion is held. No frame looks that far."""

_J2000_DAY = 10957.5
"""2000-01-01T12:00, in days since 1970."""

_DOWNWIND = 72.5
"""The ecliptic longitude towards which interstellar hydrogen flows, in degrees."""

_CAVITY_WIDTH = 0.3
"""The angular size, in radians, of the dark region downwind. It is near, so it moves more than the rest."""

_FIRST_ORDER, _SECOND_ORDER = (0.14, 0.03), (0.014, 0.017)
"""The change in a hot gas for each radian that Earth moves, and for its square.

The first multiplies the first two sines of longitude from downwind, and the second 1 and its cosine. They
are rounded from E. Quemerais's radiative transfer model, and come to at most 0.27% a day.
"""

TERM_MEANS = np.append(0.9, np.zeros(19))
"""The expected coefficients of `parallax_terms`: about what the hot gas shows, and no correction to it."""


def elongation(lon: np.ndarray, day: float) -> np.ndarray:
    """Measure longitude from the anti-Sun direction.

    Parameters
    ----------
    lon : ndarray
        Ecliptic longitude, in degrees.
    day
        Days since 1970.

    Returns
    -------
    ndarray, in the shape of `lon`
        In degrees from -180 to 180.
    """
    return (lon - _anti_sun(day) + 180) % 360 - 180


@lru_cache(maxsize=256)
def _anti_sun(day: float) -> float:
    """Return the anti-Sun direction's ecliptic longitude, in degrees. One image needs it several times."""
    return float(to_ecliptic(-sun_position((day - _J2000_DAY) * 86400))[0])


def parallax_terms(lon: np.ndarray, lat: np.ndarray, elongation: np.ndarray) -> np.ndarray:
    """Evaluate the terms of the change, which is the factor ``1 + terms @ coefficients``.

    Parameters
    ----------
    lon, lat, elongation : ndarray, shape (n,)
        In degrees.

    Returns
    -------
    ndarray, shape (n, 20)
        First the change that a hot gas shows, then smooth corrections to it. All are 0 at opposition.
    """
    travel = -np.radians(np.clip(elongation, -MAX_ELONGATION, MAX_ELONGATION))
    angle, height = np.radians(lon - _DOWNWIND), np.sin(np.radians(lat))
    one, sine, cosine = np.ones_like(angle), np.sin(angle), np.cos(angle)
    sine2, cosine2 = np.sin(2 * angle), np.cos(2 * angle)
    cavity = np.exp((cosine * np.cos(np.radians(lat)) - 1) / _CAVITY_WIDTH**2)

    # Each term is a rate of change for each radian of Earth's travel since opposition.
    hot_gas = np.dot(_FIRST_ORDER, [sine, sine2]) + travel * np.dot(_SECOND_ORDER, [one, cosine])
    with_longitude = [one, sine, cosine, sine2, cosine2]
    with_time = [wave * factor for factor in (travel, travel**2) for wave in (one, sine, cosine)]
    with_latitude = [wave * factor for factor in (height, height**2) for wave in (one, sine, cosine)]
    in_cavity = [cavity * sine / _CAVITY_WIDTH, cavity * travel]
    rates = np.array([hot_gas, *with_longitude, *with_time, *with_latitude, *in_cavity])
    return (rates * travel).T
