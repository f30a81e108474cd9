"""What a product says of the PSF with which it is deblurred, and whether the image bears that PSF out."""

import numpy as np

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.psf.edge import expected_blur
from gcicorr.algorithms.psf.shape import measure_shape
from gcicorr.algorithms.scene.limb import HEIGHTS, blur_error, limb_error, limb_profile
from gcicorr.core import budget
from gcicorr.core.budget import AIRGLOW_REACH, LIMB_RADIUS, ErrorTerm
from gcicorr.core.errors import CalibrationWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.header import set_keyword
from gcicorr.core.verdict import Finding
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.psf import Psf
from gcicorr.toolkit.geometry import locate_earth
from gcicorr.toolkit.pointing import check_scale, limb_of
from gcicorr.toolkit.star_table import STAR_TABLE

_FARTHER = 0.2
"""The height above `LIMB_RADIUS`, in Earth radii, over which the error's fall is measured."""

_FALLS = (1.5, 50.0)
"""The minimum and the maximum of that fall, so that noise cannot give an absurd scale height."""

_WFI_INNER = 2.0
"""WFI's first usable radius, in Earth radii. The airglow is not subtracted from its images."""

_EDGE_WIDTHS, _AIRGLOW_WIDTHS, _RINGING_WIDTHS = 0.5, 2.0, 6.0
"""In PSF widths: how far a pixel is mixed with the disk, how far the blur carries unresolved airglow, and
how far the deblur rings if Earth is too small for its edge to be fitted."""

_TABULATED = np.array([0.5, 1.5, 3.0, 5.0, 8.0, 13.0, 21.0, 34.0, 55.0])
"""The heights above the limb, in pixels, at which the error from an image's own blur is stated."""

_MIN_STARS, _MIN_STAR_SIGNAL = 4, 20.0
"""An image's stars can judge the PSF if this many have this signal-to-noise ratio."""


def record_psf(ccd: Frame, psf: Psf, priors: InstrumentPriors | None = None) -> None:
    """Describe the PSF in a frame that is about to be deblurred, and check it on the limb and the stars.

    SYSLIMB is the relative systematic error that the PSF leaves in a bin at 1.1 Earth radii.
    At a radius r it is about ``SYSLIMB * exp((1.1 - r) / SYSLIMBH)``.
    """
    priors = priors or InstrumentPriors()
    errors, is_checked = psf.errors_under(priors), False
    for key, value, comment in psf.cards():
        set_keyword(ccd.meta, key, value, comment)
    if earth := locate_earth(ccd):
        flag_unreliable(ccd, earth, width_of(psf.kernel))
        profile = limb_profile(ccd.data, earth)
        if limb := limb_of(ccd, priors):
            ratio = _check_limb(ccd, limb.blur, limb.blur_error, psf, profile, earth.size, priors)
            if psf.measurement and (usual := psf.measurement.findings.get("PSFLIMBR")):
                check_scale(ccd, limb, usual, usual, priors)
            # A PSF that is surely too wide has about as many times its supposed error as its true area.
            errors, is_checked = errors / min(ratio, 1) ** 2, True
        _state_psf_error(
            ccd, limb_error(profile, errors), profile, earth.size, is_measured=bool(psf.measurement)
        )
    if psf.grid is None:
        _check_stars(ccd, psf, priors, limb_is_checked=is_checked)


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
            max(AIRGLOW_REACH + _AIRGLOW_WIDTHS * width, _WFI_INNER),
            "WFI does not resolve the limb",
        )
    else:
        outer, cause = 1 + _EDGE_WIDTHS * width, "the PSF mixes the limb with the disk"
    outer, box = round(outer, 2), earth.box((outer - 1) * earth.size + 1)
    ccd.dq[box][earth.radius[box] < outer] |= DQ.UNRELIABLE.value
    reason = f"{cause}, so it is unreliable inside {outer:.3g} Earth radii"
    ccd.add_finding(Finding("unresolved_limb", "good", reason, outer, "Earth radii", None, outer))


def limb_term(
    name: str,
    radii: np.ndarray,
    errors: np.ndarray,
    standing: budget.Standing,
    description: str,
    *,
    shared: bool,
) -> ErrorTerm:
    """Return a term of the kind ``limb``, from positive relative errors at rising tangent radii."""
    size = float(np.exp(np.interp(LIMB_RADIUS, radii, np.log(errors))))
    profile = tuple(
        (round(radius, 4), float(f"{error / size:.3g}")) for radius, error in zip(radii, errors, strict=True)
    )
    return ErrorTerm(
        name, round(size, 6), "fraction", standing, shared, "limb", profile=profile, description=description
    )


def _state_psf_error(
    ccd: Frame, error: np.ndarray, profile: np.ndarray, size: float, *, is_measured: bool
) -> None:
    """Add the term ``limb``, as an exponential through `error` over `profile`, both given at `HEIGHTS`."""
    heights = (LIMB_RADIUS - 1 + np.array([0, _FARTHER])) * size
    (near, far), signal = np.interp(heights, HEIGHTS, error), np.interp(heights, HEIGHTS, profile)
    if near > 0 and (signal > 0).all():
        near, far = near / signal[0], far / signal[1]
        height = round(float(_FARTHER / np.log(np.clip(near / max(far, 1e-12), *_FALLS))), 3)
        shape, what = budget.limb_profile(height), "the blur of the limb"
        standing: budget.Standing = "measured" if is_measured else "assumed"
        ccd.add_error(
            ErrorTerm(
                "limb", round(float(near), 5), "fraction", standing, True, profile=shape, description=what
            )
        )


def _check_limb(
    ccd: Frame,
    blur: float,
    error: float,
    psf: Psf,
    profile: np.ndarray,
    size: float,
    priors: InstrumentPriors,
) -> float:
    """Compare the sigma of the limb's blur with the PSF's. Return their ratio, or 1 if they agree."""
    expected = expected_blur(psf.kernel, size)
    # The air may make the limb softer than the PSF, but never sharper.
    nearest = float(np.clip(blur, expected, np.hypot(expected, priors.limb_softness * size)))
    sigmas = abs(np.log(blur / nearest)) / np.hypot(error / blur, priors.limb_blur_error)
    if sigmas < priors.significance / 2 or not (signal := np.interp(_TABULATED, HEIGHTS, profile)).min() > 0:
        return 1.0
    left = blur_error(profile, abs(blur**2 - expected**2) ** 0.5)
    # The error changes sign with height, and its zeros move, so each height takes the largest beyond it.
    left = np.maximum.accumulate((np.interp(_TABULATED, HEIGHTS, left) / signal)[::-1])[::-1] + 1e-6
    radii, what = 1 + _TABULATED / size, "blur that the PSF does not describe"
    ccd.add_error(limb_term("own_blur", radii, left, "measured", what, shared=False))
    if sigmas < priors.significance:
        return 1.0
    ratio = blur / expected
    reason = f"Earth's edge is {ratio:.2f} times as wide as the PSF would make it"
    causes = "the PSF may be sampled on another grid (state OVERSAMP or PIXSCALE in its header)"
    if ratio > 1:
        causes = f"the image is smeared or out of focus, or {causes}"
    warn(CalibrationWarning(f"{reason}: {causes}"))
    outer = round(float(radii[min((left > priors.max_disagreement / 2).sum(), len(radii) - 1)]), 2)
    ccd.add_finding(Finding("wrong_blur", "caution", reason, round(ratio, 2), "times", None, outer))
    return ratio


def _check_stars(ccd: Frame, psf: Psf, priors: InstrumentPriors, *, limb_is_checked: bool) -> None:
    """Say if the image's stars are not as wide as the PSF, or if the PSF's own stars varied over the field.

    Blur matters to bins only near Earth, so that is just a note where the limb has been checked.
    """
    variation = psf.measurement.findings.get("PSFVAR", 0) if psf.measurement else 0
    if variation > priors.max_psf_variation:
        reason = f"the stars' width varies by {variation:.0%} over the field, and one PSF serves all of it"
        ccd.add_finding(Finding("psf_varies", "good", reason, round(100 * variation, 1), "%"))
    if (stars := ccd.tables.get(STAR_TABLE)) is None or "width" not in stars.colnames:
        return
    flux, error, widths = (np.asarray(stars[name]) for name in ("flux", "flux_error", "width"))
    shape = measure_shape(psf.kernel)
    widths = widths[(flux > _MIN_STAR_SIGNAL * error) & (widths > 0)]
    if len(widths) < _MIN_STARS:
        return
    ratio = float(np.median(widths) / (shape.width * np.sqrt(1 - shape.ellipticity)))
    if abs(np.log(ratio)) > 2 * np.log(priors.max_blur_ratio):
        reason = (
            f"its stars are {ratio:.2f} times as wide as the PSF, so fine detail is not restored as stated"
        )
        ccd.add_finding(
            Finding("star_shapes", "good" if limb_is_checked else "caution", reason, round(ratio, 2), "times")
        )
