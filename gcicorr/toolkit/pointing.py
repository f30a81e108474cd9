"""Measuring where Earth is in a frame, and moving the frame's WCS there."""

from dataclasses import dataclass

import numpy as np
from astropy.wcs import Sip

from gcicorr.algorithms.pointing.disk import MIN_RADIUS, find_disk, is_peak
from gcicorr.algorithms.pointing.limb import LimbFit, fit_limb
from gcicorr.algorithms.pointing.shrinkage import shrink_shift
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.state import card
from gcicorr.geometry.sunward import sunward
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of
from gcicorr.priors.instrument import InstrumentPriors


@dataclass(frozen=True)
class Pointing:
    """Earth's measured position minus that of the input's WCS, in pixels."""

    corrected: bool = card("POINTED", "The WCS was corrected by POINTDX, POINTDY")
    dx: float = card("POINTDX", "[pix] Earth's x minus that of the input's WCS")
    dy: float = card("POINTDY", "[pix] Earth's y minus that of the input's WCS")
    limb_dx: float = card("LIMBDX", "[pix] POINTDX from the limb alone")
    limb_dy: float = card("LIMBDY", "[pix] POINTDY from the limb alone")
    limb_error: float = card("LIMBERR", "[pix] Error of LIMBDX and of LIMBDY")


@dataclass(frozen=True)
class MeasuredLimb:
    """The size and the sharpness of Earth's limb, before deblurring."""

    radius: float = card("LIMBRAD", "[Earth radii] Radius of the limb in the image")
    radius_error: float = card("LIMBRADE", "[Earth radii] Error of LIMBRAD")
    blur: float = card("LIMBSIG", "[pix] Sigma of the limb's blur")
    blur_error: float = card("LIMBSIGE", "[pix] Error of LIMBSIG")


def measure_earth(ccd: Frame, sigma: np.ndarray, priors: InstrumentPriors | None = None) -> LimbFit | None:
    """Measure Earth's centre from its limb. Warn if it should be in view and cannot be measured.

    Parameters
    ----------
    sigma : (rows, cols) array
        The noise that counts in a sum over pixels: their rms times the root of the correlation area.
    """
    view = view_of(ccd)
    radius, (x, y), image = view.pixels_per_radius, view.earth_pixel, ccd.data
    in_view = radius < x < ccd.shape[1] - radius and radius < y < ccd.shape[0] - radius
    # Where Earth is not expected, a saturated disk is a star, and stays masked.
    if in_view and (saturated := ccd.has(DQ.SATURATED)).any():
        image = np.where(saturated, np.nanmax(image), image)
    centre = find_disk(image, x, y, radius) if radius >= MIN_RADIUS else None
    if centre is None:
        if in_view and not (radius < MIN_RADIUS and is_peak(image, x, y, radius)):
            warn(InputWarning("Earth's limb was not found, so the pointing of the WCS is unchecked"))
        return None
    sun = sunward(view, if_stated(keywords.start_time, ccd.meta))
    fitted = fit_limb(ccd.data, sigma, *centre, radius, sun, priors)
    # An outline alone is believed only where Earth is expected.
    return fitted or (LimbFit(*centre, (priors or InstrumentPriors()).outline_pointing) if in_view else None)


def apply_pointing(ccd: Frame, found: LimbFit, *, header_error: float, correct: bool = True) -> None:
    """Shift the WCS as far as a measured centre is better than the header, and state the error that is left.

    Parameters
    ----------
    header_error
        The usual error of the WCS along one axis, in pixels.
    correct
        If false, the shift is only recorded, and counts in the error.
    """
    measured = np.array([found.x, found.y]) - view_of(ccd).earth_pixel
    shift, error = shrink_shift(measured, found.error, header_error)
    if correct:
        _shift_wcs(ccd, shift)
    else:
        error = float(np.sqrt(error**2 + shift @ shift / 2))
    ccd.store(Pointing(correct, *np.round([*shift, *measured, found.error], 4).tolist()))
    ccd.add_error(
        ErrorTerm("pointing", round(error, 4), "pixel", "measured", False, description="Earth's position")
    )


def _shift_wcs(ccd: Frame, shift: np.ndarray) -> None:
    """Move the WCS's reference pixel, and with it every line of sight, by (x, y) pixels."""
    wcs = ccd.wcs = ccd.wcs.deepcopy()
    wcs.wcs.crpix[:2] += shift
    if sip := wcs.sip:
        wcs.sip = Sip(sip.a, sip.b, sip.ap, sip.bp, sip.crpix + shift)
    wcs.wcs.set()
