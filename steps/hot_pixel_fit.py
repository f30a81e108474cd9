"""The ``hot_pixel_fit`` calibration."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from statistics import median, mode

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import Calibration, Frame, Group, Observation, References, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.detector.outliers import find_outliers
from gcicorr.algorithms.detector.persistence import SUSPICION, find_bumps, find_persistent, small_spots
from gcicorr.core.field import is_noisy
from gcicorr.engine.calibration import Summary
from gcicorr.instrument.hot_pixel_frames import choose_hot_pixel_frames
from gcicorr.instrument.psf_frames import period_start
from gcicorr.priors.detector import DetectorPriors
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.toolkit import ensure_uncertainty, locate_earth

_CLEAR_OF_EARTH = 30
"""The pixels above the limb within which real light, which stays in place too, may form small spots."""

_STARS_MOVED = timedelta(hours=8)
"""The time in which stars drift by more than their width: about 9 pixels of WFI."""

_USUAL_SUSPECTS = 0.005
"""The fraction of pixels that noise alone makes suspects."""


class HotPixelFit(Calibration):
    """List each channel's hot and dead pixels, once a month, from their persistence over frames.

    It finds those that are too faint for ``bad_pixels`` to be sure of in one frame, or as wide as a star.
    A frame of another size, without noise, or from a particle storm is named and left out.
    """

    name = "hot_pixel_fit"
    makes = "hot_pixels"
    optional_references = ("priors",)
    optional_summary_references = ("psf",)

    frames: int = parameter(16, "The frames of each channel to use in a month.", ge=3, le=200)

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen = choose_hot_pixel_frames(observations, self.frames)
        return {f"{channel}_{start:%Y%m}": members for (channel, start), members in chosen.items()}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        psf, sigma = refs.get("psf"), ensure_uncertainty(ccd)  # The second also masks impossible values.
        suspects = find_outliers(
            ccd.data,
            sigma,
            correlation=ccd.noise.input_correlation,
            psf_width=psf and width_of(psf.kernel),
            threshold=SUSPICION,
            tracks=False,
        )
        masks = {"bright": suspects.bright, "dark": suspects.dark, "bumps": _bumps(ccd, sigma)}
        # The gaps between indices compress to a third of the indices' size.
        gaps = {
            kind: np.diff(np.flatnonzero(mask), prepend=0).astype(np.uint32) for kind, mask in masks.items()
        }
        pixels = np.count_nonzero(~ccd.mask) if is_noisy(ccd.data) else 0
        return {**gaps, "shape": ccd.shape, "pixels": pixels}

    def combine(self, group: Group, refs: References) -> HotPixels:
        summaries = {frame: group.summary(frame) for frame in group.observations}
        shape = mode(tuple(each["shape"].tolist()) for each in reversed(summaries.values()))
        for frame, cause in list(_unfit_frames(summaries, shape, refs.priors_of(DetectorPriors))):
            group.leave_out(frame, cause)
            del summaries[frame]
        pixels = max((int(each["pixels"]) for each in summaries.values()), default=0)

        def persistent(kind: str, frames: Iterable[Observation]) -> np.ndarray:
            return find_persistent([np.cumsum(summaries[each][kind], dtype=int) for each in frames], pixels)

        # The summaries of earlier releases have no bumps.
        with_bumps = _spaced(frame for frame, each in summaries.items() if len(each.get("bumps", ())))
        hot = np.union1d(persistent("bright", summaries), small_spots(persistent("bumps", with_bumps), shape))
        dead, last = np.setdiff1d(persistent("dark", summaries), hot), max(group.observations)
        return HotPixels(
            shape, hot, dead, channel=last.channel, time=period_start(last.start, 1), frames=len(summaries)
        )


def _bumps(ccd: Frame, sigma: np.ndarray) -> np.ndarray:
    """Return a frame's small bright spots, if the camera tracks Earth, so that the stars move."""
    if (earth := locate_earth(ccd)) is None:
        return np.zeros(ccd.shape, bool)
    return find_bumps(ccd.data, sigma) & (earth.radius > 1 + _CLEAR_OF_EARTH / earth.size)


def _unfit_frames(
    summaries: Mapping[Observation, Summary], shape: tuple[int, ...], priors: DetectorPriors
) -> Iterator[tuple[Observation, str]]:
    """Yield the frames that would hide the others' hot pixels or add false ones, each with the cause."""
    rates = {
        frame: (len(each["bright"]) + len(each["dark"])) / int(each["pixels"])
        for frame, each in summaries.items()
        if each["pixels"]
    }
    usual = max(median(rates.values()), _USUAL_SUSPECTS) if rates else 0
    for frame, each in summaries.items():
        if tuple(each["shape"]) != shape:
            rows, cols = each["shape"]
            yield frame, f"it has {cols} x {rows} pixels, and the others {shape[1]} x {shape[0]}"
        elif frame not in rates:
            if rates:  # Frames that all lack noise are models, and have no hot pixels.
                yield frame, "it shows no noise, as in a blank or saturated image"
        elif (excess := rates[frame] / usual) > priors.suspect_excess:
            yield frame, f"it has {excess:.0f} times the usual number of sharp spots, as in a particle storm"


def _spaced(frames: Iterable[Observation]) -> list[Observation]:
    """Return frames, of those given in time order, between which the stars have moved."""
    kept: list[Observation] = []
    for frame in frames:
        if not kept or frame.start - kept[-1].start >= _STARS_MOVED:
            kept.append(frame)
    return kept
