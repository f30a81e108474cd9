"""What a product says of the PSF with which it is deblurred."""

import numpy as np

from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.psf.edge import HEIGHTS, edge_stretch, limb_error, limb_profile
from gcicorr.core.errors import CalibrationWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.references.psf import Psf
from gcicorr.toolkit.geometry import locate_earth

LIMB_RADIUS = 1.1
"""The radius, in Earth radii, at which SYSLIMB is stated: the first bin that the mission uses."""

_FARTHER = 0.2
"""The height above `LIMB_RADIUS`, in Earth radii, over which the error's fall is measured."""

_FALLS = (1.5, 50.0)
"""The least and the most that it is taken to fall there, so that noise cannot give an absurd scale height."""

_EDGE_OVER_PSF = (0.7, 2.2)
"""The edge's width over what the PSF predicts. The limb and a pointing error can only make it wider."""

_UNMEASURED_POINTING = 0.5
"""The error of Earth's place, in pixels, where no step has measured it."""

_UNRESOLVED_ERROR, _UNRESOLVED_REACH = 0.15, 2.0
"""Where Earth's radius is less than the PSF's width, its edge cannot be fitted and the deblur rings. These
are the error then and its e-folding height in PSF widths, as simulated WFI rasters of 128 pixels show them.
"""


def record_psf(ccd: Frame, psf: Psf) -> None:
    """Describe the PSF in the header of a frame that is about to be deblurred, and check it on Earth's edge.

    SYSLIMB is the relative systematic error that the PSF and the pointing leave in a bin at 1.1 Earth radii.
    At a radius r it is ``SYSLIMB * exp((1.1 - r) / SYSLIMBH)``.
    """
    ccd.meta.update({key: (value, comment) for key, value, comment in psf.cards()})
    if (earth := locate_earth(ccd)) is None:
        return
    profile = limb_profile(ccd.data, earth)
    ratio = float(np.exp(edge_stretch(profile, earth.size, psf.kernel)[0]))
    if ratio < _EDGE_OVER_PSF[0] or ratio > _EDGE_OVER_PSF[1]:
        finding = f"Earth's edge is {ratio:.2f} times as wide as the PSF would make it"
        causes = "the PSF may be sampled on another grid (state OVERSAMP or PIXSCALE in its header)"
        warn(CalibrationWarning(f"{finding}: {causes}{', or the pointing is off' if ratio > 1 else ''}"))
    if earth.size < (width := width_of(psf.kernel)):
        _record_limb_error(ccd, _UNRESOLVED_ERROR, _UNRESOLVED_REACH * width / earth.size)
        return
    # A PSF that is surely too wide has about as many times its supposed error as times its true area.
    errors = psf.errors / ratio**2 if ratio < _EDGE_OVER_PSF[0] else psf.errors
    error = limb_error(profile, errors, ccd.meta.get("POINTERR", _UNMEASURED_POINTING))
    heights = (LIMB_RADIUS - 1 + np.array([0, _FARTHER])) * earth.size
    (near, far), signal = np.interp(heights, HEIGHTS, error), np.interp(heights, HEIGHTS, profile)
    if near > 0 and (signal > 0).all():
        near, far = near / signal[0], far / signal[1]
        _record_limb_error(ccd, near, _FARTHER / np.log(np.clip(near / max(far, 1e-12), *_FALLS)))


def _record_limb_error(ccd: Frame, error: float, height: float) -> None:
    ccd.meta["SYSLIMB"] = round(float(error), 5), "Relative error at 1.1 radii: PSF, pointing"
    ccd.meta["SYSLIMBH"] = round(float(height), 3), "[Earth radii] e-folding height of SYSLIMB"
