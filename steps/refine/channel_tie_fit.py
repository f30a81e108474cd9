"""The ``channel_tie_fit`` calibration."""

import logging
from bisect import bisect
from collections.abc import Sequence
from functools import partial
from itertools import chain, groupby
from typing import ClassVar

import numpy as np

from gcicorr import Group, Observation, References, parameter
from gcicorr.algorithms.refine.overlap import fit_line, inner_rings
from gcicorr.algorithms.scene.channel_ratio import compare_cells
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.channel_ratio import ChannelRatio

from .base import CellCalibration, as_columns, join_tables, sound_cells

_Pair = tuple[Observation, Observation]

_SECONDS_BETWEEN_PAIRS = 6 * 3600
"""More pairs would add nothing, since they share their errors, and each costs a second pass over NFI."""

log = logging.getLogger("gcicorr")


class ChannelTieFit(CellCalibration):
    """Measure WFI over NFI by date, radius and azimuth, from L1C frames and apart from any offset.

    Up to four NFI frames a day are compared with the nearest WFI frame. The solar flux, if there is one,
    allows for the Sun's change between the two.
    """

    name = "channel_tie_fit"
    makes = "channel_ratio"
    optional_references: ClassVar[tuple[str, ...]] = ("solar_flux", "priors")

    max_gap: float = parameter(24.0, "The longest time between the two frames of a pair.", unit="h", gt=0)

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        # A frame that has no partner yet is kept, since the other channel may be given later.
        return {"all": sorted([*_of_channel(observations, "WFI"), *_chosen_nfi(observations)])}

    def combine(self, group: Group, refs: References) -> ChannelRatio | None:
        tables, flux, priors = [], refs.get("solar_flux"), refs.priors_of(RefinePriors)
        for day, found in groupby(self._pairs(group.observations), lambda pair: pair[1].middle.date()):
            pairs = list(found)
            sunlight = [flux.ratio(wfi.middle, nfi.middle) if flux else None for wfi, nfi in pairs]
            measure = partial(_measure, group, pairs, sunlight, priors)
            tables.append(group.memo(str(day), list(chain(*pairs)), [sunlight, vars(priors)], measure))
        if not (table := join_tables(tables)):
            return None
        low, middle, high = np.quantile(table["ratio"], [0, 0.5, 1])
        log.info("WFI over NFI: %.3f (%d pairs, from %.3f to %.3f)", middle, len(table["ratio"]), low, high)
        return ChannelRatio(table)

    def _pairs(self, frames: Sequence[Observation]) -> list[_Pair]:
        """Return each chosen NFI frame after its nearest WFI frame, if that is near enough."""
        wide = _of_channel(frames, "WFI")
        pairs = [(_nearest(wide, nfi), nfi) for nfi in _chosen_nfi(frames) if wide]
        return [pair for pair in pairs if _hours_apart(*pair) <= self.max_gap]


def _of_channel(frames: Sequence[Observation], channel: str) -> list[Observation]:
    return [frame for frame in frames if frame.channel == channel and frame.is_science]


def _chosen_nfi(frames: Sequence[Observation]) -> list[Observation]:
    """Return, for each quarter of a day, the NFI frame that is nearest to a WFI frame."""
    wide = _of_channel(frames, "WFI")
    quarters = groupby(
        _of_channel(frames, "NFI"), lambda nfi: nfi.middle.timestamp() // _SECONDS_BETWEEN_PAIRS
    )
    return [
        min(quarter, key=lambda nfi: _hours_apart(_nearest(wide, nfi), nfi) if wide else 0)
        for _, quarter in quarters
    ]


def _nearest(frames: Sequence[Observation], other: Observation) -> Observation:
    """Return the one of some frames, which are in time order, that is nearest to another."""
    after = bisect(frames, other)
    return min(frames[max(after - 1, 0) : after + 1], key=partial(_hours_apart, other))


def _hours_apart(first: Observation, second: Observation) -> float:
    return abs((first.middle - second.middle).total_seconds()) / 3600


def _measure(
    group: Group, pairs: Sequence[_Pair], sunlight: Sequence[float | None], priors: RefinePriors
) -> dict[str, list]:
    """Return the columns of `ChannelRatio.pairs`. A pair with too little sky or no exosphere is left out.

    `sunlight` is the solar flux of each pair's WFI frame over that of its NFI frame, where it is known.
    """
    rows = []
    for pair, brightening in zip(pairs, sunlight, strict=True):
        wide, narrow = (sound_cells(group, frame, priors) for frame in pair)
        if not (wide and narrow):
            continue
        wfi, nfi = inner_rings(wide), inner_rings(narrow)
        line = fit_line(np.array([wfi.mean, wfi.variance]), nfi, wide.pixels_per_radius, priors)
        if line is None:
            continue
        change = (priors.scene_change if brightening else priors.sunlit_scene_change) * _hours_apart(*pair)
        pattern = compare_cells(wfi.cells / (brightening or 1), nfi.cells - line.offset)
        rows.append(
            {
                "time": pair[1].middle.timestamp(),
                "ratio": 1 / line.gain / (brightening or 1),
                "error": np.hypot(line.gain_error / line.gain, change),
                "offset": line.offset,
                "by_radius": np.float32(pattern.by_radius),
                "by_azimuth": np.float32(pattern.by_azimuth),
            }
        )
    return as_columns(rows)
