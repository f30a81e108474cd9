"""Check the frames of an OOB sequence against each other, and split the sound ones into oxygen lines.

A sequence measures everything at least twice. High above the limb there is only Lyman-alpha, which LyaN and
Open must agree on and the long-pass filters must not see. At the limb, Open's excess over LyaN, CaF2 and
SrF2 are three measurements of two oxygen lines.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Fit, fit_linear
from gcicorr.algorithms.oob.lines import error_gain, unmixing
from gcicorr.core.errors import InputError
from gcicorr.priors.instrument import InstrumentPriors

LYAN, OPEN, CAF2, SRF2 = range(4)
"""The filters' rows in a response matrix."""

EXOBASE = (1.078, 1.4)
"""The radii over which the mission needs the limb, and the drift and the error are judged."""

_LIMB, _TOP = (1.06, 1.2), 0.85
"""The radii where oxygen is bright and clear of the disk, and the fraction of the tables' height beyond
which it has gone."""


class Airglow(NamedTuple):
    """The oxygen light of a sequence.

    Attributes
    ----------
    lines : (2, radii, azimuths)
        The radiance at 1304 and 1356 A, in photons/cm2/s.
    error
        The relative error of the part of it that LyaN sees.
    faults
        By the frame's number, why it was set aside.
    is_resolved
        False if a long-pass frame is among those, so that the two lines were not told apart by measurement.
    scattered
        The light that both long-pass frames have above the airglow, over that at their limb.
    """

    lines: np.ndarray
    error: float
    faults: dict[int, str]
    is_resolved: bool
    scattered: float


def measure_airglow(
    tables: np.ndarray,
    radii: np.ndarray,
    filters: np.ndarray,
    exposures: np.ndarray,
    response: np.ndarray,
    priors: InstrumentPriors,
) -> Airglow:
    """Set aside the frames that contradict the rest, and measure the oxygen with the others.

    Parameters
    ----------
    tables : (frames, radii, azimuths)
        Each frame's unblurred light above the limb, in DN/s/sr; NaN if it could not be fitted.
    radii : (radii,)
        In Earth radii, from 1 upwards.
    filters, exposures : (frames,)
        Each frame's row in `response`, and its length in seconds.
    response : (4, 3)
        As in `unmixing`.

    Returns
    -------
    Airglow

    Raises
    ------
    InputError
        If too few frames are sound.
    """
    at_limb, at_top = (radii >= _LIMB[0]) & (radii <= _LIMB[1]), radii > 1 + _TOP * (radii[-1] - 1)
    limb, top = (tables[:, rows].mean(axis=(1, 2)) for rows in (at_limb, at_top))
    faults, scattered = _check_lyman_alpha(limb, top, filters, response[:, 0], priors)
    is_sound = ~np.isin(np.arange(len(filters)), list(faults))
    stacks = {
        row: np.average(tables[own], axis=0, weights=exposures[own])
        for row in range(len(response))
        if (own := is_sound & (filters == row)).any()
    }
    base, *others = stacks
    # Open is tied to LyaN where there is no oxygen, since no table knows their ratio well enough.
    leaks = response[:, 0] / response[base, 0]
    ties = {row: leaks[row] for row in others}
    if OPEN in others:
        ties[OPEN] = stacks[OPEN][at_top].mean() / stacks[base][at_top].mean()
    oxygen = {row: stacks[row] - ties[row] * stacks[base] for row in others}
    design = response[:, 1:] - np.outer(leaks, response[base, 1:])

    def fit(rows: list[int]) -> Fit:
        values = np.array([oxygen[row][at_limb].mean() for row in rows])
        gains = np.sqrt(2) * response[rows, 1:].sum(axis=1) / design[rows].sum(axis=1)
        lyman_alpha = np.array([ties[row] for row in rows]) * stacks[base][at_limb].mean()
        sigma = np.hypot(priors.table_error * gains * values, priors.sequence_error * lyman_alpha)
        return _fit_lines(design[rows], values, sigma, priors)

    if not others:
        raise InputError("too few of its frames are sound to measure the oxygen")
    candidates = [others], [[row for row in others if row != left] for left in others], [others[:1]]
    for choices in candidates:
        kept = min(filter(None, choices), key=lambda rows: float(fit(rows).deviance), default=others)
        if (found := fit(kept)).deviance < priors.significance**2:
            break
    for row in set(others) - set(kept):
        excess = oxygen[row][at_limb].mean() / (design[row] @ found.mean)
        cause = f"its oxygen light is {excess:.2g} times what the other filters give"
        faults[int(np.argmax(filters == row))] = cause

    if is_resolved := {CAF2, SRF2} <= set(kept):
        rows = [base, *kept]
        stack = np.stack([stacks[row] for row in rows])
        signal = stack[:, (radii >= EXOBASE[0]) & (radii <= EXOBASE[1])].mean(axis=(1, 2))
        lines = np.tensordot(unmixing(response[rows], signal)[1:], stack, 1)
        error = priors.table_error * error_gain(response[rows], signal, response[LYAN])
    else:
        shape = oxygen[kept[-1]] / oxygen[kept[-1]][at_limb].mean()
        lines = found.mean[:, None, None] * shape
        error = float(found.error_of(response[LYAN, 1:]) / abs(response[LYAN, 1:] @ found.mean))
    # A frame that is wrong by too little to be set aside shows in the excess of chi-squared.
    widening = np.sqrt(max(float(found.deviance) - len(kept) + 2, 1))
    return Airglow(lines, float(error * widening), faults, is_resolved, scattered)


def _check_lyman_alpha(
    limb: np.ndarray, top: np.ndarray, filters: np.ndarray, response: np.ndarray, priors: InstrumentPriors
) -> tuple[dict[int, str], float]:
    """Judge each frame by its table's mean at the `limb` and at the `top`. Return faults and `scattered`."""
    faults = dict.fromkeys(np.flatnonzero(~(limb > 0)).tolist(), "the fit finds no light above its limb")
    if not (is_usable := (limb > 0) & (top > 0) & (filters <= OPEN)).any():
        raise InputError("none of its LyaN and Open frames shows the exosphere")
    expected = response[filters] * np.quantile(
        top[is_usable] / response[filters[is_usable]], 0.5, method="higher"
    )
    pedestals = (top - expected) / np.where(limb > 0, limb, np.nan)
    # A fault is in one frame. What both long-pass frames have is the disk's light, scattered beyond the PSF.
    long_pass = pedestals[filters > OPEN]
    scattered = float(np.nan_to_num(long_pass).min().clip(0)) if len(long_pass) > 1 else 0.0
    for frame in np.flatnonzero(limb > 0).tolist():
        ratio, pedestal = top[frame] / (expected[frame] or np.nan), pedestals[frame]
        if filters[frame] <= OPEN and not 1 / priors.max_filter_ratio < ratio < priors.max_filter_ratio:
            faults[frame] = f"its Lyman-alpha is {ratio:.2g} times what the other frames give"
        if filters[frame] > OPEN and abs(pedestal) > priors.max_airglow_pedestal + 2 * scattered:
            faults[frame] = f"above the airglow it has {pedestal:.0%} of its limb's light, and should be dark"
    return faults, scattered


def _fit_lines(design: np.ndarray, values: np.ndarray, sigma: np.ndarray, priors: InstrumentPriors) -> Fit:
    """Fit the radiance of both lines to some filters' oxygen light, with a prior on the lines' ratio."""
    total = np.median(np.abs(values) / design.mean(axis=1))
    ratio_row = np.array([[0, 1]]) - priors.o1356_fraction
    sigma = np.append(sigma, priors.o1356_fraction_error * total)
    return fit_linear(np.vstack([design, ratio_row]), np.append(values, 0), sigma)
