"""Whole simulated campaigns, put through ``process`` as a user would, and scored against their truth."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gcicorr
from gcicorr import analysis
from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.simulate import Campaign, Truth, write_campaign
from gcicorr.validation.metrics import BINS, SECTORS, compare


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """One campaign, and the pipelines to process it with, by label. Each gets a database of its own.

    Attributes
    ----------
    spoil
        What changes the folder of L1B files before they are processed.
    assess
        What turns a run into results. By default they are a `Score` for each scored frame.
    """

    name: str
    campaign: Campaign
    pipelines: Mapping[str, Pipeline]
    spoil: Callable[[Campaign, Path], None] | None = None
    assess: Callable[["Run"], Iterable[Any]] | None = None

    def __str__(self) -> str:
        return f"{self.name}, seed {self.campaign.seed}"


@dataclass(frozen=True, eq=False)
class Run:
    """A rehearsal that one pipeline has processed: its label, and the folders that hold all that it made."""

    rehearsal: Rehearsal
    label: str
    simulated: Path
    products: Path
    caldb: Path

    def scored(self) -> Iterator[tuple[Frame, Truth]]:
        """Yield the product and the truth of each scored frame."""
        for path in sorted(self.simulated.glob("truth/*.fits")):
            yield gcicorr.read(self.products / path.name.replace("_truth", "_l1c")), Truth.read(path)


@dataclass(frozen=True, eq=False)
class Score:
    """How one scored frame of a rehearsal came out of one pipeline.

    Attributes
    ----------
    figures
        The figures of merit that `compare` returns.
    background_sigmas
        The error that SYSADD describes, over SYSADD; NaN without it. For WFI that is the image's mean error
        at 20 to 30 Earth radii, and for NFI the mean error of the IPH layer.
    limb_sigmas
        The error of each polar bin at NFI's limb, over its stated random and systematic error; empty for WFI.
    """

    rehearsal: str
    seed: int
    pipeline: str
    channel: str
    start: datetime
    figures: Mapping[str, float]
    background_sigmas: float
    limb_sigmas: np.ndarray


def rehearse(rehearsals: Sequence[Rehearsal], tally: Tally, *, jobs: int = 1) -> list[Any]:
    """Return the results of all rehearsals, in no particular order. One that fails is noted in `tally`."""
    scores = []
    with start_workers(min(jobs, len(rehearsals)), None) as workers, threadpool_limits(1):
        outcomes = workers.map(_run, rehearsals)
        for rehearsal, outcome in tally.track("Processing campaigns", outcomes, len(rehearsals)):
            if tally.accept(rehearsal, outcome) and outcome.value:
                scores += outcome.value
    return scores


def resized(campaign: Campaign, fraction: float) -> Campaign:
    """Return a campaign whose images have a fraction of their side, with no more stars for each pixel."""
    return campaign.changed(
        nfi={"size": round(fraction * campaign.nfi.size)},
        wfi={"size": round(fraction * campaign.wfi.size)},
        stars={"count": round(fraction**2 * campaign.stars.count)},
    )


def _run(rehearsal: Rehearsal) -> list[Any]:
    results: list[Any] = []
    with tempfile.TemporaryDirectory(prefix="gcicorr-validate-") as scratch:
        simulated, work = Path(scratch) / "simulated", Path(scratch) / "work"
        write_campaign(rehearsal.campaign, simulated)
        if rehearsal.spoil:
            rehearsal.spoil(rehearsal.campaign, simulated / "l1b")
        for label, pipeline in rehearsal.pipelines.items():
            gcicorr.add_references(simulated / "reference", caldb=work / "caldb")
            tally = gcicorr.process(
                simulated / "l1b", caldb=work / "caldb", output_dir=work / "l1c", pipeline=pipeline
            )
            for name, cause in tally.failed.items():
                raise InputError(f"{label}: {Path(name).name}: {cause}")
            run = Run(rehearsal, label, simulated, work / "l1c", work / "caldb")
            results += (rehearsal.assess or _scores)(run)
            shutil.rmtree(work)
    return results


def _scores(run: Run) -> list[Score]:
    return [_score(run.rehearsal, run.label, product, truth) for product, truth in run.scored()]


def _score(rehearsal: Rehearsal, label: str, product: Frame, truth: Truth) -> Score:
    figures = compare(product, truth)
    background, limb = figures.get("outer_sigmas", np.nan), np.empty(0)
    if truth.channel == "NFI":
        limb = bin_errors(product, truth, list(BINS["NFI"]["inner_bins"]), SECTORS)[0]
        if (stated := product.budget.size("additive")) and "IPH" in product.layers:
            background = (truth.iph - product.layers["IPH"])[~product.mask].mean() / stated
    identity = (rehearsal.name, rehearsal.campaign.seed, label, truth.channel, truth.start)
    return Score(*identity, figures, float(background), limb)


def bin_errors(
    product: Frame, truth: Truth, edges: Sequence[float], sectors: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each polar bin's true error, over what `analysis.polar_bins` states and over exosphere plus IPH.

    The responsivity's part is left out of the stated error, since the simulator supplies LyaN's exactly. So
    is any part that is unknown.
    """
    found = analysis.polar_bins(product, edges, sectors)
    means = []
    for layer in (truth.exosphere, truth.iph):
        perfect = product.copy()
        perfect.data[~perfect.mask] = layer[~perfect.mask]
        means.append(analysis.polar_bins(perfect, edges, sectors)["mean"].value)
    kinds = {term.kind for term in product.budget.counted()} - {"responsivity"}
    systematic = np.nansum([found[f"systematic_{kind}"].value ** 2 for kind in kinds], axis=0)
    error, used = found["mean"].value - means[0], found["pixels"] > 0
    return (error / np.sqrt(found["error"].value ** 2 + systematic))[used], (error / sum(means))[used]
