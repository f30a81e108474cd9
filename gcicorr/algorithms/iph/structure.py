"""Checks for light that is neither the predicted IPH nor a smooth change of the exosphere.

It may be stray light, a comet, a flaw of the detector or real structure, and one image cannot say which. So
it stays in the image, and the errors are widened to cover it.
"""

import numpy as np

from gcicorr.algorithms.iph.brightness import Doubt
from gcicorr.algorithms.iph.image import Adjustment
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.exosphere import OUTER_RING, POWER
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.verdict import Finding
from gcicorr.priors.iph import IphPriors

_BINS = PolarGrid(np.array([8.0, 13.5, 16.5, OUTER_RING[0], 24.5, OUTER_RING[1], 60.0]), 8)
"""Bins like those of the mission's density retrieval."""

_WORST_OVER_RMS = 3.0
"""A ring's error is at least its worst bin over this, since a small patch hardly raises the rms."""

_USUAL_STRAY_FACTOR = 3.0
"""A sound frame's stray light, which is noise and stripes, stays below this multiple of the median."""


def check_structure(
    adjustment: Adjustment, to_image: float, max_stray_light: float, priors: IphPriors
) -> list[Doubt]:
    """Check a WFI frame's stray light and residuals, in polar bins.

    Parameters
    ----------
    to_image
        The factor from the unit of `adjustment` to that of the image.
    max_stray_light
        The fraction of the brightness from which either is a finding.

    Returns
    -------
    list of Finding and ErrorTerm
        Always a term for what is left in the image, which for a sound one is small.
    """
    frame = adjustment.frame
    labels = _BINS.labels(frame.radius, frame.azimuth)
    inside = labels >= 0

    def add_up(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels[inside], values[inside], len(_BINS)).reshape(_BINS.shape)

    weight = frame.sigma**-2
    total = add_up(weight)
    rings, has_data = total.any(axis=1), total > 0
    if not rings.any():
        return []
    total[~has_data] = np.inf

    def mean(values: np.ndarray) -> np.ndarray:
        return (add_up(weight * values) / total)[rings]

    def ring_rms(bins: np.ndarray) -> np.ndarray:
        return np.sqrt((bins**2).sum(axis=1) / has_data[rings].sum(axis=1))

    residual, radii = np.abs(mean(adjustment.residual)), ring_rms(mean(frame.radius))
    is_structure = residual > priors.structure_significance * total[rings] ** -0.5
    structure = priors.hidden_structure * residual * is_structure
    stray = ring_rms(mean(adjustment.stray_light))
    size = np.hypot(stray, np.maximum(ring_rms(structure), structure.max(axis=1) / _WORST_OVER_RMS))
    doubts: list[Doubt] = [_foreign_light(radii, size * to_image)]

    def reach(light: float) -> float:
        """Return the radius inside which the innermost ring's `light` is negligible beside the exosphere."""
        limit = max_stray_light * max(ring_rms(mean(adjustment.exosphere))[0], 0)
        return round(radii[0] * min(limit / light, 1) ** (1 / POWER), 1)

    if (fraction := adjustment.stray_fraction) > max_stray_light:
        reason = f"it has stray light of about {fraction:.0%} of IPH, which is not removed"
        doubts.append(Finding("stray_light", "caution", reason, 100 * fraction, "% of IPH", reach(stray[0])))
    relative = residual * is_structure / ring_rms(mean(adjustment.iph + adjustment.exosphere))[:, None]
    if len(
        affected := np.flatnonzero(rings)[relative.max(axis=1) * priors.hidden_structure > max_stray_light]
    ):
        inner, outer = _BINS.edges[affected[0]], _BINS.edges[affected[-1] + 1]
        if affected[0] == np.argmax(rings):  # It may go on where the check does not look.
            inner = min(inner, reach(structure[0].max()))
        reason = f"it has structure of up to {relative.max():.1%} that is neither IPH nor a smooth exosphere"
        bounds = inner, None if outer == _BINS.edges[-1] else outer
        doubts.append(Finding("unexplained_structure", "caution", reason, 100 * relative.max(), "%", *bounds))
    return doubts


def check_neighbours_light(sky: DatedSky, iph: float, max_stray_light: float) -> list[Doubt]:
    """Allow for light that WFI saw at about the time of an image that cannot show it itself.

    Stray light is one camera's own, but a comet is in front of both. Light that lasts is likelier to be real.

    Parameters
    ----------
    iph
        The image's mean IPH, in its own unit.
    max_stray_light
        The fraction of IPH from which lasting light is a finding.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if the nearest WFI frames are sound.
    """
    nearest, lasting = neighbours_light(sky)
    if not nearest:
        return []
    doubts: list[Doubt] = [_foreign_light(np.ones(1), np.array([nearest * iph]))]
    if lasting > max_stray_light:
        reason = f"the nearest WFI frames have light of {lasting:.0%} of IPH that is not predicted"
        doubts.append(Finding("nearby_light", "caution", reason, 100 * lasting, "% of IPH"))
    return doubts


def neighbours_light(sky: DatedSky) -> tuple[float, float]:
    """Find the light beyond the usual in the WFI nadir frames round a time.

    Returns
    -------
    nearest, lasting : float
        Fractions of IPH: that interpolated to the time, and the lesser of the two nearest frames'. Both are 0
        outside the times of those frames.
    """
    days, light = sky.models[0].light_days, sky.models[0].extra_light
    if len(days) < 2 or not days[0] - 1 < sky.day < days[-1] + 1:
        return 0.0, 0.0
    unusual = np.sqrt(np.maximum(light**2 - (_USUAL_STRAY_FACTOR * np.quantile(light, 0.25)) ** 2, 0))
    two_nearest = np.argsort(np.abs(days - sky.day))[:2]
    return float(np.interp(sky.day, days, unusual)), float(unusual[two_nearest].min())


def _foreign_light(radii: np.ndarray, sizes: np.ndarray) -> ErrorTerm:
    """Return the additive term that has these sizes at these tangent radii."""
    sizes = np.maximum(sizes, 1e-3 * sizes.max() or 1e-30)
    stated = float(np.exp(np.interp(np.mean(OUTER_RING), radii, np.log(sizes))))
    pairs = zip(radii, sizes / stated, strict=True)
    profile = tuple((round(radius, 1), float(f"{factor:.2g}")) for radius, factor in pairs)
    return ErrorTerm("stray_light", stated, "image", "measured", False, "additive", None, "patchy", profile)
