"""Frames of a moving sky, made directly as cells. The physics is the fit's in kind, but not in detail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcicorr.algorithms.flat.response import TERM_SIZES
from gcicorr.algorithms.iph.binned import coarsen
from gcicorr.algorithms.iph.cells import SkyCells
from gcicorr.algorithms.iph.fit import fit_sky
from gcicorr.algorithms.iph.parallax import elongation
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.geometry.frames import to_angles, to_vectors, unit
from gcicorr.priors.exosphere import ExospherePriors
from gcicorr.priors.iph import IphPriors

MARCH, DISTANCE = 20515.0, 230.0
PROFILES = {
    "none": lambda r: 0 * r,
    "power law": lambda r: 115 * (r / 25) ** -2.3,
    "two power laws": lambda r: 60 * (r / 25) ** -2 + 40 * (r / 25) ** -4,
    "exponential": lambda r: 100 * np.exp(-(r - 25) / 9) * (r / 25) ** -0.5,
    "truncated": lambda r: 130 * (r / 25) ** -2 * np.exp(-((r / 50) ** 2)),
    "faint and cut off": lambda r: 45 * (r / 25) ** -2.5 * np.exp(-((r / 36) ** 2)),
    "shallow": lambda r: 140 * (r / 25) ** -1.3,
}
SLEWS = ((0.4, 24, 1), (1.4, 21, -3), (3.4, 22, 3), (12.4, -22, -2), (14.4, -23, 4), (15.4, -25, 0))
PRIORS = {"priors": IphPriors(), "profile_priors": ExospherePriors(), "flat_sizes": TERM_SIZES}


@dataclass(frozen=True)
class World:
    profile: str = "power law"
    moving: bool = True
    flat: tuple = (0, 0, 0)
    start: float = MARCH

    def flux(self, day):
        return 5 * (1 + 0.05 * np.sin(2 * np.pi * day / 27) + 0.015 * np.sin(2 * np.pi * day / 11))

    @cached_property
    def table(self):
        days = self.start + np.arange(-40, 420) + 0.5
        return days, self.flux(days) * np.random.default_rng(1).normal(1, 0.005, len(days))

    def earth(self, day):
        return (20 * np.sin(2 * np.pi * (day - self.start - 8) / 178) - elongation(0.0, day)) % 360

    def iph(self, lon, lat, day):
        direction = to_vectors(lon, lat)
        sky = 100 + 30 * direction @ to_vectors(252, 9) + 2 * np.sin(5 * direction @ to_vectors(40, 50))
        if not self.moving:
            return sky * self.flux(day)
        away = elongation(lon, day)
        drift = np.exp(-0.0022 * away * np.sin(np.radians(lon - 74)) + 5e-6 * away**2)
        return sky * drift * (0.55 * self.flux(day - 0.065 * away) + 0.45 * 5)

    def frame(self, day, east=0, north=0, **flaws):
        """Return the frame that looks so many degrees from Earth."""
        cells, axis = self.cells(day, east, north, **flaws)
        return coarsen(cells, axis, self.start + day, "WFI/LyaN", nadir=not (east or north))

    def cells(self, day, east=0, north=0, *, stray=0.0, storm=1.0, gain=1.0):
        day += self.start
        axis, nadir = ((self.earth(day) + east) % 360, north), to_vectors(self.earth(day), 0)
        centre, across = to_vectors(*axis), to_vectors(axis[0] + 90, 0)
        x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-1, 1, 22)] * 2))
        directions = unit(centre + 0.157 * (np.outer(x, across) + np.outer(y, np.cross(centre, across))))
        dusk = directions @ to_vectors(self.earth(day) - 90, 0)
        radius = DISTANCE * np.where(directions @ nadir > 0, np.hypot(dusk, directions[:, 2]), 1)
        azimuth, (lon, lat) = np.arctan2(directions[:, 2], dusk), to_angles(directions)
        kept = (radius > 10) & (np.hypot(x, y) < 1)
        exosphere = PROFILES[self.profile](np.maximum(radius, 1)) * (1 + 0.1 * np.cos(azimuth - 1))
        value = self.iph(lon, lat, day) + exosphere * self.flux(day) / 5 * storm ** (radius / 25)
        value *= gain * (1 + np.dot(self.flat, [x, y, x * x + y * y]))
        value += stray * 500 * np.exp(-((x - 0.6) ** 2) - (y - 0.8) ** 2)
        sigma = 0.001 * value
        value = np.random.default_rng(int(1000 * day)).normal(value, sigma)
        cells = SkyCells(*(column[kept] for column in (lon, lat, radius, azimuth, value, sigma)))
        return cells, axis

    def campaign(self, days=16, slews=SLEWS):
        """Return the frames by their day."""
        plan = sorted([*((day + 0.1, 0, 0) for day in range(days)), *slews])
        return {day: self.frame(day, east, north) for day, east, north in plan}

    def sun(self, first, last):
        return SolarHistory.sample(*self.table, first, last)

    def fit(self, frames, **options):
        frames = list(frames.values())
        return fit_sky(frames, self.sun(frames[0].day, frames[-1].day), {"WFI/LyaN": 0}, **PRIORS | options)

    def error(self, model, frame):
        """Return the relative error of the model's IPH in each cell of a frame."""
        iph = DatedSky(frame.day, [model], [1.0]).iph(frame.lon, frame.lat, self.sun(frame.day, frame.day))
        return iph / self.iph(frame.lon, frame.lat, frame.day) - 1
