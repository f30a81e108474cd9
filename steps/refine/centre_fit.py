"""The ``centre_fit`` calibration."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gcicorr import Calibration, Frame, Group, Observation, References
from gcicorr.instrument.observation import view_of
from gcicorr.references.centre_series import CentreSeries

from .base import as_columns, by_week, cells_above_limb, join_tables

_SECONDS_APART = 6 * 3600
"""Four images a day fix the mean of their pointing to an eighth of its scatter."""


class CentreFit(Calibration):
    """Collect the light just above Earth's limb, so that ``centre`` can register each L1C image on it."""

    name = "centre_fit"
    makes = "centre_series"
    pipeline = "l1c_refine"

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen: dict[tuple[str, float], Observation] = {}
        for frame in observations:
            if frame.is_science:
                chosen.setdefault((frame.channel, frame.middle.timestamp() // _SECONDS_APART), frame)
        return {"all": list(chosen.values())}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, Any]:
        cells = cells_above_limb(ccd).astype(np.float32)
        return {"pixels_per_radius": view_of(ccd).pixels_per_radius, "cells": cells}

    def combine(self, group: Group, refs: References) -> CentreSeries | None:
        table = join_tables(
            group.memo(f"week {week}", frames, None, partial(_columns, group, frames))
            for week, frames in by_week(group.observations).items()
        )
        return CentreSeries(table) if table else None


def _columns(group: Group, frames: Sequence[Observation]) -> dict[str, list]:
    """Return the columns of `CentreSeries.frames` for some images."""
    return as_columns(
        [{"time": each.middle.timestamp(), "channel": each.channel, **group.summary(each)} for each in frames]
    )
