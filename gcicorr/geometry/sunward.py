"""The direction of the Sun, as an image of Earth sees it."""

from datetime import datetime
from functools import lru_cache

import numpy as np

from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import unit
from gcicorr.geometry.view import View

_NUDGE = 1e-4
"""The angle, in radians, over which a direction on the sky is carried to the image."""


@lru_cache(maxsize=2)  # Several steps ask for it, and share a view.
def sunward(view: View, time: datetime | None) -> np.ndarray:
    """Return the unit vector, (3,), from Earth to the Sun: along x, along y, and towards the camera.

    Without a time, the Sun is taken to be behind the camera. Do not change the result.
    """
    if time is None:
        return np.array([0.0, 0.0, 1.0])
    sun = unit(sun_position(to_tt(time)))
    moved = np.subtract(view.camera.pixels(view.nadir + _NUDGE * sun), view.earth_pixel)
    return np.array([*(moved * view.camera.scale / _NUDGE), -sun @ view.nadir])
