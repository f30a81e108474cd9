"""The sunlight that reaches the exosphere. Tables of solar flux are for 1 au, and Earth is not there."""

from datetime import datetime

import numpy as np

from gcicorr.algorithms.hydrogen import rays
from gcicorr.core.errors import CalibrationWarning, MissingReferenceError, warn
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.references.solar_flux import SolarFlux


def flux_at_earth(solar_flux: SolarFlux, time: datetime) -> float:
    """Return the line-centre flux at Earth's distance, in photons/s/cm2/A; NaN if the table lacks it."""
    return _flux_at_1_au(solar_flux, time) / sun_distance(time) ** 2


def g_factor(solar_flux: SolarFlux | None, time: datetime) -> float:
    """Return how often an atom near Earth scatters a solar photon, in 1/s; NaN if the flux is unknown."""
    return float(rays.g_factor(_flux_at_1_au(solar_flux, time), sun_distance(time))) if solar_flux else np.nan


def _flux_at_1_au(solar_flux: SolarFlux, time: datetime) -> float:
    try:
        return solar_flux.at(time)
    except MissingReferenceError:
        warn(CalibrationWarning("the solar flux does not cover every image; where it does not, it is NaN"))
        return np.nan
