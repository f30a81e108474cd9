"""What the steps that clean an image find when its flaws exceed what they assume."""

import numpy as np

from gcicorr.algorithms.holes.spill import Glare
from gcicorr.algorithms.stars.search import Stars
from gcicorr.algorithms.stripes.fit import Stripes
from gcicorr.core.field import is_noisy
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.verdict import Finding, Quality
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of
from gcicorr.priors.detector import DetectorPriors

_FIELD_RADIUS = 0.45
"""The radius, over the image's side, of a circle that lies inside the round field of either camera."""

_SAMPLE = np.s_[::3, ::3]
"""The pixels that are counted, where a fraction of the field is enough."""


def check_pixels(ccd: Frame, hits: int, skewness: float, priors: DetectorPriors) -> None:
    """Add a finding if much of a frame's field is missing, or if particles have hit too much of it.

    `hits` is the number of pixels that were masked and are not known to be hot, and `skewness` is that of the
    noise of the others.
    """
    if ccd.shape[0] == ccd.shape[1] and if_stated(keywords.channel, ccd.meta):
        offsets = np.linspace(-0.5, 0.5, len(ccd.data), dtype=np.float32)[_SAMPLE[0]] ** 2
        field = offsets[:, None] + offsets < _FIELD_RADIUS**2
        if (lost := float(ccd.mask[_SAMPLE][field].mean()) if field.any() else 0) > priors.missing_fraction:
            reason = f"{lost:.0%} of its field holds no data"
            ccd.add_finding(Finding("missing_data", "caution", reason, 100 * lost, "%"))
    fraction = hits / _usable_pixels(ccd)
    if fraction > priors.storm_fraction:
        quality: Quality = "bad" if fraction > priors.severe_storm_fraction else "caution"
        reason = f"particles or new defects have hit {fraction:.1%} of its pixels, and fainter hits remain"
        ccd.add_finding(Finding("particle_storm", quality, reason, 100 * fraction, "%"))
    elif skewness > priors.storm_skewness and is_noisy(ccd.data):
        reason = (
            f"its noise has a skewness of {skewness:.1f}, as from particle hits too faint or many to mask"
        )
        ccd.add_finding(Finding("particle_storm", "caution", reason, skewness))


def check_noise(ccd: Frame, priors: DetectorPriors) -> None:
    """Add a finding if a frame is much noisier than it states."""
    if (scale := ccd.noise.scale or 1) > priors.noise_excess:
        reason = f"it is {scale:.1f} times as noisy as it states, and its errors were widened to match"
        ccd.add_finding(Finding("noise_excess", "caution", reason, scale, "times"))


def check_stripes(ccd: Frame, stripes: Stripes, priors: DetectorPriors) -> None:
    """Add a finding for what was left in a frame because it could not be told from the scene."""
    if not stripes.is_complete:
        reason = "its scene is so intricate that broad stripes and the step between the halves are left in it"
        ccd.add_finding(Finding("stripes_left", "caution", reason))
    if stripes.bands is not None:
        size = np.abs(stripes.bands)
        height = float(size.max() / stripes.noise)
        reason = (
            f"a band along the detector's columns, {height:.1f} times a pixel's noise, may be real or a "
            "fault of the detector, and is left in it"
        )
        affected = size > np.maximum(priors.negligible_fraction * np.abs(ccd.data), size.max() / 4)
        _add_local(ccd, affected, "column_band", "caution", reason, height, "sigma")


def check_stars(ccd: Frame, stars: Stars, priors: DetectorPriors) -> None:
    """Add a finding if what the search for stars has left is not noise, or if a star outshines the PSF."""
    if stars.scatter > priors.residual_scatter:
        reason = (
            f"at the scale of a star it varies {stars.scatter:.1f} times as much as its noise explains, "
            "as from crowded faint stars, interference or fine structure"
        )
        ccd.add_finding(Finding("fine_structure", "caution", reason, stars.scatter, "times"))
    if stars.overflowing is not None:
        ccd.flag(stars.overflowing & ~ccd.has(DQ.OUTSIDE_FIELD), DQ.UNRELIABLE)
        reason = "a star is so bright that its wings reach beyond the PSF, where they are not subtracted"
        _add_local(ccd, stars.overflowing, "bright_star", "caution", reason)


def check_glare(ccd: Frame, glare: Glare | None, priors: DetectorPriors) -> None:
    """Add a finding if light is left round the Moon's mask, or too much was subtracted there."""
    if glare and abs(glare.fraction) > max(priors.glare_significance * glare.error, priors.glare_fraction):
        ccd.flag(glare.pixels & ~ccd.mask, DQ.UNRELIABLE)
        reason = (
            f"the light round the Moon is {glare.fraction:+.1%} off, from glare that the PSF does not hold"
        )
        _add_local(ccd, glare.pixels, "moon_glare", "caution", reason, 100 * glare.fraction, "%")


def check_filling(ccd: Frame, filled: np.ndarray, priors: DetectorPriors) -> None:
    """Add a finding if so much of a frame was filled that its bins rest on the fill."""
    fraction = int(np.count_nonzero(filled)) / _usable_pixels(ccd)
    if fraction > priors.filled_fraction:
        reason = f"{fraction:.0%} of its pixels are filled in, and not measured"
        ccd.add_finding(Finding("much_filled", "caution", reason, 100 * fraction, "%"))


def check_saturation(ccd: Frame, spill: np.ndarray, priors: DetectorPriors) -> None:
    """Flag the pixels that saturated ones spoil, and add a finding. `spill` is as in `Deblurred`."""
    spoilt = spill > priors.max_spill
    count = int(np.count_nonzero(ccd.has(DQ.SATURATED) & ccd.mask))
    reason = f"{count:,} pixels are saturated, so the light that they spill into their neighbours is unknown"
    _add_local(ccd, spoilt & ~ccd.has(DQ.UNRELIABLE), "saturation", "caution", reason, count, "pixels")
    ccd.flag(spoilt, DQ.UNRELIABLE)


def _usable_pixels(ccd: Frame) -> int:
    return max(int(ccd.mask.size - np.count_nonzero(ccd.mask)), 1)


def _add_local(
    ccd: Frame,
    where: np.ndarray,
    name: str,
    quality: Quality,
    reason: str,
    size: float | None = None,
    unit: str = "",
) -> None:
    """Add a finding that affects the radii of some pixels. If there are none, it is only a note."""
    if not where.any():
        ccd.add_finding(Finding(name, "good", reason, size, unit))
    elif view := if_stated(view_of, ccd):
        radii = view.radius[where]
        inner, outer = np.floor(100 * radii.min()) / 100, np.ceil(100 * radii.max()) / 100
        ccd.add_finding(Finding(name, quality, reason, size, unit, inner, outer))
    else:
        ccd.add_finding(Finding(name, quality, reason, size, unit))
