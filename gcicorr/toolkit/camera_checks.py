"""Checking an image against the other camera, and stating where they disagree."""

import numpy as np

from gcicorr.algorithms.flat.response import FOURTH_ORDER, term_sizes
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.frame import Frame
from gcicorr.core.verdict import Finding
from gcicorr.instrument.observation import Observation
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.cross_cal_agreement import agreement, gain_step
from gcicorr.references.responsivity import Responsivity

CHANNEL_SCALE = "channel_scale"
"""The name of the term and the finding for a ratio of the cameras that is not the table's."""

_NEGLIGIBLE = 1e-3
"""A profile's floor, over its peak. `ErrorTerm.profile` must be positive."""

_BRIGHTNESS = np.array([(1.0, 1.6), (2.0, 1.0), (4.0, 0.33), (8.0, 0.08), (30.0, 0.02)])
"""Tangent radii, and about how bright the exosphere and the sky are there, over that at 2 Earth radii."""


def check_agreement(
    ccd: Frame, measured: CrossCal, table: Responsivity | None, priors: InstrumentPriors
) -> None:
    """Widen a frame's errors by what its pair, and those round it, leave unexplained; and say so."""
    exposure = Observation.of(ccd)
    found = agreement(measured, exposure.configuration, exposure.middle)
    if found.fault:
        reason = f"the cross-calibration set it aside: {found.fault}"
        ccd.add_finding(Finding("bad_pair", "bad" if found.is_far_off else "caution", reason))

    rings, usual = (measured.edges[1:] + measured.edges[:-1]) / 2, found.usual
    if flat := measured.flat(exposure.middle):
        # Scattered light makes the ratio peak towards Earth, which the fit takes for odd vignetting.
        peak = abs(flat.coefficients[FOURTH_ORDER])
        usual = np.maximum(
            usual, (peak > priors.significance * term_sizes(priors)[FOURTH_ORDER]) * peak / rings
        )
    for name, sizes, shared, flaw in (
        (
            "pair_mismatch",
            found.own,
            False,
            "it differs from the other camera's image, and may be off by up to {}",
        ),
        (
            "camera_mismatch",
            usual,
            True,
            "the cameras differ as no smooth flat field would, and may be off by up to {}",
        ),
    ):
        widen(ccd, name, *_beyond_overlap(rings, priors.mismatch_factor * sizes), flaw, priors, shared=shared)
    radii, sizes = _BRIGHTNESS[:, 0], _BRIGHTNESS[:, 1] * found.nonlinearity
    flaw = "two filters show that the camera's response is up to {} from linear"
    widen(ccd, "nonlinear", radii, sizes, flaw, priors, shared=True)

    step = gain_step(measured, exposure.middle, table, priors) if table else 0.0
    flaw = "the ratio of the cameras has changed by {}, so the gain of one of them has"
    widen(ccd, "gain_change", np.ones(1), np.array([max(found.gain, step)]), flaw, priors, shared=False)
    if table:
        _check_scale(ccd, measured, table, priors)


def widen(
    ccd: Frame,
    name: str,
    radii: np.ndarray,
    sizes: np.ndarray,
    flaw: str,
    priors: InstrumentPriors,
    *,
    shared: bool,
) -> None:
    """Add a relative error that a check has measured, and a finding if it is large.

    Parameters
    ----------
    radii, sizes : ndarray, shape (n,)
        Rising tangent radii, and the error at each. Nothing is added if all are 0.
    flaw
        The finding's reason, with ``{}`` for the largest size.
    shared
        As in `ErrorTerm`.
    """
    if not (peak := round(float(sizes.max()), 5)):
        return
    profile = tuple(zip(radii.round(3), np.maximum(sizes / peak, _NEGLIGIBLE).round(3), strict=True))
    reason = flaw.format(f"{peak:.1%}")
    ccd.add_error(
        ErrorTerm(name, peak, "fraction", "measured", shared, "flat", profile=profile, description=reason)
    )
    if (large := np.flatnonzero(sizes > priors.max_disagreement)).size:
        # The affected radii reach to the first sound point on either side, if there is one.
        bounds = [None, *radii.round(2).tolist(), None]
        inner, outer = bounds[large[0]], bounds[large[-1] + 2]
        ccd.add_finding(Finding(name, "caution", reason, round(100 * peak, 2), "%", inner, outer))


def _beyond_overlap(radii: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Extend a difference beyond the rings in which it was measured, in inverse proportion to the radius.

    Its likely causes in the first ring, scattered light and a worn intensifier, both grow towards the limb.
    """
    ends = np.array([1.0, 2 * radii[-1], 8 * radii[-1]])
    inner, outer = sizes[0] * radii[0], sizes[-1] * radii[-1] / ends[1:]
    return np.r_[ends[0], radii, ends[1:]], np.r_[inner, sizes, outer]


def _check_scale(ccd: Frame, measured: CrossCal, table: Responsivity, priors: InstrumentPriors) -> None:
    """Widen the error of the radiance scale if the ratio of the cameras contradicts the table."""
    time, lines = Observation.of(ccd).middle, (("NFI", "LyaN"), ("WFI", "LyaN"))
    ratio = measured.ratio("NFI/LyaN", time, table)
    if not (ratio.measured and all(table.has(*line) for line in lines)):
        return
    narrow, wide = (table.at(*line, time=time).value for line in lines)
    excess = float(np.log(ratio.value * wide / narrow))
    # What two of the table's errors cannot explain belongs to either camera, with equal probability.
    variance = (excess**2 - 8 * priors.table_error**2 - 4 * ratio.error**2) / 2
    reason = (
        f"NFI over WFI is {np.expm1(excess):+.0%} off the responsivity table, so one camera's scale is wrong"
    )
    if variance > 0:
        size = round(variance**0.5, 4)
        ccd.add_error(
            ErrorTerm(CHANNEL_SCALE, size, "fraction", "measured", True, "responsivity", description=reason)
        )
        if abs(excess) > priors.max_table_excess:
            ccd.add_finding(Finding(CHANNEL_SCALE, "caution", reason, round(100 * np.expm1(excess), 1), "%"))
