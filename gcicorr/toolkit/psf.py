"""What a product says of the PSF with which it is deblurred."""

import numpy as np

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.psf.edge import HEIGHTS, edge_stretch, limb_error, limb_profile
from gcicorr.core import budget
from gcicorr.core.budget import LIMB_RADIUS, ErrorTerm
from gcicorr.core.errors import CalibrationWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.verdict import Finding
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.references.psf import Psf
from gcicorr.toolkit.geometry import locate_earth

_FARTHER = 0.2
"""The height above `LIMB_RADIUS`, in Earth radii, over which the error's fall is measured."""

_FALLS = (1.5, 50.0)
"""The least and the most that it is taken to fall there, so that noise cannot give an absurd scale height."""

_EDGE_OVER_PSF = (0.7, 2.2)
"""The edge's width over what the PSF predicts. The limb and a pointing error can only make it wider."""

_AIRGLOW_TOP, _WFI_INNER = 1.4, 2.0
"""In Earth radii: the top of the airglow, which is not subtracted from WFI, and WFI's least usable radius."""

_EDGE_WIDTHS, _AIRGLOW_WIDTHS, _RINGING_WIDTHS = 0.5, 2.0, 6.0
"""In PSF widths: how far a pixel is mixed with the disk, how far the blur carries unresolved airglow, and
how far the deblur rings if Earth is too small for its edge to be fitted."""


def record_psf(ccd: Frame, psf: Psf) -> None:
    """Describe the PSF in the header of a frame that is about to be deblurred, and check it on Earth's edge.

    SYSLIMB is the relative systematic error that the PSF leaves in a bin at 1.1 Earth radii.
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
    flag_unreliable(ccd, earth, width_of(psf.kernel))
    # A PSF that is surely too wide has about as many times its supposed error as times its true area.
    errors = psf.errors / ratio**2 if ratio < _EDGE_OVER_PSF[0] else psf.errors
    error = limb_error(profile, errors)
    heights = (LIMB_RADIUS - 1 + np.array([0, _FARTHER])) * earth.size
    (near, far), signal = np.interp(heights, HEIGHTS, error), np.interp(heights, HEIGHTS, profile)
    if near > 0 and (signal > 0).all():
        near, far = near / signal[0], far / signal[1]
        height = round(float(_FARTHER / np.log(np.clip(near / max(far, 1e-12), *_FALLS))), 3)
        standing = "measured" if psf.measurement else "assumed"
        shape = {"profile": budget.limb_profile(height), "description": "the blur of the limb"}
        ccd.add_error(ErrorTerm("limb", round(float(near), 5), "fraction", standing, True, **shape))


def flag_unreliable(ccd: Frame, earth: Earth, width: float) -> None:
    """Flag the disk, and the pixels above it that a PSF of this width, in pixels, leaves unreliable."""
    width /= earth.size
    if width > 1:
        outer, cause = (
            1 + _RINGING_WIDTHS * width,
            "the pixels are so coarse that Earth is smaller than the PSF",
        )
        warn(CalibrationWarning(f"{cause}: the image is unreliable inside {outer:.0f} Earth radii"))
    elif if_stated(keywords.channel, ccd.meta) == "WFI":
        outer, cause = (
            max(_AIRGLOW_TOP + _AIRGLOW_WIDTHS * width, _WFI_INNER),
            "WFI does not resolve the limb",
        )
    else:
        outer, cause = 1 + _EDGE_WIDTHS * width, "the PSF mixes the limb with the disk"
    outer, box = round(outer, 2), earth.box((outer - 1) * earth.size + 1)
    ccd.dq[box][earth.radius[box] < outer] |= DQ.UNRELIABLE.value
    reason = f"{cause}, so it is unreliable inside {outer:.3g} Earth radii"
    ccd.add_finding(Finding("unresolved_limb", "good", reason, outer, "Earth radii", None, outer))
