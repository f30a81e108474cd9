"""What the pairs of a `CrossCal` say of one image: whether the other camera and filters agree with it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import numpy as np

from gcicorr.algorithms.cross_cal.screening import find_gain_step
from gcicorr.algorithms.flat.ratio import RatioFlat
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.cross_cal_pairs import (
    between_channels,
    log_over_table,
    of_science_filters,
    resolves_earth,
    ringing_error,
)
from gcicorr.references.responsivity import YEAR, Responsivity
from gcicorr.references.solar_flux import DAY

_SAME_TIME = 2.0
"""The seconds by which a frame's time may differ from the one that was stored for it."""


class Pairs(Protocol):
    """What is needed here of a `CrossCal`."""

    pairs: Mapping[str, np.ndarray]
    suspects: Mapping[str, np.ndarray]
    edges: np.ndarray
    window: float

    def flat(self, time: datetime) -> RatioFlat | None:
        """See `CrossCal.flat`."""

    def outliers(self, time: datetime) -> np.ndarray:
        """See `CrossCal.outliers`."""

    def ratio(self, configuration: str, time: datetime, *, to: str) -> Any:
        """See `CrossCal.ratio`."""


class Agreement(NamedTuple):
    """How one image agrees with the other camera and the other filters. Sizes are fractions, 0 if not real.

    Attributes
    ----------
    own, usual : ndarray, shape (rings,)
        The largest difference between the cameras in each ring that no flat field explains: in its own
        pair, and in all pairs alike.
    gain
        How far its own pair's ratio is from that of the pairs round it.
    nonlinearity
        How far the camera's response is from linear in the first ring.
    fault, is_far_off
        Why its pair was set aside, if this frame may be the cause; and whether it surely is, by much.
    """

    own: np.ndarray
    usual: np.ndarray
    gain: float = 0.0
    nonlinearity: float = 0.0
    fault: str = ""
    is_far_off: bool = False


def agreement(measured: Pairs, configuration: str, time: datetime) -> Agreement:
    """Return how an image agrees with the others, given its configuration and its mid-exposure."""
    pairs, flat, none = measured.pairs, measured.flat(time), np.zeros(len(measured.edges) - 1)
    found = Agreement(none, flat.misfit if flat else none)
    if "stray_light" not in pairs:  # It is of an earlier version, or of the published method.
        return found
    if suspects := measured.suspects:
        is_now = np.abs(suspects["time"] - time.timestamp()) < _SAME_TIME
        for row in np.flatnonzero(is_now & (suspects["configuration"] == configuration)).tolist():
            found = found._replace(fault=str(suspects["fault"][row]), is_far_off=bool(suspects["sure"][row]))

    ages = np.abs(pairs["time"] - time.timestamp())
    is_tested = np.isfinite(pairs["nonlinearity"]) & np.char.startswith(pairs["numerator"], configuration[:3])
    if is_tested.any():
        near = is_tested & (ages <= ages[is_tested].min() + measured.window * DAY)
        found = found._replace(nonlinearity=float(np.median(pairs["nonlinearity"][near])))

    holds = (pairs["numerator"] == configuration) | (pairs["denominator"] == configuration)
    is_own = holds & _can_check(pairs) & (ages < pairs["span"] + _SAME_TIME)
    # A pair that was unlike the rest of its day has a row to itself, within the span of theirs.
    row = int(np.argmin(np.where(is_own, pairs["span"], np.inf)))
    if not is_own[row] or row in measured.outliers(time):
        return found
    usual_ratio = measured.ratio(pairs["numerator"][row], time, to=pairs["denominator"][row]).value
    gain = max((pairs["ratio"][row] / usual_ratio - 1) ** 2 - (2 * pairs["error"][row]) ** 2, 0) ** 0.5
    own, signal = pairs["misfit"][row], pairs["signal"][row]
    if configuration == pairs["numerator"][row]:  # WFI's stray light is measured against the sky.
        own = np.fmax(own, pairs["stray_light"][row] * np.nanmean(signal) / signal)
    return found._replace(own=own, gain=float(gain))


def gain_step(measured: Pairs, time: datetime, table: Responsivity, priors: InstrumentPriors) -> float:
    """Look for a step in the ratio of the cameras, among the pairs near a time, that the table lacks.

    Returns
    -------
    float
        Its size as a fraction, if the time is on the side of it that is farther from the table; else 0.
    """
    pairs, day = measured.pairs, time.timestamp() / DAY
    is_near = np.abs(pairs["time"] / DAY - day) <= measured.window
    rows = np.flatnonzero(is_near & _can_check(pairs))
    rows = rows[np.argsort(pairs["time"][rows], kind="stable")]
    if not len(rows):
        return 0.0
    near = {name: values[rows] for name, values in pairs.items()}
    excess = log_over_table(near, table)
    if not (known := np.isfinite(excess)).any():
        return 0.0
    error = float(np.median(np.hypot(near["error"], ringing_error(near, priors))))
    step = find_gain_step(near["time"][known] / DAY, excess[known], error, priors.ageing / YEAR, priors)
    margin = (pairs["span"][rows].max() + _SAME_TIME) / DAY if "span" in pairs else 0.0
    return step.size if step and step.start + margin < day < step.end - margin else 0.0


def _can_check(pairs: Mapping[str, np.ndarray]) -> np.ndarray:
    """Say which rows set one camera's science frame against the other's, finely enough to check either."""
    return between_channels(pairs) & of_science_filters(pairs) & ("pixel" in pairs and resolves_earth(pairs))
