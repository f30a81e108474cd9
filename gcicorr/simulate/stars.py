"""Synthetic stars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from erfa import g2icrs, s2c

from gcicorr.geometry.frames import from_ecliptic
from gcicorr.simulate.pointing import Pointing
from gcicorr.simulate.seeds import generator, log_uniform

_FAINTEST, _BRIGHTEST = 0.3, 1500.0  # in the unit of `Catalogue.flux`
_TARGETS = (500.0, 8000.0)  # the brightest of these saturate NFI
_SLOPE = 0.8  # the number of stars above a flux falls as this power of it
_AMPLITUDES, _PERIOD_DAYS = (0.02, 0.3), (0.2, 200.0)  # pulsators to Be stars; the slowest mimic ageing
_IN_THE_PLANE, _PLANE_DEGREES = 0.5, 9.0  # the fraction of stars near the galactic plane, and their spread


@dataclass(frozen=True)
class Catalogue:
    """ICRS unit vectors, and the photons/cm2/s of Lyman-alpha that would give the same DN in LyaN."""

    directions: np.ndarray
    flux: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Catalogue"]) -> "Catalogue":
        """Return the stars of several catalogues."""
        return cls(np.vstack([part.directions for part in parts]), np.hstack([part.flux for part in parts]))


def synthetic(count: int, seed: int) -> Catalogue:
    """Return stars with a power law of brightness, half of them close to the galactic plane."""
    random = generator(seed, "stars")
    in_plane = random.random(count) < _IN_THE_PLANE
    near = random.laplace(0, np.radians(_PLANE_DEGREES), count)
    latitude = np.where(in_plane, near, np.arcsin(random.uniform(-1, 1, count)))
    directions = s2c(*g2icrs(random.uniform(0, 2 * np.pi, count), latitude))
    return Catalogue(
        directions, random.uniform(_BRIGHTEST**-_SLOPE, _FAINTEST**-_SLOPE, count) ** (-1 / _SLOPE)
    )


def varied(catalogue: Catalogue, fraction: float, day: float, seed: int) -> Catalogue:
    """Return the stars on one day of a campaign, if a fraction of them vary as sinusoids."""
    if not fraction:
        return catalogue
    random, count = generator(seed, "variable stars"), len(catalogue.flux)
    amplitude = log_uniform(random, _AMPLITUDES, count) * (random.random(count) < fraction)
    cycles = day / log_uniform(random, _PERIOD_DAYS, count) + random.random(count)
    return Catalogue(catalogue.directions, catalogue.flux * (1 + amplitude * np.sin(2 * np.pi * cycles)))


def targets(places: Sequence[tuple[float, float]], random: np.random.Generator) -> Catalogue:
    """Return a very bright star at each ecliptic longitude and latitude that a slew aims at."""
    lon, lat = np.reshape(places, (-1, 2)).T
    return Catalogue(from_ecliptic(lon, lat), log_uniform(random, _TARGETS, len(lon)))


def planted(count: int, pointing: Pointing, random: np.random.Generator) -> Catalogue:
    """Return bright stars spread round the outer half of one camera's field."""
    size = pointing.instrument.size
    turns = random.random() + np.arange(count) / max(count, 1)
    offsets = size * random.uniform(0.28, 0.42, count) * np.exp(2j * np.pi * turns)
    directions = [pointing.direction(size / 2 + offset.real, size / 2 + offset.imag) for offset in offsets]
    return Catalogue(np.reshape(directions, (count, 3)), np.geomspace(600, 15, count))
