"""One ratio from a day's pairs of one kind, so that a mission's table stays small."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gcicorr.algorithms.cross_cal.network import LEAST_REJECTED
from gcicorr.algorithms.cross_cal.ratios import PAIR_FLOOR, PairRatio
from gcicorr.algorithms.cross_cal.stray_light import is_stray, usual_offset


def agreeing_pairs(pairs: Sequence[PairRatio]) -> np.ndarray:
    """Say for each pair, as (pairs,), whether its offset and its ratio are those of the rest."""
    ratios, offsets, errors = np.array([(each.ratio, each.offset, each.offset_error) for each in pairs]).T
    agrees = ~is_stray(offsets - usual_offset(offsets), errors * np.sqrt(2))
    if agrees.sum() > 2:
        agrees &= np.abs(np.log(ratios / np.quantile(ratios[agrees], 0.5, method="lower"))) <= LEAST_REJECTED
    return agrees if agrees.any() else ~agrees


def mean_of_pairs(pairs: Sequence[PairRatio]) -> PairRatio:
    """Average some pairs. The error does not fall below one pair's floor, and grows if they disagree."""
    if len(pairs) == 1:
        return pairs[0]
    means = {name: _finite_mean([vars(each)[name] for each in pairs]) for name in vars(pairs[0])}
    count, disagreement = len(pairs), np.std(np.log([each.ratio for each in pairs]))
    noise = max(means["error"] ** 2 - PAIR_FLOOR**2, 0) / count + disagreement**2 / (count - 1)
    errors = {"error": np.sqrt(noise + PAIR_FLOOR**2), "offset_error": means["offset_error"] / np.sqrt(count)}
    return PairRatio(**means | errors)


def _finite_mean(values: Sequence[Any]) -> Any:
    """Return `np.nanmean` along the first axis, without its warning for a cell that no pair holds."""
    return np.ma.masked_invalid(values).mean(axis=0, keepdims=True).filled(np.nan)[0]
