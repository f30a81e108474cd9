"""The spacecraft's path: an analytic halo round L1, or the user's ephemeris."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy.interpolate import CubicSpline

from gcicorr.errors import ConfigError
from gcicorr.geometry.clock import iso
from gcicorr.geometry.frames import ECLIPTIC_NORTH, unit
from gcicorr.simulate.solar_system import geocentric

_PERIOD_DAYS = 178.0
_MEAN_KM, _SUNWARD_KM, _DUSKWARD_KM = 1.42e6, 2.1e5, 6.6e5


class Halo:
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
        table = Table.read(path, format="ascii.csv")
        times = [datetime.fromisoformat(text).replace(tzinfo=UTC) for text in table["utc"]]
        self.path, self.first, self.last = path, min(times), max(times)
        self._spline = CubicSpline(
            [time.timestamp() for time in times], np.column_stack([table[axis] for axis in "xyz"])
        )

    def positions(self, times: Sequence[datetime]) -> np.ndarray:
        """Return geocentric positions, (time, 3), in km on ICRS axes. Nothing is extrapolated."""
        for time in (min(times), max(times)):
            if not self.first <= time <= self.last:
                raise ConfigError(
                    f"{self.path}: runs from {iso(self.first)} to {iso(self.last)}, and has no position for "
                    f"{iso(time)}. Change the campaign's start or days"
                )
        return self._spline([time.timestamp() for time in times])
