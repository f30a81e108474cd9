"""The ``channel_tie`` step."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import (
    CalibrationWarning,
    ErrorTerm,
    Frame,
    MissingReferenceError,
    Observation,
    References,
    parameter,
    warn,
)
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.base import Footprint
from gcicorr.references.channel_ratio import ChannelRatio, Tie

from .base import RefineStep

_scale_error = partial(ErrorTerm, unit="fraction", standing="measured", kind="responsivity")


class ChannelTieStep(RefineStep):
    """Report WFI over NFI, and if told which channel to trust, put the other on its scale.

    One factor rescales the image, its uncertainty, its layers and SYSADD. The ratio's gradient is reported
    but not corrected: the overlap cannot tell which camera has it. A large one widens the errors of both.
    """

    name = "channel_tie"
    optional_references = ("channel_ratio", "priors")

    to: Literal["NFI", "WFI"] | None = parameter(
        None, "The channel to trust. By default nothing is rescaled."
    )
    tolerance: float = parameter(
        0.02, "Without 'to', warn if the channels differ by more than this fraction.", ge=0
    )
    scale_error: float = parameter(
        0.04, "The relative error of a channel's scale, if the file states none.", ge=0
    )
    untied_error: float = parameter(0.2, "The same, if no channel is trusted and no ratio is measured.", ge=0)

    def refine(self, ccd: Frame, refs: References) -> None:
        frame, measured, priors = Observation.of(ccd), refs.get("channel_ratio"), refs.priors_of(RefinePriors)
        tie, factor = measured.at(frame.middle, priors) if measured else None, 1.0
        if ccd.budget.size("responsivity") is None:
            size, what = self.scale_error if tie or self.to else self.untied_error, "the radiance scale"
            ccd.add_error(
                _scale_error("responsivity", size, standing="assumed", shared=True, description=what)
            )
        if self.to not in (None, frame.channel):
            if tie is None:
                raise MissingReferenceError(f"to={self.to} needs a measured ratio: {ChannelRatio.hint}")
            factor = tie.ratio if self.to == "WFI" else 1 / tie.ratio
            ccd.rescale(factor)
            ccd.add_error(
                _scale_error("channel_tie", tie.shared_error, shared=True, description="the cameras' ratio"),
                _scale_error("tie_change", tie.own_error, shared=False, description="that ratio's change"),
            )
        elif tie and self.to is None and abs(tie.ratio - 1) > self.tolerance:
            # Either channel may be the wrong one, so each is off by the whole ratio with even odds.
            size, what = abs(np.log(tie.ratio)) / np.sqrt(2), "the cameras' disagreement"
            ccd.add_error(_scale_error("channel_tie", size, shared=True, description=what))
            advice = "--steps.channel_tie.to=NFI or WFI puts both on that channel's scale"
            warn(CalibrationWarning(f"WFI is {tie.ratio:.2f} times as bright as NFI; {advice}"))
        if tie:
            _record(ccd, tie)
            _allow_for_gradient(ccd, tie, priors)
        ccd.meta["TIETO"] = self.to or "none", "The channel whose scale is trusted"
        ccd.meta["TIESCALE"] = factor, "Factor applied to the image to tie it"

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        fitted = refs.get("channel_ratio")
        return fitted.values_for(image, refs.priors_of(RefinePriors)) if fitted else None


def _allow_for_gradient(ccd: Frame, tie: Tie, priors: RefinePriors) -> None:
    """State the part of the ratio's gradient that no other error covers. Either camera may have it all."""
    if (excess := tie.dusk**2 + tie.north**2 - priors.ratio_gradient**2) > 0:
        size, what = np.sqrt(excess / 2), "the gradient of the cameras' ratio"
        ccd.add_error(
            _scale_error(
                "ratio_gradient", size, shared=True, kind="flat", pattern="gradient", description=what
            )
        )


def _record(ccd: Frame, tie: Tie) -> None:
    ccd.meta["TIERATIO"] = round(tie.ratio, 5), "WFI over NFI before tying, apart from offsets"
    ccd.meta["TIEERR"] = round(tie.error, 5), "Relative error of TIERATIO"
    ccd.meta["TIEDUSK"] = round(tie.dusk, 5), "Fraction by which it is higher at dusk"
    ccd.meta["TIENORTH"] = round(tie.north, 5), "Fraction by which it is higher in the north"
    ccd.meta["TIESLOPE"] = round(tie.slope, 5), "d ln(ratio) / d ln(radius)"
