"""The ``channel_tie`` step."""

from typing import Literal

import numpy as np

from gcicorr import CalibrationWarning, Frame, MissingReferenceError, Observation, References, parameter, warn
from gcicorr.references.channel_ratio import ChannelRatio, Tie

from .base import RefineStep


class ChannelTieStep(RefineStep):
    """Report WFI over NFI, and if told which channel to trust, put the other on its scale.

    One factor rescales the image, its uncertainty, its layers and SYSADD. The ratio's gradient is reported
    but not corrected: the overlap cannot tell which camera has it.
    """

    name = "channel_tie"
    optional_references = ("channel_ratio",)

    to: Literal["NFI", "WFI"] | None = parameter(
        None, "The channel to trust. By default nothing is rescaled."
    )
    tolerance: float = parameter(
        0.02, "Without 'to', warn if the channels differ by more than this share.", ge=0
    )
    scale_error: float = parameter(
        0.04, "The relative error of a channel's scale, if the file states none.", ge=0
    )
    untied_error: float = parameter(0.2, "The same, if no channel is trusted and no ratio is measured.", ge=0)

    def refine(self, ccd: Frame, refs: References) -> None:
        frame, measured = Observation.of(ccd), refs.get("channel_ratio")
        tie = measured.at(frame.middle) if measured else None
        error = ccd.meta.get("SYSRESP", self.scale_error if tie or self.to else self.untied_error)
        factor = 1.0
        if self.to not in (None, frame.channel):
            if tie is None:
                raise MissingReferenceError(f"to={self.to} needs a measured ratio: {ChannelRatio.hint}")
            factor = tie.ratio if self.to == "WFI" else 1 / tie.ratio
            error = np.hypot(error, tie.error)
            ccd.rescale(factor)
        elif tie and self.to is None and abs(tie.ratio - 1) > self.tolerance:
            # Either channel may be the wrong one, so each is off by the whole ratio with even odds.
            error = np.hypot(error, np.log(tie.ratio) / np.sqrt(2))
            advice = "--steps.channel_tie.to=NFI or WFI puts both on that channel's scale"
            warn(CalibrationWarning(f"WFI is {tie.ratio:.2f} times as bright as NFI; {advice}"))
        if tie:
            _record(ccd, tie)
        ccd.meta["TIETO"] = self.to or "none", "The channel whose scale is trusted"
        ccd.meta["TIESCALE"] = factor, "Factor applied to the image to tie it"
        ccd.meta["SYSRESP"] = float(error), "Relative systematic error of the scale"


def _record(ccd: Frame, tie: Tie) -> None:
    ccd.meta["TIERATIO"] = round(tie.ratio, 5), "WFI over NFI before tying, apart from offsets"
    ccd.meta["TIEERR"] = round(tie.error, 5), "Relative error of TIERATIO"
    ccd.meta["TIEDUSK"] = round(tie.dusk, 5), "Share by which the ratio is higher at dusk"
    ccd.meta["TIENORTH"] = round(tie.north, 5), "Share by which the ratio is higher in the north"
    ccd.meta["TIESLOPE"] = round(tie.slope, 5), "d ln(ratio) / d ln(radius)"
