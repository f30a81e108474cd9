"""The IPH map: its error against the time for which each cell was measured."""

import numpy as np

from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.validation.mission import Mission, fly
from gcicorr.validation.study import Figure, Study

_SECONDS = {"short": (0, 3e3), "middle": (3e3, 3e4), "long": (3e4, np.inf)}


def _measure(mission: Mission) -> dict[str, float]:
    world, iph = mission.bench.world, mission.iph_map
    rows, cols = np.nonzero(iph.seconds > 0)
    true = world.iph_signal(iph.grid.lon[cols], iph.grid.lat[rows], FLUX_UNIT)
    errors, seconds = 100 * np.abs(iph.sky[rows, cols] / true - 1), iph.seconds[rows, cols]
    bins = {key: errors[(seconds > low) & (seconds <= high)] for key, (low, high) in _SECONDS.items()}
    return {key: float(np.percentile(values, 99)) for key, values in bins.items() if values.size}


STUDY = Study(
    "IPH map",
    {
        "short": Figure("99th percentile error, up to 3e3 s"),
        "middle": Figure("the same, 3e3 to 3e4 s"),
        "long": Figure("the same, over 3e4 s", "5 after 1e6 s"),
    },
    fly,
    _measure,
)
