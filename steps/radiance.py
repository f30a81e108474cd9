"""The ``radiance`` step."""

from typing import Literal

import numpy as np

from gcicorr import DQ, Frame, MissingReferenceError, Observation, References, Step, parameter
from gcicorr.core.frame import RADIANCE_UNIT
from gcicorr.instrument.observation import view_of
from gcicorr.references.cross_cal import TABLE_ERROR, CrossCal, relative_responsivity
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, lyman_alpha_observation


class RadianceStep(Step):
    """Convert to radiance, in photons/cm2/s integrated over 4 pi. 1e6 of that is one Rayleigh.

    The uncertainty and the subtracted layers are converted too.
    """

    name = "radiance"
    references = ("responsivity",)
    optional_references = ("cross_cal",)

    scale: Literal["channel", "table", "WFI", "NFI"] = parameter(
        "channel",
        "Whose responsivity sets the absolute scale. 'channel': that of the image's channel in LyaN, with "
        "the measured ratio of the filters. 'table': the table's for the image's channel and filter. "
        "'WFI' or 'NFI': that channel's, for both channels, through the measured ratio.",
    )
    responsivity_error: float = parameter(TABLE_ERROR, "The relative error of the table, for SYSRESP.", ge=0)
    mask_disk: bool = parameter(True, "Mask Earth's disk, which holds reflected sunlight.")

    def process(self, ccd: Frame, refs: References) -> Frame:
        responsivity, ratio_error = self._responsivity(lyman_alpha_observation(ccd), refs)
        factor = np.float32(4 * np.pi * intensity_scale(ccd) / responsivity)
        sigma = ensure_uncertainty(ccd) * factor
        ccd.data *= factor
        ccd.layers = {name: layer * factor for name, layer in ccd.layers.items()}
        ccd.uncertainty, ccd.unit = None, RADIANCE_UNIT
        ccd.sigma = sigma
        ccd.flag(view_of(ccd).radius < 1, DQ.EARTH_DISK | (DQ.DO_NOT_USE if self.mask_disk else 0))
        ccd.meta["LEVEL"] = "L1C"
        ccd.meta["RESPONS"] = responsivity, "[DN cm2/ph] Ly-alpha responsivity used"
        ccd.meta["SYSRESP"] = (
            float(np.hypot(self.responsivity_error, ratio_error)),
            "Relative systematic error of RESPONS",
        )
        return ccd

    def _responsivity(self, seen: Observation, refs: References) -> tuple[float, float]:
        """Return the responsivity, and the relative error that a measured ratio adds."""
        table, channel = refs.responsivity, self.scale if self.scale in ("WFI", "NFI") else seen.channel
        if self.scale != "table" and (table.has(channel, "LyaN") or self.scale == channel):
            ratio = relative_responsivity(
                seen.configuration, seen.middle, refs.get("cross_cal"), table, f"{channel}/LyaN"
            )
            if ratio.measured:
                return table.value(channel, "LyaN") * ratio.value, ratio.error
        if channel != seen.channel:
            raise MissingReferenceError(
                f"scale={self.scale} needs a measured ratio for {seen.configuration}: {CrossCal.hint}"
            )
        return table.value(seen.channel, seen.filter), 0.0
