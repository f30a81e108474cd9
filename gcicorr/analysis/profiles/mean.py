"""One radial profile from many images and both cameras, with the models that users compare it with."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable
from numpy.typing import ArrayLike

from gcicorr.algorithms.hydrogen import rays
from gcicorr.algorithms.hydrogen.models import MODELS
from gcicorr.analysis.binned.measurement import Measurement
from gcicorr.analysis.binned.systematics import total_error
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.images import rayleigh_per_unit
from gcicorr.analysis.products import ImageInfo, Inputs, Products, open_products
from gcicorr.analysis.profiles.combining import Rings, combine, verdicts
from gcicorr.analysis.sources import changed_priors, load_priors, load_solar_flux
from gcicorr.analysis.sunlight import g_factor
from gcicorr.core.errors import CalibrationWarning, InputError, InputWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.engine.batch.tally import Progress
from gcicorr.geometry.clock import iso
from gcicorr.instrument import keywords
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import SolarFlux

log = logging.getLogger("gcicorr")

KIND = "profile"
DEFAULT_EDGES = np.geomspace(1, 30, 71).round(3)
"""Rings that are 5% wide."""

THIN_RADIUS = 3.0
"""The radius, in Earth radii, beyond which the exosphere is optically thin, as the models assume."""

MODEL_COLUMNS = {"model_" + re.sub(r"\W+", "_", label.lower()): label for label in MODELS}
"""The label of each model's column."""

_UNRELIABLE_DOUBTS = {"NFI": 100, "WFI": 200}
"""Unreliable pixels outweigh any number of unknown errors. At the limb, NFI's finer ones are the better."""


def mean_profile(
    inputs: Inputs,
    edges: ArrayLike | None = None,
    *,
    solar_flux: Any = None,
    include_bad: bool = False,
    priors: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> QTable:
    """Return one radial profile from L1C images of either camera or both, averaged over the images.

    Parameters
    ----------
    edges
        Rising radii. By default the rings run from the limb to 30 Earth radii, and are 5% wide.
    solar_flux
        It lights the models, and does not change the profile. Without it they have a typical flux.
    inputs, include_bad, priors, jobs, scheduler, progress
        As in `time_series`.

    Returns
    -------
    QTable
        One row a ring, in Rayleigh: the ``mean`` and its errors, each camera's own mean, and a column
        ``model_<name>`` for each model. :doc:`/analysis` lists all columns.
    """
    average = Average.of(edges, load_solar_flux(solar_flux), load_priors(priors))
    with open_products(
        inputs, jobs=jobs, scheduler=scheduler, progress=progress, include_bad=include_bad
    ) as products:
        table = average.measure(products)
    products.check()
    assert table is not None
    table.meta |= products.omissions
    return table


@dataclass(frozen=True)
class Average:
    """What is averaged over the images."""

    grid: BinGrid
    solar_flux: SolarFlux | None
    priors: PriorTable

    @classmethod
    def of(cls, edges: ArrayLike | None, solar_flux: SolarFlux | None, priors: PriorTable) -> "Average":
        """Return the average over rings with these edges, or with the default ones for None."""
        return cls(BinGrid.of(DEFAULT_EDGES if edges is None else edges), solar_flux, priors)

    def measure(self, products: Products) -> QTable | None:
        """Return the table of `mean_profile`, or None if no image could be measured."""
        if not (measured := list(products.measure(partial(_measure, grid=self.grid, priors=self.priors)))):
            return None
        infos = [info for info, _ in measured]
        rings = Rings(*map(np.array, zip(*(each for _, each in measured), strict=True)))
        channels = np.array([info.channel for info in infos])
        meta = {"images": len(infos), "first_time": iso(infos[0].time), "last_time": iso(infos[-1].time)}
        combined = combine(rings, channels)
        if np.isfinite(ratio := combined.wfi_over_nfi):
            self._report(ratio)
            meta["wfi_over_nfi"] = ratio
        inner, outer = self.grid.edges[:-1], self.grid.edges[1:]
        places = {
            "inner": inner,
            "outer": outer,
            "radius": 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2),
        }
        radiances = {name: column * u.R for name, column in combined.radiances.items()}
        g, phase = self._g_factor(infos), float(rings.phase.mean())
        models = {name: model * u.R for name, model in _models(self.grid, g, phase).items()}
        columns = places | radiances | verdicts(infos, rings, combined.weights) | models
        meta |= {"g_factor": g, "phase_function": phase, "priors": changed_priors(self.priors)}
        return QTable(columns, meta=meta)

    def _report(self, ratio: float) -> None:
        finding = f"where both see the exosphere, WFI's images are {ratio:.3f} times NFI's"
        if abs(np.log(ratio)) > self.priors.of(AnalysisPriors).max_camera_mismatch:
            cause = "their scales or their dates differ. The profile lies between, and its error covers both"
            warn(InputWarning(f"{finding}: {cause}"))
        else:
            log.info("%s", finding)

    def _g_factor(self, infos: Sequence[ImageInfo]) -> float:
        """Return the mean g-factor of the images for which the flux is known, or else a typical one."""
        factors = np.array([g_factor(self.solar_flux, info.time) for info in infos])
        if np.isfinite(factors).any():
            return float(np.nanmean(factors))
        flux = self.priors.of(AnalysisPriors).typical_solar_flux
        warn(CalibrationWarning(f"without the solar flux, the models are lit by {flux:g} photons/s/cm2/A"))
        return float(rays.g_factor(flux))


def _measure(frame: Frame, grid: BinGrid, priors: PriorTable) -> Rings:
    """Return the rings of one image, in Rayleigh."""
    frame.rescale(rayleigh_per_unit(frame), u.R)
    bins = Measurement(frame, priors).bins(grid)
    if np.isnan(value := bins.even_mean).all():
        raise InputError("it holds no whole ring at these radii")
    effects = bins.even_effects
    own, shared = (total_error((each for each in effects if each.shared == kind), value) for kind in (0, 1))
    own[~bins.reliable] = np.nan  # No term of the budget says how wrong such pixels are.
    scale = total_error((each for each in effects if each.kind == "responsivity"), value)
    others = np.array([bins.error, *(each.error for each in effects if each.kind != "responsivity")])
    unreliable = _UNRELIABLE_DOUBTS[keywords.channel(frame.meta)] * ~bins.reliable
    doubts = ~bins.usable + np.isnan(others).sum(axis=0) + unreliable
    variance, phase = np.nansum(others**2, axis=0), np.array(bins.phase_function)
    return Rings(value, bins.error, own, shared, scale, variance, doubts, bins.coverage, phase)


def _models(grid: BinGrid, g: float, phase: float) -> dict[str, np.ndarray]:
    """Return each model's mean radiance (rings,) over the rings, in Rayleigh."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    edges = np.log(np.maximum(grid.edges, 0.5))
    radii = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
    # `limb_radiance` looks along the sunlight, and the camera does not.
    g *= phase / float(rays.phase_function(np.array([1.0, 0, 0])))
    return {
        name: np.average(rays.limb_radiance(MODELS[label], radii, g), axis=1, weights=weights * radii**2)
        for name, label in MODEL_COLUMNS.items()
    }
