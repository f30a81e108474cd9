"""The headline: both methods on the paper's scene, on a brighter one, and with flight's flaws."""

from collections.abc import Sequence

from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.simulate import PRESETS
from gcicorr.validation.findings import COLUMNS, CampaignStudy, Findings, missed_targets, worst
from gcicorr.validation.rehearsal import Rehearsal, Score, resized
from gcicorr.validation.study import FIRST_SEED, METHODS, Samples

_LEVELS = {"faint": "clean", "bright": "clean", "flight": "flight"}


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    pipelines = {label: Pipeline.load(name) for label, name in METHODS.items()}
    return [
        Rehearsal(
            name,
            resized(PRESETS[name], samples.scale).changed(seed=FIRST_SEED * (1 + seed) + number),
            pipelines,
        )
        for name in _LEVELS
        for number in range(samples.headline_seeds)
    ]


def _judge(scores: Sequence[Score]) -> Findings:
    groups = {
        (method, name): [each for each in scores if (each.pipeline, each.rehearsal) == (method, name)]
        for method in METHODS
        for name in _LEVELS
    }
    rows = [
        [label, *(worst(group, *figure) for group in groups.values())] for label, figure in COLUMNS.items()
    ]
    failures = [
        text for name, level in _LEVELS.items() for text in missed_targets(groups["default", name], level)
    ]
    return Findings(["Worst frame", *(", ".join(key) for key in groups)], rows, failures)


STUDY = CampaignStudy(
    "Both methods on three presets. 'faint' meets the paper's assumptions, 'bright' has the outer exosphere "
    "that flight data suggest, and 'flight' adds every flaw. The default method must meet its targets.",
    _plan,
    _judge,
)
