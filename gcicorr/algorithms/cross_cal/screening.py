"""What pairs of frames show of a camera's faults: a bad frame, a step in gain, a nonlinear response."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.cross_cal.stray_light import usual_value
from gcicorr.algorithms.fitting import Prior, fit_linear, huber
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.channel_ratio import ratio_terms
from gcicorr.priors.instrument import InstrumentPriors

_MIN_PAIRS = 3
"""The number of pairs in agreement that overrule the responsivity table."""

_STEADY = 0.03
"""A frame within this fraction of its neighbour in time has changed no more than a quiet exosphere does."""

_MIN_CONTRAST = 2.0
"""The ratio of two filters' signals from which they can show a nonlinear response."""


def far_from_table(
    excess: np.ndarray,
    days: np.ndarray,
    kinds: np.ndarray,
    between_channels: np.ndarray,
    is_science: np.ndarray,
    window: float,
    priors: InstrumentPriors,
) -> np.ndarray:
    """Compare the pairs with the responsivity table, after allowing for how the cameras have aged.

    Parameters
    ----------
    excess : (pairs,)
        The logarithm of each ratio over the table's; NaN if the table has none.
    days, kinds, between_channels, is_science : (pairs,)
        Each pair's time, a label of its two configurations, whether it is NFI over WFI, and whether both
        are science filters.
    window
        The days within which pairs are compared.

    Returns
    -------
    ndarray of bool, shape (pairs,)
        True for a pair that one frame with a wrong exposure time, gain or filter would explain.
    """
    is_far, limit = np.zeros(len(excess), bool), np.log(priors.max_channel_ratio)
    for pair in np.flatnonzero(np.isfinite(excess)):
        near = (np.abs(days - days[pair]) <= window) & np.isfinite(excess)
        cameras, same = excess[near & between_channels & is_science], excess[near & (kinds == kinds[pair])]
        usual = 0.0
        if between_channels[pair]:
            cameras = cameras if len(cameras) else same
            if len(cameras) >= _MIN_PAIRS or abs(usual_value(cameras)) < limit:
                usual = usual_value(cameras)
        if len(same) >= _MIN_PAIRS and abs(usual_value(same) - usual) < limit:
            usual = usual_value(same)
        is_far[pair] = abs(excess[pair] - usual) > np.log(priors.max_filter_ratio)
    return is_far


def change_from_neighbours(cells: np.ndarray, neighbours: Sequence[np.ndarray]) -> float:
    """Compare a frame's cell means, (rings, sectors), with those of its neighbours in time.

    Returns
    -------
    float
        The rms of its relative difference from the most similar neighbour. NaN if there is none.
    """
    differences = [
        (cells[both] / other[both] - 1)
        for other in neighbours
        if (both := np.isfinite(cells) & (other > 0)).any()
    ]
    return min((float(np.sqrt(np.mean(each**2))) for each in differences), default=np.nan)


def frames_at_fault(changes: np.ndarray) -> np.ndarray:
    """Decide which frame of a bad pair is at fault, from each one's `change_from_neighbours`, shape (2,).

    Returns
    -------
    ndarray of bool, shape (2,)
        Both are true unless just one of them agrees with its neighbours.
    """
    is_cleared = (2 * changes < changes[::-1]) | ((changes < _STEADY) & np.isnan(changes[::-1]))
    return ~is_cleared


class GainStep(NamedTuple):
    """A lasting change in the ratio of the cameras.

    Attributes
    ----------
    start, end
        The days between which the ratio is the farther from the responsivity table's. One is infinite.
    size
        The change in its logarithm, without sign.
    """

    start: float
    end: float
    size: float


def find_gain_step(
    days: np.ndarray, excess: np.ndarray, error: float, ageing: float, priors: InstrumentPriors
) -> GainStep | None:
    """Find the change point that best splits the ratio of the cameras into two levels, by their medians.

    Parameters
    ----------
    days, excess : (pairs,)
        In order of time: each pair's time, and the logarithm of its ratio over the table's.
    error, ageing
        The relative error of one pair, and how far the ratio may drift in a day without being a step.

    Returns
    -------
    GainStep or None
        None if there is no significant step, or if its far side is a single pair, as from one bad frame.
    """
    if len(days) < _MIN_PAIRS:
        return None
    splits = [np.split(excess, [count]) for count in range(1, len(days))]
    misfits = [
        np.mean(np.concatenate([np.abs(side - np.median(side)) for side in sides])) for sides in splits
    ]
    last = int(np.argmin(misfits))
    before, after = (float(np.median(side)) for side in splits[last])
    size, is_after = abs(after - before), abs(after) > abs(before)
    drift = ageing * (np.median(days[last + 1 :]) - np.median(days[: last + 1]))
    if size - drift < max(priors.significance * max(misfits[last], error), priors.max_disagreement):
        return None
    if len(splits[last][is_after]) == 1:
        return None
    # The step may have come at any time between the two pairs round it.
    return GainStep(days[last], np.inf, size) if is_after else GainStep(-np.inf, days[last + 1], size)


def nonlinearity(by_cell: np.ndarray, signal: np.ndarray, grid: PolarGrid, priors: InstrumentPriors) -> float:
    """Fit the ratio of two filters of one camera with a term that grows with the signal.

    Parameters
    ----------
    by_cell, signal
        As in `PairRatio`.

    Returns
    -------
    float
        The fraction by which the fainter image's first ring is off a linear response. It is 0 if that is not
        significant, and NaN if the filters are too alike to tell.
    """
    ratio = float(np.nanmedian(by_cell))
    if 1 / _MIN_CONTRAST < ratio < _MIN_CONTRAST:
        return np.nan
    terms, brightness = (
        ratio_terms(grid, signal, 1.0),
        signal[:, None] / np.nanmax(signal) * np.ones(grid.shape),
    )
    design = np.dstack([brightness, np.ones(grid.shape), terms.shift, terms.offset]).reshape(len(grid), -1)
    fit = fit_linear(
        design, np.log(by_cell / ratio).ravel(), priors.cell_error, Prior(1.0), loss=huber(), iterations=3
    )
    is_real = abs(fit.mean[0]) > priors.significance * np.hypot(fit.error[0], priors.pair_error)
    return float(is_real * abs(fit.mean[0]) * min(ratio, 1) / abs(ratio - 1))
