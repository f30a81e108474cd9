"""Cross-calibration: the error of each pair's ratio, over the six pairings of channel and filter.

The paper takes 2 Earth radii to lie beyond the reach of the PSF. So the first study has a Gaussian PSF, and
the second one with Lorentzian wings. The paper's scene has no sunlit disk. Both studies keep it, since the
default pipeline finds Earth by it, and under a Gaussian it does not change the published method's ratios.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from gcicorr.core.errors import InputError
from gcicorr.references.cross_cal import CrossCal
from gcicorr.simulate import Exposure, Simulator
from gcicorr.validation.bench import Bench, paper_like
from gcicorr.validation.study import Figure, Study, Trial

_PAIRINGS = 6
_ENOUGH_FOR_BIAS = 16  # images
_WEEK = timedelta(days=7)
_SECONDS, _FILTER_CHANGE = 1800, 30


def _papers_conditions(trial: Trial) -> tuple[Simulator, CrossCal]:
    gaussian = {"psf_gamma": 0}
    return _calibrated(trial, trial.samples.cross_cal_images, nfi=gaussian, wfi=gaussian)


def _with_wings(trial: Trial) -> tuple[Simulator, CrossCal]:
    return _calibrated(trial, min(trial.samples.cross_cal_images, _ENOUGH_FOR_BIAS))


def _calibrated(trial: Trial, images: int, **changes: dict) -> tuple[Simulator, CrossCal]:
    # WFI's few pixels on the common sky set the noise of a ratio, so NFI can be half size. The pixels
    # of stars do not count, and filling them would take most of the study's time.
    campaign = paper_like(trial, nfi_scale=0.5).changed(stars={"count": 10_000}, **changes)
    bench = Bench(trial, campaign)
    return bench.world, bench.calibrate("cross_cal_fit", list(_week(campaign.start, images)), average=False)


def _week(start: datetime, images: int) -> Iterator[Exposure]:
    """Yield sets of four exposures, spread over a week: both channels in LyaN, and then both in Open."""
    sets = images // 4
    for number in range(sets):
        for filter_name, delay in (("LyaN", 0), ("Open", _SECONDS + _FILTER_CHANGE)):
            time = start + timedelta(seconds=round(_WEEK.total_seconds() * number / sets) + delay)
            yield from (Exposure(channel, filter_name, time, _SECONDS) for channel in ("NFI", "WFI"))


def _measure(prepared: tuple[Simulator, CrossCal]) -> dict[str, float]:
    world, pairs = prepared[0], prepared[1].pairs
    above, below = (
        np.array([world.responsivity(*name.split("/")) for name in pairs[side]])
        for side in ("numerator", "denominator")
    )
    errors = 100 * (pairs["ratio"] * below / above - 1)
    pairings = np.char.add(pairs["numerator"], pairs["denominator"])
    biases = [errors[pairings == name].mean() for name in np.unique(pairings)]
    if len(biases) < _PAIRINGS:
        raise InputError(f"only {len(biases)} of the {_PAIRINGS} pairings could be measured")
    return {"bias": errors.mean(), "worst": max(biases, key=abs), "scatter": errors.std()}


STUDY = Study(
    "Cross-calibration",
    {
        "bias": Figure("mean error of a pair", "none"),
        "worst": Figure("the same, worst of six pairings"),
        "scatter": Figure("standard deviation", "0.25"),
    },
    _papers_conditions,
    _measure,
)

WITH_WINGS = Study(
    "The same, with wings",
    {key: Figure(figure.label) for key, figure in STUDY.figures.items()},
    _with_wings,
    _measure,
)
