"""The trails that stars must have left, from how the line to Earth turns between frames.

In WFI a trail is shorter than the core is wide and always lies along the ecliptic, so the stars alone
cannot tell it from an elliptical PSF.
"""

import numpy as np

from gcicorr.geometry.frames import ECLIPTIC_NORTH

_MEAN_RATE = np.radians(360 / 365.25)
"""How fast the line from L1 to Earth turns on average, in radians a day."""

FASTEST_RATE = 4 * _MEAN_RATE
"""A bound on that rate. The halo orbit takes it to about 2.5 times the mean."""

_ORBIT_FRACTION = 0.7
"""What the halo orbit adds to that or takes from it (rms), as a fraction."""

_CHANGE_PER_DAY = 0.02
"""The error of a rate for each day between the two frames that give it, from the orbit's 6-month period."""

_MIN_ERROR = 0.05
"""The relative error of a rate from frames that are close in time."""

_MIN_DAYS = 0.005
"""Frames closer in time than these 7 minutes give no rate, in case their positions are rounded."""


def turning_rates(days: np.ndarray, nadirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how the line to Earth turns at each frame, from the nearest other frame or else the year's mean.

    Parameters
    ----------
    days : (frames,)
        The middle of each exposure.
    nadirs : (frames, 3)
        The unit vector to Earth at each, on ICRS axes.

    Returns
    -------
    rates : (frames, 3)
        The derivative of that vector, in radians a day.
    errors : (frames,)
        The error of each component of that.
    """
    rates, errors = _MEAN_RATE * np.cross(ECLIPTIC_NORTH, nadirs), np.full(len(days), _ORBIT_FRACTION)
    for frame, day in enumerate(days):
        apart = np.where(np.abs(days - day) > _MIN_DAYS, days - day, np.inf)
        other = np.argmin(np.abs(apart))
        error = _MIN_ERROR + _CHANGE_PER_DAY * abs(apart[other])
        rate = (nadirs[other] - nadirs[frame]) / apart[other]
        if error < _ORBIT_FRACTION and 0 < np.linalg.norm(rate) < FASTEST_RATE:
            rates[frame], errors[frame] = rate, error
    return rates, _MEAN_RATE * errors
