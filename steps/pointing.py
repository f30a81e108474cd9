"""The ``pointing`` step."""

import numpy as np
from astropy.wcs import Sip

from gcicorr import DQ, Frame, InputError, InputWarning, References, Step, parameter, warn
from gcicorr.algorithms.pointing.disk import SMALLEST_RADIUS, find_disk, is_peak
from gcicorr.algorithms.pointing.limb import LimbFit, fit_limb
from gcicorr.algorithms.pointing.shrinkage import shrink_shift
from gcicorr.geometry.sunward import sunward
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.toolkit import View, ensure_uncertainty, noise_correlation, view_of

_ROUGH_ERROR = 1.5
"""The error, in pixels, of a centre from the disk's outline alone, as when the limb is saturated."""


class PointingStep(Step):
    """Measure Earth's place from its limb, and correct the WCS. No pixel is resampled.

    The shift is applied as far as the measurement is better than the header, and not at all if it is within
    its error. A frame that does not show Earth passes untouched.
    """

    name = "pointing"
    precedes = ("body_mask", "iph_subtract", "deblur", "oob_subtract", "radiance")

    correct: bool = parameter(
        True,
        "Correct the WCS. If false, the shift is only recorded, and Earth stays where registration put it.",
    )
    header_error: float = parameter(0.4, "The usual error of the WCS along one axis.", unit="pix", gt=0)
    large_shift: float = parameter(5.0, "The shift from which a warning is given.", unit="pix", gt=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        view = if_stated(view_of, ccd)
        if view is None or if_stated(keywords.filter_name, ccd.meta) == "Blocked":
            return ccd
        stated = np.array(view.earth_pixel)
        # A stale CRPIX can put Earth off the raster, but hardly by several times its size.
        if not (np.abs(stated) < 3 * max(ccd.shape)).all() or (found := _measure(ccd, view)) is None:
            return ccd
        measured = np.array([found.x, found.y]) - stated
        self._check(measured, view)
        shift, error = shrink_shift(measured, found.error, self.header_error)
        if self.correct:
            _shift_wcs(ccd, shift)
        else:
            error = float(np.sqrt(error**2 + shift @ shift / 2))
        ccd.meta["POINTED"] = self.correct, "The WCS was corrected by POINTDX, POINTDY"
        for axis, best, raw in zip("XY", shift.tolist(), measured.tolist(), strict=True):
            meaning = f"[pix] Earth's {axis.lower()} minus that of the input's WCS"
            ccd.meta[f"POINTD{axis}"] = round(best, 4), meaning
            ccd.meta[f"LIMBD{axis}"] = round(raw, 4), "[pix] The same from the limb alone"
        ccd.meta["LIMBERR"] = round(found.error, 4), "[pix] Error of LIMBDX and of LIMBDY"
        ccd.meta["POINTERR"] = round(error, 4), "[pix] Error of this WCS at Earth, in one axis"
        return ccd

    def _check(self, shift: np.ndarray, view: View) -> None:
        """Warn of a large shift. Refuse one for which the frame was taken to point away from Earth."""
        distance = float(np.hypot(*shift))
        finding = f"Earth's limb is {distance:.1f} pixels from where the WCS puts it"
        cause = "was the image cropped or flipped without its CRPIX?"
        if not view.is_nadir and distance > max(view.pixels_per_radius, self.large_shift):
            raise InputError(f"{finding}; {cause}")
        if distance > self.large_shift:
            outcome = "shifted to match" if self.correct else "left as it is"
            warn(InputWarning(f"{finding} ({cause}); the WCS was {outcome}"))


def _measure(ccd: Frame, view: View) -> LimbFit | None:
    """Return Earth's centre. Warn if it should be in view and cannot be measured."""
    radius, (x, y), image = view.pixels_per_radius, view.earth_pixel, ccd.data
    in_view = radius < x < ccd.shape[1] - radius and radius < y < ccd.shape[0] - radius
    # Where Earth is not expected, a saturated disk is a star, and stays masked.
    if in_view and ccd.meta.get("NSATURAT"):
        image = np.where(ccd.has(DQ.SATURATED), np.nanmax(image), image)
    centre = find_disk(image, x, y, radius) if radius >= SMALLEST_RADIUS else None
    if centre is None:
        if in_view and not (radius < SMALLEST_RADIUS and is_peak(image, x, y, radius)):
            warn(InputWarning("Earth's limb was not found, so the pointing of the WCS is unchecked"))
        return None
    sigma = ensure_uncertainty(ccd) * np.float32(np.sqrt(noise_correlation(ccd).area))
    sun = sunward(view, if_stated(keywords.start_time, ccd.meta))
    fitted = fit_limb(ccd.data, sigma, *centre, radius, sun)
    # An outline alone is believed only where Earth is expected.
    return fitted or (LimbFit(*centre, _ROUGH_ERROR) if in_view else None)


def _shift_wcs(ccd: Frame, shift: np.ndarray) -> None:
    """Move the WCS's reference pixel, and with it every line of sight, by (x, y) pixels."""
    wcs = ccd.wcs = ccd.wcs.deepcopy()
    wcs.wcs.crpix[:2] += shift
    if sip := wcs.sip:
        wcs.sip = Sip(sip.a, sip.b, sip.ap, sip.bp, sip.crpix + shift)
    wcs.wcs.set()
