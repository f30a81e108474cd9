"""The sunlight that reaches the exosphere. Tables of solar flux are for 1 au, and Earth is not there."""

import os
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.algorithms.hydrogen import rays
from gcicorr.core.errors import CalibrationWarning, MissingReferenceError, warn
from gcicorr.engine.library import Library
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.instrument.observation import Selector
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.solar_flux import SolarFlux


def load_solar_flux(source: Any) -> SolarFlux | None:
    """Return the solar flux of a file, a table or a calibration database; None for None."""
    if source is None:
        return None
    return library_of("solar_flux", source).load(("solar_flux",), (), Selector())["solar_flux"]


def load_priors(source: Any) -> AnalysisPriors:
    """Return the priors of a file, a table, a mapping or a calibration database; the defaults for None."""
    if source is None:
        return AnalysisPriors()
    return library_of("priors", source).load((), ("priors",), Selector()).priors_of(AnalysisPriors)


def library_of(kind: str, source: Any) -> Library:
    """Return the library of a calibration database, or one in which a file or a table gives this kind."""
    if isinstance(source, str | PathLike):
        source = Path(source).expanduser()
    is_database = isinstance(source, Path) and os.path.isdir(source)
    return Library.open(source) if is_database else Library().overridden({kind: source})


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
