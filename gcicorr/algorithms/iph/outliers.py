"""Keep a bad frame from spoiling the sky."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gcicorr.algorithms.detector.noise import robust_sigma
from gcicorr.algorithms.iph.fit import Sighting, SkyFit
from gcicorr.algorithms.iph.spline import SkySpline

Frame = TypeVar("Frame")

_ROUNDS = 8
_LEAST_FRAMES = 3
_WORST_MISFIT = 2.0
"""The reduced chi-squared, over the typical one, beyond which a frame does not look like the sky."""


class RobustFit(NamedTuple, Generic[Frame]):
    """A fit, the frames behind each of its sightings, and the cause for each frame that was left out."""

    fit: SkyFit
    members: list[list[Frame]]
    rejected: dict[Frame, str]


def fit_without_outliers(
    groups: Sequence[Sequence[Frame]],
    sight: Callable[[Sequence[Frame]], Sighting],
    spline: SkySpline,
    *,
    flux_error: float,
) -> RobustFit[Frame]:
    """Fit, leave out the frames that fit worst, and fit again until all agree.

    A bad frame drags its neighbours along, so each round drops only those about as bad as the worst.

    Parameters
    ----------
    groups
        The frames of each block.
    sight
        Returns the block of some frames.
    """
    members = [list(group) for group in groups]
    sightings = [sight(group) for group in members]
    rejected: dict[Frame, str] = {}
    for _ in range(_ROUNDS):
        fit = SkyFit(sightings, spline, flux_error=flux_error)
        faults = _faults(fit, members, sight, flux_error) if sum(map(len, members)) >= _LEAST_FRAMES else {}
        if not faults:
            break
        worst = max(badness for badness, _ in faults.values())
        rejected |= {frame: cause for frame, (badness, cause) in faults.items() if badness > 0.7 * worst}
        kept = [[frame for frame in group if frame not in rejected] for group in members]
        if not any(kept):
            return RobustFit(fit, members, {})
        sightings = [
            old if len(now) == len(before) else sight(now)
            for old, before, now in zip(sightings, members, kept, strict=True)
            if now
        ]
        members = [group for group in kept if group]
    else:
        fit = SkyFit(sightings, spline, flux_error=flux_error)
    return RobustFit(fit, members, rejected)


def _faults(
    fit: SkyFit, members: list[list[Frame]], sight: Callable[[Sequence[Frame]], Sighting], flux_error: float
) -> dict[Frame, tuple[float, str]]:
    """Return how far past its limit each suspect frame is, and in what."""
    misfits = [seen.block.misfit(fit.model_for(seen.block, seen)) for seen in fit.sightings]
    typical = max(float(np.median(misfits)), 1.0)
    faults: dict[Frame, tuple[float, str]] = {}
    for seen, group, misfit in zip(fit.sightings, members, misfits, strict=True):
        # Frames are read only for a block in which one of them could be past the limit.
        if misfit > typical * (1 + max((_WORST_MISFIT - 1) / len(group), 0.15)):
            for frame in group:
                own = sight([frame]).block
                if (excess := own.misfit(fit.model_for(own, seen)) / typical) > _WORST_MISFIT:
                    cause = f"its misfit is {excess:.1f} times the usual"
                    faults[frame] = (excess / _WORST_MISFIT) ** 0.5, cause
    scales = [fit.frame_scales(seen) for seen in fit.sightings]
    middle = np.median(np.concatenate(scales))
    spread = max(float(robust_sigma(np.concatenate(scales))), flux_error)
    for seen, group, values in zip(fit.sightings, members, scales, strict=True):
        for frame, scale in zip(group, values / middle, strict=True):
            badness = abs(scale - 1) / (5 * np.hypot(spread, seen.ratio_error))
            if badness > max(1, faults.get(frame, (0, ""))[0]):
                faults[frame] = badness, f"it is {100 * (scale - 1):+.1f}% off the brightness of the others"
    return faults
