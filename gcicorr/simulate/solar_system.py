"""Geocentric positions of the Sun, the Moon and planets, from astropy's built-in ephemeris."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from astropy.coordinates import get_body_barycentric
from astropy.time import Time

from gcicorr.geometry.clock import to_tt


def geocentric(bodies: Iterable[str], times: Sequence[datetime]) -> dict[str, np.ndarray]:
    """Return each body's geometric positions, (time, 3), in km on ICRS axes."""
    # TT stands for TDB, which is within 2 ms of it, so that astropy opens no table of leap seconds.
    clock = Time(2451545.0, [to_tt(time) / 86400 for time in times], format="jd", scale="tdb")

    def barycentric(body: str) -> np.ndarray:
        return get_body_barycentric(body, clock, ephemeris="builtin").xyz.to_value("km").T

    earth = barycentric("earth")
    return {body: barycentric(body) - earth for body in bodies}
