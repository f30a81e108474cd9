"""Which frames the fit of the sky leaves out, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.iph.binned import BinnedFrame
from gcicorr.algorithms.iph.nuisance import Nuisance
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.priors.iph import IphPriors

MIN_FRAMES = 3
"""Fewer frames cannot show which of them is wrong."""

_NEIGHBOURS = 7
"""The nadir frames, nearest in time, whose median a frame's inner ring is compared with."""

SCALE_ADVICE = "check its EXPTIME, BUNIT, FILTER and gain"


class Limits(NamedTuple):
    """How far a frame may be off: in scale and stray light as fractions of IPH, and over the usual misfit."""

    scale_error: float
    stray_light: float
    misfit: float


def gross_faults(frames: Sequence[BinnedFrame], sun: SolarHistory, priors: IphPriors) -> dict[int, str]:
    """Find the frames that are so far off that they would mislead the fit's first iteration.

    A frame that is far too faint is the worst, because its errors are as much too small.

    Returns
    -------
    dict
        The cause, by the frame's number.
    """
    causes = {number: "its sky is not positive" for number, frame in enumerate(frames) if not frame.sky > 0}
    numbers = [number for number in range(len(frames)) if number not in causes]
    days = np.array([frames[number].day for number in numbers])
    flux = np.interp(days, sun.days, sun.flux)
    skies = np.array([frames[number].sky for number in numbers]) / flux
    rings = np.array([frames[number].inner_ring for number in numbers]) / flux
    has_ring = np.flatnonzero(np.isfinite(rings))
    for place, number in enumerate(numbers):
        near = has_ring[np.argsort(np.abs(days[has_ring] - days[place]), kind="stable")[:_NEIGHBOURS]]
        for name, value, others in (("sky", skies[place], skies), ("exosphere", rings[place], rings[near])):
            ratio = value / np.median(others) if len(others) >= MIN_FRAMES else 1
            if ratio > priors.max_frame_factor or ratio < 1 / priors.max_frame_factor:
                cause = f"its {name} is {ratio:.2g} times as bright as the others'; {SCALE_ADVICE}"
                causes.setdefault(number, cause)
    return causes


def fitted_fault(nuisance: Nuisance, usual_noise: float, limits: Limits) -> str | None:
    """Judge a frame by what its nuisance parameters had to take up, and by what they could not.

    Parameters
    ----------
    usual_noise
        The median `Nuisance.excess_noise` of the frames.

    Returns
    -------
    str or None
        What spoils it, if anything.
    """
    if not abs(nuisance.scale - 1) <= limits.scale_error:
        return f"it is {nuisance.scale - 1:+.1%} off the brightness of the others; {SCALE_ADVICE}"
    if not nuisance.extra_light <= limits.stray_light:
        return f"it differs from the others by {nuisance.extra_light:.1%} of the sky, as stray light would"
    if (misfit := nuisance.excess_noise / usual_noise) > limits.misfit:
        return f"its misfit is {misfit:.1f} times the usual"
    return None
