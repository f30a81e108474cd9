"""Do the stars find the cameras' ageing, and none where there is none?"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.photometry.trend import MONTH
from gcicorr.analysis.responsivity import responsivity_from_stars
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.geometry import dates
from gcicorr.instrument.names import CHANNELS
from gcicorr.simulate import PRESETS
from gcicorr.simulate.readout import ageing
from gcicorr.validation.coverage import varied_campaign
from gcicorr.validation.findings import CampaignStudy, Findings
from gcicorr.validation.rehearsal import Rehearsal, Run, resized
from gcicorr.validation.study import FIRST_SEED, Samples

_TARGET = 1.5
"""The points, of percent in 30 days, within which WFI's trend must be found."""

_MAX_SIGMAS = 3.0


class Found(NamedTuple):
    """One camera's change in 30 days, in percent: the true one, the one that was found, and its error."""

    campaign: str
    channel: str
    true: float
    found: float
    error: float


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    rehearsals, aged = [], PRESETS["ageing"]
    for number in range(samples.ageing_campaigns):
        campaign = resized(varied_campaign(FIRST_SEED * (1 + seed) + number), samples.scale).changed(
            days=aged.days,
            schedule={"scored_pairs": aged.schedule.scored_pairs},
            stars={"variable_fraction": aged.stars.variable_fraction},
            flaws={"ageing_per_year": (0, 0) if number % 2 else aged.flaws.ageing_per_year},
        )
        rehearsals.append(
            Rehearsal(f"{campaign.start:%Y-%m-%d}", campaign, {"default": Pipeline.load()}, None, assess)
        )
    return rehearsals


def assess(run: Run) -> Iterator[Found]:
    """Yield what ``gcicorr responsivity`` finds in a run. It is NaN for a camera that gets no rows."""
    table = responsivity_from_stars(run.products, caldb=run.caldb)
    for channel in CHANNELS:
        if not len(rows := table[table["channel"] == channel]):
            yield Found(run.rehearsal.name, channel, np.nan, np.nan, np.nan)
            continue
        first, last = (dates.parse(rows["date"][index]) for index in (0, -1))
        kept = ageing(run.rehearsal.campaign, channel, last) / ageing(run.rehearsal.campaign, channel, first)
        changes = np.log(kept), np.log1p(rows["change"][-1]), rows["change_error"][-1]
        months = (last - first).total_seconds() / MONTH
        yield Found(run.rehearsal.name, channel, *(100 * float(change) / months for change in changes))


def _judge(results: Sequence[Found]) -> Findings:
    rows, failures = [], []
    for each in sorted(
        results, key=lambda each: (each.channel, np.nan_to_num(each.true).round(), each.campaign)
    ):
        miss = abs(each.found - each.true)
        rows.append(
            [
                each.channel,
                each.campaign,
                *(f"{value:z.1f}" for value in each[2:]),
                f"{miss / each.error:.1f}",
            ]
        )
        if miss > _MAX_SIGMAS * each.error or (each.channel == "WFI" and not miss <= _TARGET):
            failures.append(
                f"{each.campaign}, {each.channel}: {each.found:.1f} +- {each.error:.1f} for {each.true:.1f}"
            )
    return Findings(["Camera", "Start", "True, %", "Found, %", "Error, %", "Miss, sigma"], rows, failures)


STUDY = CampaignStudy(
    "The change of responsivity in 30 days, from the stars of three weeks, a fifth of which vary. The "
    "campaigns have every flaw, and differ in season and instrument. WFI's must be right to 1.5 points, and "
    "each camera's to three stated errors.",
    _plan,
    _judge,
)
