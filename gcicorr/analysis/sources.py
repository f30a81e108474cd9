"""The references that analysis takes, each from a file, a table or a calibration database."""

import os
from os import PathLike
from pathlib import Path
from typing import Any

from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector
from gcicorr.priors import default_priors
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import SolarFlux


def load_solar_flux(source: Any) -> SolarFlux | None:
    """Return the solar flux of a file, a table or a calibration database; None for None."""
    if source is None:
        return None
    return library_of("solar_flux", source).load(("solar_flux",), (), Selector())["solar_flux"]


def load_priors(source: Any) -> PriorTable:
    """Return the priors of a file, a table, a mapping or a calibration database; the defaults for None."""
    if source is None or isinstance(source, PriorTable):
        return source or PriorTable()
    return library_of("priors", source).load((), ("priors",), Selector()).get("priors") or PriorTable()


def changed_priors(priors: PriorTable) -> str:
    """Return the priors that differ from their defaults, as a result records them; ``default`` if none."""
    changed = {name: value for name, value in priors.values.items() if value != default_priors()[name].value}
    return ", ".join(f"{name}={value!r}" for name, value in sorted(changed.items())) or "default"


def library_of(kind: str, source: Any) -> Library:
    """Return the library of a calibration database, or one in which a file or a table gives this kind."""
    if isinstance(source, str | PathLike):
        source = Path(source).expanduser()
    is_database = isinstance(source, Path) and os.path.isdir(source)
    return Library.open(source) if is_database else Library().overridden({kind: source})
