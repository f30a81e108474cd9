"""The spacecraft's path: an analytic halo orbit round L1, or the user's ephemeris."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from gcicorr.core.errors import ConfigError
from gcicorr.geometry.clock import iso
from gcicorr.geometry.frames import ECLIPTIC_NORTH, unit
from gcicorr.simulate.solar_system import geocentric
from gcicorr.simulate.user_tables import read_ephemeris

_LONGEST_GAP = timedelta(days=10)
_PERIOD_DAYS = 178.0
_MEAN_KM, _SUNWARD_KM, _DUSKWARD_KM = 1.42e6, 2.1e5, 6.6e5


class HaloOrbit:
    """An ellipse round L1 in the frame that turns with the Sun. It is fastest on the sky at phase 0."""

    def __init__(self, epoch: datetime, phase: float, north_km: float) -> None:
        self.epoch, self.phase, self.north_km = epoch, phase, north_km

    def positions(self, times: Sequence[datetime]) -> np.ndarray:
        """Return geocentric positions, (time, 3), in km on ICRS axes."""
        days = np.array([(time - self.epoch).total_seconds() / 86400 for time in times])[:, None]
        angle = np.radians(self.phase) + 2 * np.pi * days / _PERIOD_DAYS
        sunward = unit(geocentric(["sun"], times)["sun"])
        return (
            (_MEAN_KM - _SUNWARD_KM * np.cos(angle)) * sunward
            + _DUSKWARD_KM * np.sin(angle) * np.cross(ECLIPTIC_NORTH, sunward)
            + self.north_km * np.cos(angle) * ECLIPTIC_NORTH
        )


class Ephemeris:
    """A cubic spline through a table ``utc,x,y,z`` of geocentric positions in km on ICRS axes."""

    def __init__(self, path: Path) -> None:
        rows = read_ephemeris(path)
        self.path, self._times = path, list(rows)
        self._spline = CubicSpline([time.timestamp() for time in rows], list(rows.values()))

    def positions(self, times: Sequence[datetime]) -> np.ndarray:
        """Return geocentric positions, (time, 3), in km on ICRS axes.

        Raises
        ------
        ConfigError
            For a time outside the table, or in a gap of more than 10 days.
        """
        for time in times:
            self._check(time)
        return self._spline([time.timestamp() for time in times])

    def _check(self, time: datetime) -> None:
        known, after = self._times, bisect_left(self._times, time)
        if not known[0] <= time <= known[-1]:
            cause = f"it runs from {iso(known[0])} to {iso(known[-1])}"
        elif known[after] != time and known[after] - known[after - 1] > _LONGEST_GAP:
            cause = f"it has no row between {iso(known[after - 1])} and {iso(known[after])}"
        else:
            return
        raise ConfigError(f"{self.path}: no position for {iso(time)}, as {cause}. Change start or days")
