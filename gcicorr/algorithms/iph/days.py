"""Reduce a day's nadir frames to one visit, leaving out those with stray light."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gcicorr.algorithms.iph.nuisance import fit_alone, group_sizes
from gcicorr.algorithms.iph.visits import Visit, stack
from gcicorr.algorithms.scene.exosphere import power_law, split_roughly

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
    """Return the rms of each frame's stray light over the sky, judged by each cell's trend in time.

    The model of the day is a constant and a power law, and the trend carries all the rest. The nuisance
    parameters multiply the smooth model only: on the trend itself they would fit its noise.
    """
    faintest = float(np.median([frame.value.min() for frame in frames]))
    sky, brightness = np.median([split_roughly(frame.radius, frame.value) for frame in frames], axis=0)
    sky = np.clip(sky, faintest / 2, faintest)
    # A cell's mean radius changes from frame to frame, so each has its own exosphere taken out first.
    exospheres = [brightness * power_law(frame.radius) for frame in frames]
    rests = [frame.value - sky - exosphere for frame, exosphere in zip(frames, exospheres, strict=True)]
    shares = []
    for frame, exosphere, trend in zip(frames, exospheres, _trends(frames, rests), strict=True):
        detrended = replace(frame, value=frame.value - trend)
        nuisance, _ = fit_alone(detrended, np.full_like(trend, sky), exosphere, _SIZES)
        shares.append(nuisance.stray_rms / abs(sky))
    return np.array(shares)


def _trends(frames: Sequence[Visit], values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Fit a line in time to each cell's `values`, and return it in each frame's cells.

    It is the Theil-Sen line, of the median slope of all pairs. scipy's takes one cell at a time, and no gaps.
    """
    labels = np.unique(np.concatenate([frame.label for frame in frames]))
    columns = [np.searchsorted(labels, frame.label) for frame in frames]
    table = np.ma.masked_all((len(frames), len(labels)))
    for row, (own, value) in enumerate(zip(columns, values, strict=True)):
        table[row, own] = value
    days = np.array([frame.day - frames[0].day for frame in frames])
    early, late = np.nonzero(days[:, None] < days)
    slopes = (table[late] - table[early]) / (days[late] - days[early])[:, None]
    slope = np.ma.median(slopes, axis=0).filled(0)
    start = np.ma.median(table - np.outer(days, slope), axis=0).filled(0)
    return [(start + day * slope)[own] for day, own in zip(days, columns, strict=True)]
