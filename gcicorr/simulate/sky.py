"""The glow of interplanetary hydrogen (IPH): a fixed pattern, or a hot gas seen from the moving Earth."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

import numpy as np

from gcicorr.geometry.frames import ECLIPTIC_NORTH, from_ecliptic
from gcicorr.simulate import hot_gas
from gcicorr.simulate.density import MEAN_SOLAR_FLUX
from gcicorr.simulate.pointing import Rays
from gcicorr.simulate.settings import Sky
from gcicorr.simulate.solar_system import geocentric
from gcicorr.simulate.sun import Sun

_PATCHES = (from_ecliptic(140, 35), from_ecliptic(20, -15))
_DIRECTIONS_AT_ONCE = 4096  # keeps the samples along their lines of sight within some tens of MB

Along = Callable[[np.ndarray], np.ndarray]
"""Gives the scalar products of some lines of sight with a vector."""


class Iph:
    """The sky at one time, in Rayleigh."""

    def __init__(self, model: Sky, sun: Sun, time: datetime) -> None:
        self._model, self._sun, self._time = model, sun, time
        self._sunlight = sun.flux(time) / MEAN_SOLAR_FLUX

    def towards(self, directions: np.ndarray) -> np.ndarray:
        """Return the brightness, (...), along ICRS unit vectors (..., 3)."""
        return self._brightness(directions.dot, lambda function: function(directions))

    def on(self, rays: Rays) -> np.ndarray:
        """Return the brightness on a camera's grid."""
        return self._brightness(rays.along, rays.smooth)

    def _brightness(self, along: Along, sample: Callable[[Along], np.ndarray]) -> np.ndarray:
        model = self._model
        groove = 1 - 0.1 * np.exp(-((along(ECLIPTIC_NORTH) / 0.4) ** 2))
        patches = 1 + 0.025 * np.sin(5 * along(_PATCHES[0])) * np.cos(4 * along(_PATCHES[1]))
        if model.iph_model == "hot_gas":
            return sample(self._hot_gas) * groove * patches
        upwind = np.expm1(0.6 * (1 + along(hot_gas.UPWIND))) / float(np.expm1(1.2))
        smooth = model.iph_downwind + (model.iph_upwind - model.iph_downwind) * upwind
        return self._sunlight * (smooth * groove * patches)

    def _hot_gas(self, directions: np.ndarray) -> np.ndarray:
        """Return Rayleigh as seen from Earth, which is within 0.01 au of the spacecraft."""
        earth = -geocentric(["sun"], [self._time])["sun"][0] / hot_gas.AU_KM
        earlier = partial(self._sun.earlier, self._time)
        rotation_mean = earlier(np.arange(hot_gas.ROTATION_DAYS) - hot_gas.ROTATION_DAYS // 2).mean()
        damped = self._sunlight + self._model.iph_damping * (rotation_mean - self._sunlight)
        listed = directions.reshape(-1, 3)
        batches = np.array_split(listed, len(listed) // _DIRECTIONS_AT_ONCE + 1)
        single, multiple = np.hstack([hot_gas.glow(earth, batch, earlier) for batch in batches])
        scale = self._model.iph_upwind / sum(hot_gas.glow(hot_gas.UPWIND, hot_gas.UPWIND[None]))
        return (scale * (single + damped * multiple)).reshape(directions.shape[:-1])
