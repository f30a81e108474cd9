"""A study of whole campaigns: which ones it needs, and the table that it makes of their scores."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gcicorr.validation.rehearsal import Rehearsal, Score
from gcicorr.validation.study import Samples
from gcicorr.validation.targets import IDEAL_COVERAGE, missed

COLUMNS = {
    "NFI limb ring, %": ("NFI", "inner_ring_bias"),
    "NFI field ring, %": ("NFI", "outer_ring_bias"),
    "WFI inner ring, %": ("WFI", "inner_ring_bias"),
    "WFI outer ring, %": ("WFI", "outer_ring_bias"),
    "IPH bias, %": ("WFI", "iph_bias"),
    "OOB scatter, %": ("NFI", "oob_scatter"),
    "Bins / noise": (None, "outer_bins"),
    "Scatter / noise": (None, "noise_ratio"),
    "Ripple lost, %": (None, "ripple_loss"),
    "Within UNCERT, %": (None, "coverage"),
}
"""The figures of `compare` that the tables show, each for one channel or for both."""


@dataclass(frozen=True)
class Findings:
    """A table of results, and a sentence for each target that they miss."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    failures: Sequence[str] = field(default_factory=list)


@dataclass(frozen=True)
class CampaignStudy:
    """A study of whole campaigns.

    Attributes
    ----------
    caption
        What the table shows, in a sentence or two.
    plan
        Returns the campaigns for these sample sizes and this seed.
    judge
        Turns their results into findings.
    """

    caption: str
    plan: Callable[[Samples, int], list[Rehearsal]]
    judge: Callable[[Sequence[Any]], Findings]


def worst(scores: Iterable[Score], channel: str | None, figure: str) -> str | None:
    """Return, as text, the value of a figure that is farthest from ideal; None if no frame has it."""
    values = [
        each.figures[figure] for each in scores if channel in (None, each.channel) and figure in each.figures
    ]
    ideal = IDEAL_COVERAGE if figure == "coverage" else 0
    if not values:
        return None
    value = values[np.argmax(np.abs(np.subtract(values, ideal)))]
    return f"{value:z.{2 if abs(value) < 10 else 1}f}"


def missed_targets(scores: Iterable[Score], level: str) -> list[str]:
    """Return a sentence for each figure of each frame that misses its target."""
    return [
        f"{each.rehearsal}, seed {each.seed}, {each.channel} {each.start:%Y-%m-%d}: {figure} is {value:.3g}"
        for each in scores
        for figure, value in missed(each.figures, each.channel, level).items()
    ]
