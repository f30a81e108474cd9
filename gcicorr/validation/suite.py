"""Running the studies on several pipelines, and judging the results."""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.validation import (
    ageing,
    coverage,
    cross_calibration,
    density,
    end_to_end,
    flaw_costs,
    headline,
    holes,
    iph_image,
    iph_map,
    oob,
    surprises,
    year,
)
from gcicorr.validation.study import Figure, Samples, Study, Trial

STUDIES = (
    holes.STUDY,
    cross_calibration.STUDY,
    cross_calibration.WITH_WINGS,
    iph_map.STUDY,
    iph_image.STUDY,
    oob.STUDY,
    end_to_end.STUDY,
)
"""The paper's studies."""

CAMPAIGN_STUDIES = {
    "headline": headline.STUDY,
    "flaws": flaw_costs.STUDY,
    "coverage": coverage.STUDY,
    "year": year.STUDY,
    "surprises": surprises.STUDY,
    "ageing": ageing.STUDY,
    "density": density.STUDY,
}


@dataclass(frozen=True)
class Row:
    """One figure, with its value for each pipeline by name; NaN if it could not be measured."""

    study: str
    figure: Figure
    values: Mapping[str, float]

    @property
    def missed_by(self) -> list[str]:
        """The pipelines that do not show the mission's requirement to be met."""
        limit = self.figure.limit
        return [name for name, value in self.values.items() if limit is not None and not abs(value) <= limit]


@dataclass(frozen=True)
class _Task:
    """Studies that share their preparation, on one pipeline."""

    studies: tuple[Study, ...]
    trial: Trial

    def __str__(self) -> str:
        return f"{self.trial.pipeline.name}, {', '.join(study.title for study in self.studies)}"


def run_studies(
    studies: Sequence[Study],
    pipelines: Sequence[Pipeline],
    samples: Samples,
    tally: Tally,
    *,
    seed: int = 0,
    jobs: int = 1,
) -> list[Row]:
    """Run each study on each pipeline, with the same simulated frames. What fails is noted in `tally`."""
    groups: dict[Callable[[Trial], Any], tuple[Study, ...]] = {}
    for study in studies:
        groups[study.prepare] = (*groups.get(study.prepare, ()), study)
    found: dict[tuple[str, str], Mapping[str, float]] = {}
    with tempfile.TemporaryDirectory(prefix="gcicorr-validate-") as folder:
        tasks = [
            _Task(group, Trial(pipeline, samples, seed, Path(tempfile.mkdtemp(dir=folder))))
            for group in reversed(groups.values())  # The later studies are the longer ones.
            for pipeline in pipelines
        ]
        with start_workers(min(jobs, len(tasks)), None) as workers, threadpool_limits(1):
            for task, outcome in tally.track("Running studies", workers.map(_run, tasks), len(tasks)):
                if tally.accept(task, outcome) and outcome.value:
                    found |= outcome.value
    return [
        Row(
            study.title,
            figure,
            {each.name: found.get((study.title, each.name), {}).get(key, math.nan) for each in pipelines},
        )
        for study in studies
        for key, figure in study.figures.items()
    ]


def _run(task: _Task) -> dict[tuple[str, str], Mapping[str, float]]:
    prepared = task.studies[0].prepare(task.trial)
    return {(study.title, task.trial.pipeline.name): study.measure(prepared) for study in task.studies}
