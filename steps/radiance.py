"""The ``radiance`` step."""

import math
from typing import Literal

import numpy as np

from gcicorr import (
    DQ,
    CalibrationWarning,
    ErrorTerm,
    Frame,
    MissingReferenceError,
    References,
    Step,
    parameter,
    warn,
)
from gcicorr.core.frame import RADIANCE_UNIT
from gcicorr.instrument.names import CHANNELS
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.priors.budget import BudgetPriors
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.cross_cal import TABLE_ERROR, CrossCal, Ratio
from gcicorr.references.responsivity import STALE_DAYS
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, lyman_alpha_observation
from gcicorr.toolkit.camera_checks import CHANNEL_SCALE
from gcicorr.toolkit.responsivity import frame_ratio


class RadianceStep(Step):
    """Convert to radiance, in photons/cm2/s integrated over 4 pi. 1e6 of that is one Rayleigh.

    The uncertainty, SYSADD and the subtracted layers are converted too. A table with dates is interpolated
    to the image's.
    """

    name = "radiance"
    references = ("responsivity",)
    optional_references = ("cross_cal", "priors")

    scale: Literal["channel", "table", "WFI", "NFI"] = parameter(
        "channel",
        "Whose responsivity sets the absolute scale. 'channel': that of the image's channel in LyaN, with "
        "the measured ratio of the filters. 'table': the table's for the image's channel and filter. "
        "'WFI' or 'NFI': that channel's, for both channels, through the measured ratio.",
    )
    responsivity_error: float = parameter(
        TABLE_ERROR, "The relative error of the table, for SYSRESP, unless it states a larger one.", ge=0
    )
    mask_disk: bool = parameter(True, "Mask Earth's disk, which holds reflected sunlight.")

    def process(self, ccd: Frame, refs: References) -> Frame:
        responsivity, error = self._responsivity(ccd, refs)
        ensure_uncertainty(ccd)
        ccd.rescale(4 * np.pi * intensity_scale(ccd) / responsivity, RADIANCE_UNIT)
        ccd.flag(view_of(ccd).radius < 1, DQ.EARTH_DISK | (DQ.DO_NOT_USE if self.mask_disk else 0))
        ccd.meta["RESPONS"] = responsivity, "[DN cm2/ph] Ly-alpha responsivity used"
        ccd.add_error(
            ErrorTerm("responsivity", error, "fraction", "assumed", True, description="the radiance scale")
        )
        if self.scale in CHANNELS:  # The user has said which camera's responsivity to believe.
            ccd.drop_errors(CHANNEL_SCALE)
            ccd.drop_findings(CHANNEL_SCALE)
        finished = ccd.budget.completed(Observation.of(ccd).channel, refs.priors_of(BudgetPriors))
        ccd.add_error(*(term for term in finished if term.size is not None))
        ccd.meta["LEVEL"] = "L1C"
        return ccd

    def _responsivity(self, ccd: Frame, refs: References) -> tuple[float, float]:
        """Return the responsivity, and its relative error: the table's, and what a ratio and ageing add."""
        exposure, table = lyman_alpha_observation(ccd), refs.responsivity
        priors = refs.priors_of(InstrumentPriors)
        channel = self.scale if self.scale in CHANNELS else exposure.channel
        line, ratio = (exposure.channel, exposure.filter), Ratio(1.0, 0.0, False)
        if self.scale != "table" and (table.has(channel, "LyaN") or self.scale == channel):
            tied = frame_ratio(ccd, refs.get("cross_cal"), table, f"{channel}/LyaN", priors)
            if tied.measured:
                line, ratio = (channel, "LyaN"), tied
        if channel != line[0]:
            raise MissingReferenceError(
                f"scale={self.scale} needs a measured ratio for {exposure.configuration}: {CrossCal.hint}"
            )
        stated = table.at(*line, time=exposure.middle)
        ageing = stated.ageing_error_under(priors)
        if abs(days := stated.days_outside) > STALE_DAYS:
            age = f"{abs(days):.0f} days {'before' if days > 0 else 'after'} the image"
            finding = f"the nearest responsivity of {'/'.join(line)} dates from {age}"
            warn(CalibrationWarning(f"{finding}, so ageing makes it uncertain by {ageing:.0%}"))
        responsivity = table.value(*line, time=exposure.middle) * ratio.value
        table_error = max(self.responsivity_error, stated.stated_error)
        return responsivity, math.hypot(table_error, ratio.error, ageing)
