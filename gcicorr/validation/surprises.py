"""Does the verdict hold? Flaws far larger than the priors expect, and kinds of which there is no model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.simulate import PRESETS, Campaign
from gcicorr.validation.findings import CampaignStudy, Findings
from gcicorr.validation.rehearsal import Rehearsal, Run, bin_errors, resized
from gcicorr.validation.study import FIRST_SEED, Samples
from gcicorr.validation.unmodelled import UNMODELLED, Spoiler

_EDGES = {"NFI": (1.1, 1.25, 1.5, 2.2, 3.2, 4.5, 6), "WFI": (3, 5, 8, 12, 17, 23, 30)}
_SECTORS = 8

_MAX_WORST, _MAX_RMS = 4.0, 2.0
"""An image is wrong if one of its 48 bins, or their rms, is off by more than so many stated errors.

Many errors are common to an image's bins, so one sound image in twenty could reach that rms by chance.
"""

_MIN_GOOD = 0.85
"""The fraction of sound images that must be called good."""

_FLIGHT = PRESETS["flight"]


def _tripled(section: str, *names: str) -> dict[str, dict[str, Any]]:
    values = getattr(_FLIGHT, section)
    return {section: {name: (3 * np.array(getattr(values, name))).tolist() for name in names}}


LARGER: dict[str, dict[str, dict[str, Any]]] = {
    "flat field x 3": _tripled("flaws", "vignetting", "flat_slope", "flat_scatter"),
    "pointing x 3": _tripled("flaws", "pointing_pixels"),
    "detector x 3": _tripled(
        "flaws", "hot_share", "dead_share", "tracks", "stripe_sigmas", "half_step_sigmas"
    ),
    "stray light x 3": _tripled("flaws", "stray_share", "stray_peak"),
    "references x 3": {
        "references": {"psf_wings": 0.2}
        | _tripled("references", "solar_noise_percent", "responsivity_percent")["references"]
    },
    "sky x 3": _tripled("sky", "solar_rotation", "solar_irregularity")
    | _tripled("atmosphere", "drift_per_day"),
}
"""The simulator's own flaws, at three times the size that is estimated for flight."""

REAL: dict[str, dict[str, dict[str, Any]]] = {
    "none": {},
    "real storm": {"exosphere": {"storm_factor": 1.1, "storm_outer_factor": 1.4, "storm_days": (10, 15)}},
    "real asymmetry": {"exosphere": {"dawn_dusk": 0.2, "day_night": 0.35, "polar_depletion": 0.25}},
}
"""Campaigns with no surprise but the exosphere's own, which must survive. Their images are sound."""


@dataclass(frozen=True)
class Judged:
    """One scored image: its verdict, and its bins' true errors over the stated ones and over the signal."""

    surprise: str
    is_sound: bool
    quality: str
    sigmas: np.ndarray
    relative: np.ndarray

    @property
    def is_wrong(self) -> bool:
        """Whether its stated errors fail to hold."""
        return not (np.abs(self.sigmas).max() <= _MAX_WORST and np.sqrt(np.mean(self.sigmas**2)) <= _MAX_RMS)


def surprising(name: str, campaign: Campaign) -> Rehearsal:
    """Return the rehearsal of a campaign with one of `REAL`, `LARGER` or `UNMODELLED`."""
    changed = campaign.changed(**(REAL | LARGER).get(name, {}))
    return Rehearsal(name, changed, {"default": Pipeline.load()}, UNMODELLED.get(name), _assess)


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    flight = resized(_FLIGHT, samples.scale).changed(schedule={"scored_pairs": 4})
    return [
        surprising(name, flight.changed(seed=FIRST_SEED * (1 + seed) + number))
        for number, name in enumerate((*REAL, *LARGER, *UNMODELLED))
    ]


def _assess(run: Run) -> Iterator[Judged]:
    name, spoiler = run.rehearsal.name, run.rehearsal.spoil
    touched = spoiler.touched(run.rehearsal.campaign) if isinstance(spoiler, Spoiler) else []
    for product, truth in run.scored():
        is_touched = name in LARGER or (truth.channel, truth.start) in [(e.channel, e.start) for e in touched]
        errors = bin_errors(product, truth, _EDGES[truth.channel], _SECTORS)
        yield Judged(name, not is_touched, product.verdict.quality, *errors)


def _judge(images: Sequence[Judged]) -> Findings:
    groups = {
        name: [each for each in images if each.surprise == name] for name in (*REAL, *LARGER, *UNMODELLED)
    }
    rows = [[name, *_counts(own)] for name, own in (groups | {"all": list(images)}).items() if own]
    failures = [
        f"{name}: {count} of {len(own)} images are wrong and pass for good"
        for name, own in groups.items()
        if (count := sum(each.is_wrong and each.quality == "good" for each in own))
    ]
    sound = [each.quality == "good" for each in images if each.is_sound]
    if sound and np.mean(sound) < _MIN_GOOD:
        failures.append(f"only {sum(sound)} of {len(sound)} sound images are good")
    headings = ["Surprise", "Images", "Good", "Wrong", "Wrong and good", "Sound", "Sound, not good"]
    return Findings([*headings, "Worst good bin, sigma", "Worst good bin, %"], rows, failures)


def _counts(images: Sequence[Judged]) -> list[object]:
    good, sound = (
        [each for each in images if each.quality == "good"],
        [each for each in images if each.is_sound],
    )
    wrong = [sum(each.is_wrong for each in own) for own in (images, good)]
    worst: list[str | None] = [None, None]
    if good:
        sigmas, relative = (
            np.abs(np.hstack([getattr(e, name) for e in good])).max() for name in ("sigmas", "relative")
        )
        worst = [f"{sigmas:.1f}", f"{100 * relative:.1f}"]
    return [len(images), len(good), *wrong, len(sound), sum(each.quality != "good" for each in sound), *worst]


STUDY = CampaignStudy(
    "The preset 'flight' with one surprise at a time. An image is wrong if a polar bin is 4 stated errors "
    "off, or their rms is 2, and sound if no flaw was added to it. No wrong image may be good, and 85% of "
    "the sound ones must be.",
    _plan,
    _judge,
)
