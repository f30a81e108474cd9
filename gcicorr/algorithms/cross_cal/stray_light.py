"""Keeping stray light out of the ratios.

Stray light adds a constant to one image of a pair, so the ratio changes most where the exosphere is
faintest. Between the channels their flat fields do much the same, but in every pair alike. So a pair is
judged by how far its `PairRatio.offset` is from that of its fellows.
"""

import numpy as np

_SIGNIFICANCE, _LEAST_OFFSET = 3.5, 0.0015
"""An offset counts as stray light from this many sigma, and from this share of the mean signal."""

_CORRECTION_ERROR = 0.3
"""The share of a correction that stays as error, since stray light is not quite uniform."""


def usual_offset(offsets: np.ndarray) -> float:
    """Return the median of some pairs' offsets, (pairs,). Of two middle ones it is that nearer to zero."""
    return float(np.median(offsets if len(offsets) % 2 else np.append(offsets, 0)))


def is_stray(excess: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Say for each pair whether the excess of its offset over the usual one is real."""
    return np.abs(excess) > np.maximum(_SIGNIFICANCE * errors, _LEAST_OFFSET)


def stray_light_corrections(
    offsets: np.ndarray, errors: np.ndarray, days: np.ndarray, between_channels: np.ndarray, window: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each ratio that is due to stray light, and the relative error that this adds.

    Parameters
    ----------
    offsets, errors, days, between_channels : (pairs,)
        Each pair's offset with its error, its time, and whether it is NFI over WFI. A pair within one
        channel should have no offset.
    window
        The days within which pairs are compared.

    Returns
    -------
    shares, errors : (pairs,)
        A pair that has no fellow is not corrected, and its whole offset counts as error.
    """
    excess, alone = offsets.copy(), np.zeros(len(offsets), bool)
    for pair in np.flatnonzero(between_channels):
        fellows = offsets[between_channels & (np.abs(days - days[pair]) <= window)]
        excess[pair], alone[pair] = offsets[pair] - usual_offset(fellows), len(fellows) == 1
    shares = np.where(is_stray(excess, errors), excess, 0)
    unexplained = np.where(alone & is_stray(offsets, errors), np.abs(offsets), 0)
    return shares, np.where(shares, np.hypot(_CORRECTION_ERROR * shares, errors), unexplained)
