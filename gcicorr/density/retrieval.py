"""The retrieval as users call it."""

from dataclasses import dataclass, replace
from typing import Any, Self

from gcicorr.analysis.curves.change import Interval
from gcicorr.analysis.products import Inputs, check_inputs
from gcicorr.analysis.sources import load_priors, load_solar_flux
from gcicorr.density.assembly import invert
from gcicorr.density.inputs import Loader, Sunlight
from gcicorr.density.result import Density
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector
from gcicorr.references.priors import PriorTable


@dataclass(frozen=True)
class Retrieval:
    """The settings of a retrieval, which are checked before any image is read."""

    light: Sunlight
    priors: PriorTable
    albedo: bool
    quiet: Interval | None

    @classmethod
    def of(
        cls, solar_flux: Any, g_factor: float | None, albedo: bool, quiet: Any, priors: Any, caldb: Any
    ) -> Self:
        """Return the settings for the arguments of `retrieve`."""
        stored = Library.open(caldb).load((), ("solar_flux", "priors"), Selector())
        table = load_priors(stored.get("priors") if priors is None else priors)
        light = Sunlight(g_factor, load_solar_flux(solar_flux), stored.get("solar_flux"))
        return cls(light, table, albedo, None if quiet is None else Interval.of(quiet))

    def solve(self, loader: Loader) -> Density:
        """Return the density of what a loader has read."""
        found = invert(
            loader.views, albedo=self.albedo, quiet=self.quiet, priors=self.priors, tally=loader.tally
        )
        return replace(found, credit=loader.credit)


def retrieve(
    inputs: Inputs,
    *,
    solar_flux: Any = None,
    g_factor: float | None = None,
    albedo: bool = True,
    quiet: Any = None,
    include_bad: bool = False,
    priors: Any = None,
    caldb: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Density:
    """Return the hydrogen density that explains some radiances, as ``gcicorr density`` does.

    An input that fails, or is bad, gives a warning. If none is left, `InputError` is raised.

    Parameters
    ----------
    inputs
        L1C files, folders or images; files of ``gcicorr sightlines``; or tables of rays.
    solar_flux, g_factor
        A file or a table of the solar flux at 1 au, or else g at Earth in 1/s. Without either, g is that of
        the sightlines or of the database, or `MissingReferenceError` is raised.
    albedo
        Whether to correct for the light of the inner exosphere.
    quiet
        The start and the end of the quiet interval, as text or as times. By default storms are left out.
    include_bad
        Whether to keep the images whose quality is ``bad``.
    priors
        A table of priors, or a mapping such as ``{"density.albedo_error": 0.2}``. The default is `caldb`'s.
    caldb, jobs, scheduler, progress
        As in `gcicorr.process`.
    """
    retrieval = Retrieval.of(solar_flux, g_factor, albedo, quiet, priors, caldb)
    loader = Loader(retrieval.light, retrieval.priors, Tally(progress=progress), include_bad)
    with start_workers(jobs, scheduler) as workers:
        loader.read(inputs, workers)
    check_inputs(len(loader.views), loader.tally, loader.left_out)
    return retrieval.solve(loader)
