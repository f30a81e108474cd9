"""A year on the flight schedule, in one database: weekly slews to stars, and gaps of five weeks."""

from collections.abc import Sequence

import numpy as np

from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.simulate import PRESETS
from gcicorr.validation.findings import CampaignStudy, Findings, worst
from gcicorr.validation.rehearsal import Rehearsal, Score, resized
from gcicorr.validation.study import FIRST_SEED, Samples
from gcicorr.validation.targets import TARGETS

_DAYS_BETWEEN_SCORED, _DAYS_BETWEEN_SEQUENCES = 10, 30
_COLUMNS = {
    "Outer error, % of sky": "outer_error",
    "SYSADD, % of sky": "outer_stated",
    "Error / SYSADD": "outer_sigmas",
    "IPH bias, %": "iph_bias",
    "IPH scatter, %": "iph_scatter",
}
_MAX_SIGMAS = 3.0  # among some dozens of frames, honest errors stay within this


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    days = samples.year_days
    schedule = {
        "slews": "weekly",
        "wfi_every_hours": samples.year_every_hours,
        "off_nadir_nfi": days // _DAYS_BETWEEN_SEQUENCES,
        "oob_sequences": max(days // _DAYS_BETWEEN_SEQUENCES, 1),
        "scored_pairs": days // _DAYS_BETWEEN_SCORED,
        "scored_span": 1,
    }
    dated = {"responsivity_every_days": 90}
    campaign = resized(PRESETS["flight"], samples.year_scale)
    campaign = campaign.changed(seed=FIRST_SEED * (1 + seed), days=days, schedule=schedule, references=dated)
    return [Rehearsal("year", campaign, {"default": Pipeline.load()})]


def _judge(scores: Sequence[Score]) -> Findings:
    wfi = sorted((each for each in scores if each.channel == "WFI"), key=lambda each: each.start)
    quarters: dict[str, list[Score]] = {}
    for each in wfi:
        quarters.setdefault(f"{each.start.year} Q{(each.start.month + 2) // 3}", []).append(each)
    rows = [
        [label, len(group), *(worst(group, "WFI", figure) for figure in _COLUMNS.values())]
        for label, group in quarters.items()
    ]
    limits = TARGETS["flight"]["WFI"] | {"outer_sigmas": _MAX_SIGMAS}
    failures = [
        f"WFI {each.start:%Y-%m-%d}: {figure} is {value:.3g}"
        for each in wfi
        for figure in _COLUMNS.values()
        if figure in limits and not abs(value := each.figures.get(figure, np.nan)) <= limits[figure]
    ]
    return Findings(["Worst WFI frame", "Frames", *_COLUMNS], rows, failures)


STUDY = CampaignStudy(
    "One database over a long mission with every flaw. Slews to stars up to 42 degrees from the anti-Sun "
    "direction come weekly, with a gap of five weeks in each half year.",
    _plan,
    _judge,
)
