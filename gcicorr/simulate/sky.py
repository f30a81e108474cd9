"""Interplanetary hydrogen and the solar flux that lights it."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import numpy as np

from gcicorr.geometry.frames import ECLIPTIC_NORTH, from_ecliptic
from gcicorr.simulate.density import MEAN_SOLAR_FLUX
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.settings import Sky

_UPWIND = from_ecliptic(252.5, 9.0)
_PATCHES = (from_ecliptic(140, 35), from_ecliptic(20, -15))
_FIRST_NOON = datetime(2000, 1, 1, 12, tzinfo=UTC)


def iph(model: Sky, along: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return Rayleigh at the mean solar flux. `along` gives lines of sight's products with a vector."""
    upwind = np.expm1(0.6 * (1 + along(_UPWIND))) / float(np.expm1(1.2))
    groove = 1 - 0.1 * np.exp(-((along(ECLIPTIC_NORTH) / 0.4) ** 2))
    patches = 1 + 0.025 * np.sin(5 * along(_PATCHES[0])) * np.cos(4 * along(_PATCHES[1]))
    return (model.iph_downwind + (model.iph_upwind - model.iph_downwind) * upwind) * groove * patches


def solar_flux(model: Sky, seed: int, time: datetime) -> float:
    """Return photons/s/cm2/A at the centre of the line. It changes linearly from one noon to the next."""
    day, share = divmod((time - _FIRST_NOON) / timedelta(days=1), 1)
    phase = generator(seed, "solar rotation").uniform(0, 2 * np.pi)

    def at_noon(number: int) -> float:
        wiggle = model.solar_wiggle * generator(seed, "solar wiggle", number).standard_normal()
        return 1 + model.solar_rotation / 2 * np.sin(2 * np.pi * number / 27 + phase) + wiggle

    return float(MEAN_SOLAR_FLUX * ((1 - share) * at_noon(int(day)) + share * at_noon(int(day) + 1)))
