"""The ``iph_subtract`` step."""

import numpy as np

from gcicorr import DQ, CalibrationWarning, Frame, References, Step, parameter, warn
from gcicorr.algorithms.iph.lookup import look_up
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.references.cross_cal import TABLE_ERROR, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.toolkit import ensure_uncertainty, intensity_scale


class IphSubtractBase(Step):
    """What both methods share: scaling the map to an image, and subtracting it."""

    correction = "iph_subtract"
    references = ("iph_map", "solar_flux")
    optional_references = ("responsivity",)
    requires = ("cross_cal",)
    precedes = ("radiance",)

    def subtract(self, ccd: Frame, refs: References, sky: np.ndarray, extrapolated: np.ndarray) -> None:
        """Subtract `sky`, which is in the map's unit."""
        seen = Observation.of(ccd)
        if (ratio := ccd.meta.get("XCAL")) is None:  # cross_cal was skipped.
            ratio = relative_responsivity(
                seen.configuration, seen.middle, None, refs.get("responsivity")
            ).value
        flux = refs.solar_flux.at(seen.middle)
        ensure_uncertainty(
            ccd
        )  # The noise follows the whole signal, so it must be set before any is taken away.
        ccd.layers["IPH"] = sky * np.float32(ratio * flux / FLUX_UNIT / intensity_scale(ccd))
        ccd.data -= ccd.layers["IPH"]
        ccd.flag(extrapolated, DQ.IPH_EXTRAPOLATED)
        ccd.meta["SOLFLUX"] = flux, "[ph/s/cm2/A] Solar flux at line centre"


class IphSubtractStep(IphSubtractBase):
    """Subtract interplanetary hydrogen.

    The map is scaled by the solar flux, as the nearest WFI frames have corrected it, and by XCAL. If the
    map could not tell IPH from the outer exosphere, IPHSEP is false and every pixel is flagged.
    """

    name = "iph_subtract"

    max_error: float = parameter(
        0.03, "Flag IPH_EXTRAPOLATED where the map's relative error is larger.", gt=0
    )
    flux_error: float = parameter(0.005, "The relative error of the solar flux, for SYSIPH.", ge=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        iph = refs.iph_map
        sky, error = look_up(iph.sky, iph.uncertainty, iph.grid, view_of(ccd).camera)
        scale, doubt = iph.scale(Observation.of(ccd).middle)
        self.subtract(ccd, refs, sky * np.float32(scale), (error > self.max_error) | (not iph.separated))
        terms = (np.median(error[::8, ::8]), doubt * self.flux_error, ccd.meta.get("XCALERR", TABLE_ERROR))
        ccd.meta["IPHSCALE"] = scale, "Fitted correction to SOLFLUX"
        ccd.meta["IPHSEP"] = iph.separated, "IPH was told apart from the outer exosphere"
        ccd.meta["SYSIPH"] = float(np.linalg.norm(terms)), "Relative systematic error of the IPH layer"
        if not iph.separated:
            warn(
                CalibrationWarning("IPH is not separated from the exosphere: the map needs off-nadir frames")
            )
        return ccd
