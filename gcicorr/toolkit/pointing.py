"""Measuring where Earth is in a frame, and moving the frame's WCS there."""

from dataclasses import dataclass

import numpy as np
from astropy.wcs import Sip

from gcicorr.algorithms.pointing.disk import MIN_RADIUS, bright_side, find_disk, has_limb, is_peak
from gcicorr.algorithms.pointing.limb import LimbFit, fit_limb
from gcicorr.algorithms.pointing.shrinkage import shrink_shift
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.state import card
from gcicorr.core.verdict import Finding
from gcicorr.geometry.sunward import sunward
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.toolkit.noise import ensure_uncertainty

_RESOLVED = 5.5
"""Earth's radius, in pixels, from which the fit of a sound limb does not fail. WFI has 6 to 8."""

_SMALL_DISK, _NEAR_HEADER = 15.0, 1.5
"""A star can pull the outline of a disk of this radius by this many pixels. The header is a better start."""

_MIN_PHASE, _MIN_CENTROID = np.sin(np.radians(8)), 0.02
"""The sine of the phase angle, and the offset of the disk's light in Earth radii, that show the day side."""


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
        As from `summed_noise`.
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
    if radius < _SMALL_DISK and np.hypot(centre[0] - x, centre[1] - y) < _NEAR_HEADER:
        centre = x, y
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


def summed_noise(ccd: Frame) -> np.ndarray:
    """Return the noise, (rows, cols), that counts in a sum: rms times the root of the correlation area."""
    return ensure_uncertainty(ccd) * np.float32(np.sqrt(ccd.noise.input_correlation.area))


def limb_of(ccd: Frame, priors: InstrumentPriors) -> MeasuredLimb | None:
    """Return the limb as ``pointing`` measured it, or else fit it where the WCS puts it; None if neither."""
    view = view_of(ccd)
    if (
        (limb := ccd.recall(MeasuredLimb))
        or ccd.was_corrected("pointing")
        or view.pixels_per_radius < MIN_RADIUS
    ):
        return limb
    if not has_limb(ccd.data, *view.earth_pixel, view.pixels_per_radius):
        return None
    sun = sunward(view, if_stated(keywords.start_time, ccd.meta))
    found = fit_limb(ccd.data, summed_noise(ccd), *view.earth_pixel, view.pixels_per_radius, sun, priors)
    return found and _in_earth_radii(found, view.pixels_per_radius)


def check_limb(ccd: Frame, found: LimbFit | None, priors: InstrumentPriors) -> None:
    """Keep the limb's size and blur. Say if it was not measured, or contradicts the WCS's scale or roll."""
    view = view_of(ccd)
    if found is None or np.isnan(found.radius):
        if view.is_nadir and view.pixels_per_radius >= _RESOLVED:
            reason = "Earth's limb could not be fitted, so the pointing and the blur are unchecked"
            ccd.add_finding(Finding("limb_not_fitted", "caution", reason))
        return
    ccd.store(limb := _in_earth_radii(found, view.pixels_per_radius))
    check_scale(ccd, limb, 1 - priors.limb_depth, 1 + priors.limb_height, priors)
    sun = complex(*sunward(view, if_stated(keywords.start_time, ccd.meta))[:2])
    day = complex(*bright_side(ccd.data, found.x, found.y, found.radius))
    angle = abs(np.angle(day * sun.conjugate(), deg=True))
    if abs(sun) > _MIN_PHASE and abs(day) > _MIN_CENTROID and angle > priors.max_day_side_angle:
        reason = f"Earth's day side is {angle:.0f} degrees from the Sun's: the WCS's roll may be wrong"
        ccd.add_finding(Finding("orientation", "caution", reason, round(angle), "deg"))


def check_scale(ccd: Frame, limb: MeasuredLimb, low: float, high: float, priors: InstrumentPriors) -> None:
    """Say if the limb's radius is significantly outside a range, in Earth radii."""
    excess = limb.radius / float(np.clip(1, low, high)) - 1
    if abs(limb.radius - np.clip(limb.radius, low, high)) > priors.significance * limb.radius_error:
        reason = (
            f"Earth is {abs(excess):.1%} {'larger' if excess > 0 else 'smaller'} than the WCS and the "
            "spacecraft's distance make it, so all radii may be wrong by as much"
        )
        ccd.add_finding(Finding("plate_scale", "caution", reason, round(100 * excess, 2), "%"))


def _in_earth_radii(found: LimbFit, size: float) -> MeasuredLimb:
    values = found.radius / size, found.radius_error / size, found.blur, found.blur_error
    return MeasuredLimb(*np.round(values, 4).tolist())


def _shift_wcs(ccd: Frame, shift: np.ndarray) -> None:
    """Move the WCS's reference pixel, and with it every line of sight, by (x, y) pixels."""
    wcs = ccd.wcs = ccd.wcs.deepcopy()
    wcs.wcs.crpix[:2] += shift
    if sip := wcs.sip:
        wcs.sip = Sip(sip.a, sip.b, sip.ap, sip.bp, sip.crpix + shift)
    wcs.wcs.set()
