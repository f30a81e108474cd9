"""Keeping stray light out of the ratios.

Stray light adds a constant to one image of a pair, so the ratio changes most where the exosphere is
faintest. Between the channels their flat fields do much the same, but in every pair alike. So a pair is
judged by how far its `PairRatio.offset` is from that of the other pairs.
"""

import numpy as np

from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.priors.instrument import InstrumentPriors

_MIN_PAIRS = 5
"""So many pairs show how far their offsets scatter, even if two of them have stray light."""


def usual_value(values: np.ndarray) -> float:
    """Find the usual one of some values, shape (pairs,), that should be near zero.

    Returns
    -------
    float
        Their median. Of two middle ones it is the one nearer to zero, and of none it is zero.
    """
    return float(np.median(values if len(values) % 2 else np.append(values, 0)))


def is_stray(excess: np.ndarray, errors: np.ndarray, priors: InstrumentPriors) -> np.ndarray:
    """Judge the excess of each pair's offset over the usual one, given its error.

    Returns
    -------
    ndarray of bool, shape (pairs,)
        True where the excess is real.
    """
    return np.abs(excess) > np.maximum(priors.stray_light_significance * errors, priors.min_stray_light)


def stray_light_corrections(
    offsets: np.ndarray,
    errors: np.ndarray,
    ringing: np.ndarray,
    days: np.ndarray,
    between_channels: np.ndarray,
    window: float,
    priors: InstrumentPriors,
) -> tuple[np.ndarray, np.ndarray]:
    """Find how much of each ratio is due to stray light.

    Parameters
    ----------
    offsets, errors, ringing : (pairs,)
        Each pair's offset, its random error, and how much Earth's edge makes it differ from pair to pair.
    days, between_channels : (pairs,)
        Its time in days, and whether it is NFI over WFI. A pair within one channel should have no offset.
    window
        The days within which pairs are compared.

    Returns
    -------
    fractions, errors : (pairs,)
        The fraction of each ratio, negative for light in the second image, and its error.
        An excess that may be ringing, or that the other pairs' scatter explains, is not corrected, and counts
        as error. So does a lone pair's offset.
    """
    excess, alone = offsets.copy(), np.zeros(len(offsets), bool)
    scatter = np.maximum(errors, ringing)
    for pair in np.flatnonzero(between_channels):
        near = offsets[between_channels & (np.abs(days - days[pair]) <= window)]
        excess[pair], alone[pair] = offsets[pair] - usual_value(near), len(near) == 1
        if len(near) >= _MIN_PAIRS:
            scatter[pair] = max(scatter[pair], MAD_TO_SIGMA * np.median(np.abs(near - usual_value(near))))
    fractions = np.where(is_stray(excess, scatter, priors), excess, 0)
    doubtful = np.where(alone, offsets, excess)
    unexplained = np.abs(doubtful) * is_stray(doubtful, errors, priors)
    return fractions, np.where(fractions, np.hypot(priors.stray_light_error * fractions, errors), unexplained)
