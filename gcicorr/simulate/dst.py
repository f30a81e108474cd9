"""A made-up Dst index, which drives the simulated storm."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.exosphere import storm_phase
from gcicorr.simulate.seeds import generator

FILE_NAME = "simulated_dst.txt"

LEAD_HOURS = 6.0
"""How long before the exosphere the index changes."""

_QUIET, _STORM, _NOISE = -10.0, -110.0, 2.0  # nT


def has_storm(campaign: Campaign) -> bool:
    """Say whether a storm changes the exosphere."""
    return (campaign.exosphere.storm_factor, campaign.exosphere.storm_outer_factor) != (1, 1)


def dst_records(campaign: Campaign) -> Iterator[str]:
    """Yield a line in the WDC format of Kyoto for each day of the campaign, and for two on either side."""
    random, midnight = generator(campaign.seed, "dst"), campaign.start.replace(hour=0, minute=0, second=0)
    for number in range(-2, int(campaign.days) + 3):
        date = midnight + timedelta(days=number)
        days = (date - campaign.start) / timedelta(days=1) + (np.arange(24) + 0.5 + LEAD_HOURS) / 24
        phase = np.array([storm_phase(campaign.exosphere, day) for day in days])
        values = _QUIET + _STORM * phase + random.normal(0, _NOISE, 24)
        fields = "".join(f"{round(value):4d}" for value in (0, *values, values.mean()))
        yield f"DST{date:%y%m*%d}RRX0{date.year // 100}{fields}\n"
