"""From simulated L1B to hydrogen density by both methods: what the corrections are worth in atoms/cm3."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.hydrogen import rays
from gcicorr.algorithms.hydrogen.models import Profile
from gcicorr.analysis.sources import load_solar_flux
from gcicorr.core.errors import InputError
from gcicorr.density.assembly import invert
from gcicorr.density.forward import Projector
from gcicorr.density.inputs import Loader, Sunlight
from gcicorr.density.views import Mode, View
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.references.priors import PriorTable
from gcicorr.simulate import PRESETS
from gcicorr.simulate.density import MEAN_SOLAR_FLUX, saturate, unsaturate
from gcicorr.validation.findings import CampaignStudy, Findings
from gcicorr.validation.rehearsal import Rehearsal, Run, resized
from gcicorr.validation.study import FIRST_SEED, METHODS, Samples

_PRESETS = ("bright", "flight")
_RADII = (3.5, 5, 10, 15, 20, 25)
_MAX_ERROR, _MIN_COVERED = 5.0, 90.0  # Percent. The mission asks for 50% in each voxel.


class Errors(NamedTuple):
    """The `actual` and the `stated` error of each image's profile, (images, `_RADII`), in % of the truth."""

    rehearsal: str
    pipeline: str
    actual: np.ndarray
    stated: np.ndarray


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    pipelines = {label: Pipeline.load(name) for label, name in METHODS.items()}
    settings = {"seed": FIRST_SEED * (1 + seed), "schedule": {"wfi_every_hours": 24, "scored_pairs": 1}}
    campaigns = {name: resized(PRESETS[name], samples.scale / 2).changed(**settings) for name in _PRESETS}
    return [Rehearsal(name, campaign, pipelines, assess=assess) for name, campaign in campaigns.items()]


def assess(run: Run) -> Iterator[Errors]:
    """Retrieve the density from a run's WFI images, and yield its errors. The exosphere must be steady."""
    truth = run.rehearsal.campaign.exosphere.hydrogen().density
    loader = Loader(Sunlight(flux=load_solar_flux(run.caldb)), PriorTable(), Tally(), include_bad=True)
    with start_workers(1, None) as workers:
        loader.read(sorted(run.products.glob("*wfi*")), workers)
    for name, cause in loader.tally.failed.items():
        raise InputError(f"{run.label}: {name}: {cause}")
    found = invert([_as_thin(view, truth) for view in loader.views], albedo=False)
    actual, stated = (
        np.array([np.interp(_RADII, found.radius, row) for row in 100 * values / truth(found.radius)])
        for values in (found.profile, found.profile_error)
    )
    yield Errors(run.rehearsal.name, run.label, actual - 100, stated)


def _as_thin(view: View, truth: Profile) -> View:
    """Return a view as if the simulator's gas were thin, and had a phase function and Earth's shadow.

    So what the study finds is the images' error, and no difference between two models of scattering.
    """
    sunlight, phase = view.g_factor / rays.g_factor(MEAN_SOLAR_FLUX), rays.phase_function(view.direction)
    thin, slope = unsaturate(view.radiance / sunlight)
    radiance = thin * sunlight * phase - Projector(view).shadow_loss(truth)
    gain = slope * phase

    def modes(model: np.ndarray) -> list[Mode]:
        seen = sunlight * saturate(np.abs(model) / (sunlight * phase))
        return [mode._replace(values=gain * mode.values) for mode in view.modes(seen)]

    return replace(view, radiance=radiance, error=gain * view.error, modes=modes)


def _judge(results: Sequence[Errors]) -> Findings:
    rows, failures = [], []
    for name, method, actual, stated in sorted(results, key=lambda each: (each.rehearsal, each.pipeline)):
        worst = np.take_along_axis(actual, np.abs(actual).argmax(axis=0)[None], axis=0)[0]
        covered = 100 * np.mean(np.abs(actual) < 2 * stated)
        rows.append([f"{name}, {method}", *(f"{value:+z.1f}" for value in worst), f"{covered:.0f}"])
        if method == "default" and not np.abs(worst).max() <= _MAX_ERROR:
            failures.append(f"{name}: a profile is {np.abs(worst).max():.1f}% off")
        if method == "default" and not covered >= _MIN_COVERED:
            failures.append(f"{name}: only {covered:.0f}% of the densities are within two stated errors")
    headings = ["Worst image, %", *(f"{radius:g} radii" for radius in _RADII), "Within 2 errors, %"]
    return Findings(headings, rows, failures)


STUDY = CampaignStudy(
    "The error of the mean density over each sphere, retrieved from daily WFI images that each method "
    "corrected. 'bright' is clean, and 'flight' has every flaw.",
    _plan,
    _judge,
)
