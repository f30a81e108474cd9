"""Average a day's nadir frames, leaving out those that differ from the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gcicorr.algorithms.iph.binned import BinnedFrame, stack
from gcicorr.algorithms.iph.nuisance import Nuisance, Prediction, fit_alone, group_sizes
from gcicorr.algorithms.iph.screening import Limits, fitted_fault
from gcicorr.algorithms.scene.exosphere import power_law, split_roughly
from gcicorr.priors.iph import IphPriors

_MIN_FRAMES = 5
"""Fewer frames cannot outvote a spoiled one, so each of them goes to the fit by itself."""

_SIZES = group_sizes(scale=0.003, tilt=0.001, round=0.02, lopsided=0.01, stray=0.0005, rings=0.002)
"""How much a good frame differs from the day's trend, in each group of `Nuisance` parameters."""

_STRAY_OVER_MEDIAN = 5.0
"""A frame's stray light must exceed this multiple of the day's median, as well as its limit."""

_MAX_SPOILED = 1 / 3
"""If a larger fraction of the frames seems spoiled, the trend itself is in doubt, and the fit judges each."""


def reduce_day(
    frames: Sequence[BinnedFrame], priors: IphPriors
) -> tuple[list[tuple[BinnedFrame, list[int]]], dict[int, str]]:
    """Compare the frames of one day and configuration with each other, and average those that agree.

    Returns
    -------
    means : list of (BinnedFrame, list of int)
        Their mean, or each by itself, with the numbers of the frames in it.
    left_out : dict
        The cause for each other frame, by its number.
    """
    singly = [(frame, [number]) for number, frame in enumerate(frames)]
    if len(frames) < _MIN_FRAMES or not frames[0].nadir or not np.median([f.value.min() for f in frames]) > 0:
        return singly, {}
    fits = _fit_to_trend(frames, priors)
    usual_stray, usual_noise = np.median([(own.extra_light, own.excess_noise) for own in fits], axis=0)
    limit = max(priors.max_daily_stray_light, _STRAY_OVER_MEDIAN * usual_stray)
    limits = Limits(priors.max_daily_scale_error, limit, priors.max_misfit)
    causes = {
        number: cause for number, own in enumerate(fits) if (cause := fitted_fault(own, usual_noise, limits))
    }
    if len(causes) > _MAX_SPOILED * len(frames):
        return singly, {}
    good = [number for number in range(len(frames)) if number not in causes]
    return [(stack([frames[number] for number in good]), good)], causes


def _fit_to_trend(frames: Sequence[BinnedFrame], priors: IphPriors) -> list[Nuisance]:
    """Return how each frame differs from each cell's trend in time.

    The model of the day is a constant and a power law, and the trend carries all the rest. The nuisance
    parameters multiply the smooth model only: on the trend itself they would fit its noise.
    """
    faintest = float(np.median([frame.value.min() for frame in frames]))
    sky, brightness = np.median([split_roughly(frame.radius, frame.value) for frame in frames], axis=0)
    sky = np.clip(sky, faintest / 2, faintest)
    # A cell's mean radius changes from frame to frame, so each has its own exosphere taken out first.
    exospheres = [brightness * power_law(frame.radius) for frame in frames]
    rests = [frame.value - sky - exosphere for frame, exosphere in zip(frames, exospheres, strict=True)]
    fits = []
    for frame, exosphere, trend in zip(frames, exospheres, _trends(frames, rests), strict=True):
        model = Prediction(np.full_like(trend, sky), exosphere, exosphere)
        fits.append(fit_alone(replace(frame, value=frame.value - trend), model, _SIZES, priors)[0])
    return fits


def _trends(frames: Sequence[BinnedFrame], values: Sequence[np.ndarray]) -> list[np.ndarray]:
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
