"""The ``flat_field`` step."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import ErrorTerm, Frame, Observation, References, Step
from gcicorr.algorithms.flat.ratio import RatioFlat, fit_ratio_flat
from gcicorr.algorithms.flat.response import TERM_SIZES, response_error, response_image
from gcicorr.instrument.observation import view_of
from gcicorr.references.base import Footprint
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.solar_flux import DAY
from gcicorr.toolkit import ensure_uncertainty
from gcicorr.toolkit.responsivity import AppliedFlat

_UNMEASURED = RatioFlat(np.zeros(len(TERM_SIZES)), np.diag(TERM_SIZES**2), 1.0)
"""A flat field of which nothing is known."""

_MOST_PAIRS = 20
"""The days of pairs, nearest in time, from which NFI's flat is fitted. More would not lower its error."""


class FlatFieldStep(Step):
    """Divide by what is left of the camera's smooth response, which is taken to be 1 on the optical axis.

    WFI's is fitted with the IPH map, and NFI's comes from its ratio to WFI. Only what the data constrain is
    corrected. FLATERR states the rest, which without these references is all that a flat is likely to leave.
    """

    name = "flat_field"
    optional_references = ("iph_map", "cross_cal")
    precedes = ("cross_cal", "iph_subtract", "deblur", "radiance")

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure, camera = Observation.of(ccd), view_of(ccd).camera
        coefficients, covariance, to_axis = _flat(exposure.channel, exposure.middle, camera.nodes, refs)
        if coefficients.any():
            sigma = ensure_uncertainty(ccd)
            response = response_image(camera, exposure.channel, coefficients)
            ccd.data /= response
            ccd.sigma = sigma / response
        ccd.store(AppliedFlat(float(to_axis), *coefficients[:3].round(5).tolist()))
        error, standing = response_error(covariance)[1], "measured" if coefficients.any() else "assumed"
        ccd.add_error(
            ErrorTerm(
                "flat",
                round(error, 5),
                "fraction",
                standing,
                True,
                pattern="patchy",
                description="the flat field",
            )
        )
        return ccd

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike]:
        coefficients, covariance, to_axis = _flat(image.channel, image.time, image.directions, refs)
        # A term's rms over the field is about half of its coefficient.
        return {"flat": 1 + coefficients / 2, "error": 1 + response_error(covariance)[1], "to_axis": to_axis}


def _flat(channel: str, time: datetime, directions: np.ndarray, refs: References) -> RatioFlat:
    """Return a channel's flat field at a time, given some of the image's ICRS lines of sight."""
    iph, pairs = refs.get("iph_map"), refs.get("cross_cal")
    sky = iph and iph.sky_for(time, directions)
    coefficients, covariance = sky.flat if sky else _UNMEASURED[:2]
    # WFI's flat counts for a fifth or less in NFI's. Rounded, it lets a day's images share one fit.
    narrow = pairs and _narrow_flat(pairs, time.timestamp() // DAY + 0.5, tuple(coefficients.round(4)))
    narrow = narrow or _UNMEASURED
    return narrow if channel == "NFI" else RatioFlat(coefficients, covariance, narrow.to_axis)


@lru_cache(maxsize=8)
def _narrow_flat(measured: CrossCal, day: float, wfi_flat: tuple[float, ...]) -> RatioFlat | None:
    """Fit NFI's flat field to the pairs of both channels that are nearest to a day, if there are any."""
    pairs = measured.pairs
    if "signal" not in pairs:  # It is of version 0.1, or of the published method.
        return None
    nfi_on_top, nfi_below = (np.char.startswith(pairs[side], "NFI") for side in ("numerator", "denominator"))
    rows = np.flatnonzero((nfi_on_top != nfi_below) & np.isfinite(pairs["by_cell"]).any(axis=(1, 2)))
    rows = rows[np.argsort(np.abs(pairs["time"][rows] / DAY - day), kind="stable")[:_MOST_PAIRS]]
    ratios = pairs["by_cell"][rows] ** np.where(nfi_on_top[rows], 1.0, -1.0)[:, None, None]
    return fit_ratio_flat(
        ratios,
        pairs["signal"][rows],
        measured.edges,
        pairs["distance"][rows],
        pairs["pixel"][rows],
        np.array(wfi_flat),
    )
