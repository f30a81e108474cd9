"""The ``hot_pixel_fit`` calibration."""

from collections.abc import Mapping, Sequence
from statistics import mode

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import Calibration, Frame, Group, Observation, References, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.detector.outliers import find_outliers
from gcicorr.algorithms.detector.persistence import SUSPICION, find_persistent
from gcicorr.instrument.hot_pixel_frames import choose_hot_pixel_frames
from gcicorr.instrument.psf_frames import period_start
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.toolkit import ensure_uncertainty


class HotPixelFit(Calibration):
    """List each channel's hot and dead pixels, once a month, from their persistence over frames.

    It finds those that are too faint for ``bad_pixels`` to be sure of in one frame.
    """

    name = "hot_pixel_fit"
    makes = "hot_pixels"
    optional_summary_references = ("psf",)

    frames: int = parameter(16, "The frames of each channel to use in a month.", ge=3, le=200)

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen = choose_hot_pixel_frames(observations, self.frames)
        return {f"{channel}_{start:%Y%m}": members for (channel, start), members in chosen.items()}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        ccd, psf = ccd.copy(), refs.get("psf")
        sigma = ensure_uncertainty(ccd)  # It also masks impossible values.
        suspects = find_outliers(
            ccd.data,
            sigma,
            correlation=ccd.noise.input_correlation,
            psf_width=psf and width_of(psf.kernel),
            threshold=SUSPICION,
            tracks=False,
        )
        # The gaps between indices compress to a third of the indices' size.
        gaps = {
            kind: np.diff(np.flatnonzero(mask), prepend=0).astype(np.uint32)
            for kind, mask in suspects._asdict().items()
        }
        return {**gaps, "shape": ccd.shape, "pixels": np.count_nonzero(~ccd.mask)}

    def combine(self, group: Group, refs: References) -> HotPixels:
        summaries = [group.summary(frame) for frame in group.observations]
        shape = mode(tuple(each["shape"].tolist()) for each in reversed(summaries))
        summaries = [each for each in summaries if tuple(each["shape"]) == shape]
        pixels = max(1, *(int(each["pixels"]) for each in summaries))
        hot, dead = (
            find_persistent([np.cumsum(each[kind], dtype=int) for each in summaries], pixels)
            for kind in ("bright", "dark")
        )
        last = max(group.observations)
        return HotPixels(
            shape, hot, dead, channel=last.channel, time=period_start(last.start, 1), frames=len(summaries)
        )
