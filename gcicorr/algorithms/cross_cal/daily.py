"""One ratio from a day's pairs of one kind, so that a mission's table stays small."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gcicorr.algorithms.cross_cal.ratios import PairRatio
from gcicorr.algorithms.cross_cal.stray_light import is_stray, usual_value
from gcicorr.priors.instrument import InstrumentPriors


def group_pairs(pairs: Sequence[PairRatio], priors: InstrumentPriors) -> list[np.ndarray]:
    """Decide which pairs may be averaged: those whose offset and ratio are like the rest's.

    Returns
    -------
    list of int arrays
        Their numbers, and then each other pair's alone, to be judged against other days.
    """
    ratios, offsets, errors = np.array([(each.ratio, each.offset, each.offset_error) for each in pairs]).T
    agrees = np.abs(np.log(ratios / np.quantile(ratios, 0.5, method="lower"))) <= priors.max_pair_excess
    agrees &= ~is_stray(offsets - usual_value(offsets), errors * np.sqrt(2), priors)
    groups = [np.flatnonzero(agrees), *np.flatnonzero(~agrees)[:, None]]
    return [group for group in groups if len(group)]


def mean_of_pairs(pairs: Sequence[PairRatio], priors: InstrumentPriors) -> PairRatio:
    """Average some pairs.

    Returns
    -------
    PairRatio
        Its error does not fall below one pair's floor, and grows if they disagree.
    """
    if len(pairs) == 1:
        return pairs[0]
    means = {name: _finite_mean([vars(each)[name] for each in pairs]) for name in vars(pairs[0])}
    count, disagreement, floor = len(pairs), np.std(np.log([each.ratio for each in pairs])), priors.pair_error
    noise = max(means["error"] ** 2 - floor**2, 0) / count + disagreement**2 / (count - 1)
    errors = {"error": np.sqrt(noise + floor**2), "offset_error": means["offset_error"] / np.sqrt(count)}
    return PairRatio(**means | errors)


def _finite_mean(values: Sequence[Any]) -> Any:
    """Return `np.nanmean` along the first axis, without its warning for a cell that no pair holds."""
    return np.ma.masked_invalid(values).mean(axis=0, keepdims=True).filled(np.nan)[0]
