"""What a study is, and how large its samples are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gcicorr.engine.pipeline.pipeline import Pipeline

FIRST_SEED = 1000
"""Campaigns are numbered from multiples of this, so that none has the seed of a preset."""

METHODS = {"published": "l1b_to_l1c_published", "default": "l1b_to_l1c"}
"""The pipelines that the studies compare, by their labels."""


@dataclass(frozen=True)
class Samples:
    """The sizes of the studies.

    Attributes
    ----------
    hole_images
        The images of each channel, with ten holes each, for each size of hole.
    cross_cal_images
        The images for cross-calibration: a multiple of four.
    days, wfi_every_hours, off_nadir
        The schedule that builds the IPH map: its length, its nadir cadence and its off-nadir frames.
    scale
        The fraction of the real side that images have, except in the studies of coverage and of a year.
    coverage_campaigns, coverage_scales
        The campaigns on which stated errors are tried, at each of these fractions of the real side.
    year_days, year_every_hours, year_scale
        The long mission: its length, its WFI cadence, and its fraction of the real side.
    headline_seeds
        The campaigns of each preset in the headline table.
    ageing_campaigns
        The campaigns in which stars measure the responsivity. The cameras age in every other one.
    """

    hole_images: int
    cross_cal_images: int
    days: int
    wfi_every_hours: float
    off_nadir: int
    scale: float = 1.0
    coverage_campaigns: int = 20
    coverage_scales: tuple[float, ...] = (0.25,)
    year_days: int = 365
    year_every_hours: float = 72
    year_scale: float = 0.25
    headline_seeds: int = 1
    ageing_campaigns: int = 4


QUICK = Samples(hole_images=2, cross_cal_images=16, days=18, wfi_every_hours=16, off_nadir=5)
FULL = Samples(
    hole_images=10,
    cross_cal_images=500,
    days=365,
    wfi_every_hours=24,
    off_nadir=161,
    coverage_scales=(1, 0.25),
    year_every_hours=24,
    year_scale=0.5,
    headline_seeds=2,
    ageing_campaigns=12,
)


@dataclass(frozen=True)
class Trial:
    """One pipeline under test, with an empty folder to work in."""

    pipeline: Pipeline
    samples: Samples
    seed: int
    folder: Path


@dataclass(frozen=True)
class Figure:
    """One result of a study, in percent.

    Attributes
    ----------
    paper
        What the paper reports for it.
    limit
        The largest magnitude that the mission allows, if it sets one.
    """

    label: str
    paper: str | None = None
    limit: float | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """One of the paper's studies.

    Attributes
    ----------
    prepare
        Makes what `measure` takes. Studies that name the same function share its result.
    measure
        Returns the value of each figure, by its key in `figures`.
    """

    title: str
    figures: Mapping[str, Figure]
    prepare: Callable[[Trial], Any]
    measure: Callable[[Any], Mapping[str, float]]
