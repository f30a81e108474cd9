"""Whole simulated campaigns, put through ``process`` as a user would, and scored against their truth."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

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
    """One campaign, and the pipelines to process it with, by label. Each gets a database of its own."""

    name: str
    campaign: Campaign
    pipelines: Mapping[str, Pipeline]

    def __str__(self) -> str:
        return f"{self.name}, seed {self.campaign.seed}"


@dataclass(frozen=True, eq=False)
class Score:
    """How one scored frame of a rehearsal came out of one pipeline.

    Attributes
    ----------
    figures
        Those of `compare`.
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


def rehearse(rehearsals: Sequence[Rehearsal], tally: Tally, *, jobs: int = 1) -> list[Score]:
    """Return the scores of all rehearsals, in no particular order. One that fails is noted in `tally`."""
    scores = []
    with start_workers(min(jobs, len(rehearsals)), None) as workers, threadpool_limits(1):
        outcomes = workers.map(_run, rehearsals)
        for rehearsal, outcome in tally.track("Processing campaigns", outcomes, len(rehearsals)):
            if tally.accept(rehearsal, outcome) and outcome.value:
                scores += outcome.value
    return scores


def resized(campaign: Campaign, share: float) -> Campaign:
    """Return a campaign on rasters of a share of its own side, with no more stars for each pixel."""
    return campaign.changed(
        nfi={"size": round(share * campaign.nfi.size)},
        wfi={"size": round(share * campaign.wfi.size)},
        stars={"count": round(share**2 * campaign.stars.count)},
    )


def _run(rehearsal: Rehearsal) -> list[Score]:
    scores = []
    with tempfile.TemporaryDirectory(prefix="gcicorr-validate-") as scratch:
        simulated, work = Path(scratch) / "simulated", Path(scratch) / "work"
        write_campaign(rehearsal.campaign, simulated)
        for label, pipeline in rehearsal.pipelines.items():
            gcicorr.add_references(simulated / "reference", caldb=work / "caldb")
            tally = gcicorr.process(
                simulated / "l1b", caldb=work / "caldb", output_dir=work / "l1c", pipeline=pipeline
            )
            for name, cause in tally.failed.items():
                raise InputError(f"{label}: {Path(name).name}: {cause}")
            for path in sorted(simulated.glob("truth/*.fits")):
                product = gcicorr.read(work / "l1c" / path.name.replace("_truth", "_l1c"))
                scores.append(_score(rehearsal, label, product, Truth.read(path)))
            shutil.rmtree(work)
    return scores


def _score(rehearsal: Rehearsal, label: str, product: Frame, truth: Truth) -> Score:
    figures = compare(product, truth)
    background, limb = figures.get("outer_sigmas", np.nan), np.empty(0)
    if truth.channel == "NFI":
        limb = _limb_sigmas(product, truth)
        if product.meta.get("SYSADD") and "IPH" in product.layers:
            background = (truth.iph - product.layers["IPH"])[~product.mask].mean() / product.meta["SYSADD"]
    identity = (rehearsal.name, rehearsal.campaign.seed, label, truth.channel, truth.start)
    return Score(*identity, figures, float(background), limb)


def _limb_sigmas(product: Frame, truth: Truth) -> np.ndarray:
    """Return the bins' errors over what `analysis.polar_bins` states.

    The responsivity's share is left out of that, since the simulator supplies LyaN's exactly.
    """
    perfect = product.copy()
    perfect.data[~perfect.mask] = truth.exosphere[~perfect.mask]
    found, true = (
        analysis.polar_bins(each, BINS["NFI"]["inner_bins"], SECTORS) for each in (product, perfect)
    )
    terms = [name for name in found.colnames if name.startswith("systematic_") and "responsivity" not in name]
    stated = np.sqrt(
        found["error"].value ** 2 + np.nansum([found[name].value ** 2 for name in terms], axis=0)
    )
    return ((found["mean"] - true["mean"]).value / stated)[found["pixels"] > 0]
