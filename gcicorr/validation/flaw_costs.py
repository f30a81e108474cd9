"""What each flaw costs alone, with its correction and without."""

from collections.abc import Mapping, Sequence
from typing import Any

from gcicorr import Frame, Pipeline, References, Step
from gcicorr.simulate import FLAWS, PRESETS, with_flaws
from gcicorr.toolkit import ensure_uncertainty
from gcicorr.validation.findings import COLUMNS, CampaignStudy, Findings, missed_targets, worst
from gcicorr.validation.rehearsal import Rehearsal, Score, resized
from gcicorr.validation.study import FIRST_SEED, Samples


class AssumeWhiteNoise(Step):
    """Take the noise to be white, so that no later step measures its spectrum."""

    name = "assume_white_noise"

    def process(self, ccd: Frame, refs: References) -> Frame:
        ensure_uncertainty(ccd, measure=False)
        return ccd


_SKIP = {"skip": True}
UNCORRECTED: dict[str, Mapping[str, Mapping[str, Any]]] = {
    "resampling": {"bad_pixels": {"use": AssumeWhiteNoise}, "hot_pixel_fit": _SKIP},
    "bad_pixels": {"bad_pixels": _SKIP, "hot_pixel_fit": _SKIP},
    "stripes": {"stripe_subtract": _SKIP},
    "flat_field": {"flat_field": _SKIP},
    "laboratory_psf": {"psf_fit": _SKIP},
    "pointing": {"pointing": _SKIP},
    "moving_sky": {"iph_map": {"moving": False}},
}
"""The settings of the default pipeline that switch off a flaw's correction, where there are any."""

_COMPANIONS = {"resampling": ["no_noise_keywords"]}
"""Resampling misleads only where the noise has to be fitted, as in the mission's daily files."""


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    flight = resized(PRESETS["flight"], samples.scale).changed(seed=FIRST_SEED * (1 + seed))
    default = Pipeline.load()
    rehearsals = [Rehearsal("none", with_flaws(flight), {"on": default})]
    for name in FLAWS:
        off = {"off": default.with_settings(UNCORRECTED[name])} if name in UNCORRECTED else {}
        campaign = with_flaws(flight, name, *_COMPANIONS.get(name, ()))
        rehearsals.append(Rehearsal(name, campaign, off | {"on": default}))
    return rehearsals


def _judge(scores: Sequence[Score]) -> Findings:
    rows = []
    for name in ("none", *FLAWS):
        for state in ("off", "on"):
            if group := [each for each in scores if (each.rehearsal, each.pipeline) == (name, state)]:
                rows.append([name, state, *(worst(group, *figure) for figure in COLUMNS.values())])
    failures = missed_targets((each for each in scores if each.pipeline == "on"), "flight")
    return Findings(["Flaw", "Correction", *COLUMNS], rows, failures)


STUDY = CampaignStudy(
    "The worst scored frame of the preset 'flight', with one flaw at a time. With its correction on, each "
    "must meet the targets for flight-like images.",
    _plan,
    _judge,
)
