"""Reduce a day's nadir frames to one visit, leaving out those with stray light."""

from collections.abc import Sequence

import numpy as np

from gcicorr.algorithms.iph.exosphere import split_roughly
from gcicorr.algorithms.iph.nuisance import fit_alone, group_sizes
from gcicorr.algorithms.iph.visits import Visit, stack

_LEAST_FRAMES = 5
"""Fewer frames cannot outvote a spoiled one, so each of them goes to the fit by itself."""

_SIZES = group_sizes(scale=0.003, tilt=0.001, round=0.02, lopsided=0.01, stray=0.0005)
"""How much a good frame differs from the day's trend, in each group of `Nuisance` parameters."""

_LEAST_STRAY, _STRAY_OVER_MEDIAN = 0.003, 5.0
"""A frame is left out if its stray light exceeds both this share of the sky and this times the median."""

_MOST_SPOILED = 1 / 3
"""If a larger share of the frames seems spoiled, the trend itself is in doubt, and the fit judges each."""


def reduce_day(frames: Sequence[Visit]) -> tuple[list[tuple[Visit, list[int]]], dict[int, str]]:
    """Compare the frames of one day and configuration with each other, and average those that agree.

    Returns
    -------
    visits : list of (Visit, list of int)
        Each visit, with the numbers of its frames.
    left_out : dict
        The cause for each frame that is in no visit.
    """
    singly = [(frame, [number]) for number, frame in enumerate(frames)]
    if len(frames) < _LEAST_FRAMES or not frames[0].nadir:
        return singly, {}
    stray = _stray_shares(frames)
    spoiled = ~(stray < max(_LEAST_STRAY, _STRAY_OVER_MEDIAN * float(np.nanmedian(stray))))
    if spoiled.mean() > _MOST_SPOILED:
        return singly, {}
    good = np.flatnonzero(~spoiled).tolist()
    causes = {int(number): stray_cause(stray[number]) for number in np.flatnonzero(spoiled)}
    return [(stack([frames[number] for number in good]), good)], causes


def stray_cause(share: float) -> str:
    """Describe stray light that is this share of the sky."""
    return f"it differs from the others by {share:.1%} of the sky, as stray light would"


def _stray_shares(frames: Sequence[Visit]) -> np.ndarray:
    """Return the rms of each frame's stray light over the sky, judged by each cell's trend in time."""
    labels = np.unique(np.concatenate([frame.label for frame in frames]))
    values = np.ma.masked_all((len(frames), len(labels)))
    for row, frame in zip(values, frames, strict=True):
        row[np.searchsorted(labels, frame.label)] = frame.value
    days = np.array([frame.day - frames[0].day for frame in frames])
    # The Theil-Sen line: the median slope of all pairs. scipy's takes one cell at a time, and no gaps.
    early, late = np.nonzero(days[:, None] < days)
    slopes = (values[late] - values[early]) / (days[late] - days[early])[:, None]
    slope = np.ma.median(slopes, axis=0).filled(0)
    start = np.ma.median(values - np.outer(days, slope), axis=0).filled(0)
    shares = []
    for day, frame in zip(days, frames, strict=True):
        trend = (start + day * slope)[np.searchsorted(labels, frame.label)]
        # The split only sets the sizes of the priors, so the sky need merely lie below the faintest cell.
        sky = np.clip(split_roughly(frame.radius, trend)[0], trend.min() / 2, trend.min())
        nuisance, _ = fit_alone(frame, np.full_like(trend, sky), trend - sky, _SIZES)
        shares.append(nuisance.stray_rms / abs(sky))
    return np.array(shares)
