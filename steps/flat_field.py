"""The ``flat_field`` step."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import ErrorTerm, Frame, Observation, References, Step
from gcicorr.algorithms.fitting import Estimate
from gcicorr.algorithms.flat.response import response_error, response_image, term_sizes
from gcicorr.core.budget import Standing
from gcicorr.instrument.observation import view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint
from gcicorr.toolkit import ensure_uncertainty
from gcicorr.toolkit.camera_checks import widen
from gcicorr.toolkit.responsivity import AppliedFlat


class FlatFieldStep(Step):
    """Divide by what is left of the camera's smooth response, which is taken to be 1 on the optical axis.

    WFI's is fitted with the IPH map, and NFI's with the cross-calibration. Only what the data constrain is
    corrected. FLATERR states the rest, which without these references is all that a flat is likely to leave.
    Burn-in that off-nadir frames show widens the errors.
    """

    name = "flat_field"
    optional_references = ("iph_map", "cross_cal", "burn_in", "priors")
    precedes = ("cross_cal", "iph_subtract", "deblur", "radiance")

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure, camera = Observation.of(ccd), view_of(ccd).camera
        flat, to_axis = _flat(exposure.channel, exposure.middle, camera.nodes, refs)
        if flat.mean.any():
            sigma, response = ensure_uncertainty(ccd), response_image(camera, exposure.channel, flat.mean)
            ccd.data /= response
            ccd.sigma = sigma / response
        ccd.store(AppliedFlat(to_axis, *flat.mean.round(6).tolist()))
        size, what = round(response_error(flat.covariance)[1], 5), "the flat field"
        standing: Standing = "measured" if flat.mean.any() else "assumed"
        ccd.add_error(ErrorTerm("flat", size, "fraction", standing, True, pattern="patchy", description=what))
        if burn_in := refs.get("burn_in"):
            priors = refs.priors_of(InstrumentPriors)
            flaw = "off-nadir frames show that WFI has lost up to {} of its gain round Earth"
            flaw += ", and NFI may have too" * (exposure.channel == "NFI")
            radii, loss = burn_in.loss(exposure.middle, priors)
            widen(ccd, "burn_in", radii, loss, flaw, priors, shared=True)
        return ccd

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike]:
        flat, to_axis = _flat(image.channel, image.time, image.directions, refs)
        # A term's rms over the field is about half of its coefficient.
        error = response_error(flat.covariance)[1]
        burn_in = refs.get("burn_in")
        loss = burn_in.loss(image.time, refs.priors_of(InstrumentPriors))[1].max() if burn_in else 0
        return {"flat": 1 + flat.mean / 2, "error": 1 + error, "to_axis": to_axis, "burn_in": 1 + loss}


def _flat(channel: str, time: datetime, directions: np.ndarray, refs: References) -> tuple[Estimate, float]:
    """Return a channel's flat field and `RatioFlat.to_axis`, given some ICRS lines of sight of the image."""
    sizes = term_sizes(refs.priors_of(InstrumentPriors))
    unmeasured, iph, pairs = (
        Estimate(0 * sizes, np.diag(sizes**2)),
        refs.get("iph_map"),
        refs.get("cross_cal"),
    )
    sky, ratio = iph and iph.sky_for(time, directions), pairs and pairs.flat(time)
    wfi = Estimate(*sky.flat) if sky else unmeasured
    if not ratio:
        return unmeasured if channel == "NFI" else wfi, 1.0
    return ratio.of_nfi(wfi) if channel == "NFI" else wfi, ratio.to_axis
