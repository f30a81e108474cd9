"""Checks for light that is neither the predicted IPH nor a smooth change of the exosphere.

It may be stray light, a comet, a flaw of the detector or real structure, and one image cannot say which. So
it stays in the image, and the errors are widened to cover it.
"""

from dataclasses import replace

import numpy as np

from gcicorr.algorithms.fitting import Prior, fit_linear, huber
from gcicorr.algorithms.iph.brightness import Doubt
from gcicorr.algorithms.iph.image import Adjustment
from gcicorr.algorithms.iph.sky_image import INNER_CELLS, SkyImage
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.cells import PolarGrid, harmonics
from gcicorr.algorithms.scene.exosphere import OUTER_RING, POWER
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.verdict import Finding
from gcicorr.priors.iph import IphPriors

_BINS = PolarGrid(np.array([8.0, 13.5, 16.5, OUTER_RING[0], 24.5, OUTER_RING[1], 60.0]), 8)
"""Bins like those of the mission's density retrieval."""

_WORST_OVER_RMS = 3.0
"""A ring's error is at least its worst bin over this, since a small patch hardly raises the rms."""

_PATTERN_DESIGN = np.hstack(
    [
        np.kron(np.eye(len(INNER_CELLS.radii)), np.ones((INNER_CELLS.sectors, 1))),
        np.kron(1 / INNER_CELLS.radii[:, None], harmonics(INNER_CELLS.azimuths, 1)),
    ]
)
"""How sound frames differ in the `INNER_CELLS`: by a level for each ring, and by a shift of Earth's place."""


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
        doubts.append(_stray_light(fraction, reach(stray[0])))
    relative = residual * is_structure / ring_rms(mean(adjustment.iph + adjustment.exosphere))[:, None]
    affected = np.flatnonzero(rings)[relative.max(axis=1) * priors.hidden_structure > max_stray_light]
    if len(affected):
        inner, outer = _BINS.edges[affected[0]], _BINS.edges[affected[-1] + 1]
        if affected[0] == np.argmax(rings):  # It may go on where the check does not look.
            inner = min(inner, reach(structure[0].max()))
        reason = f"it has structure of up to {relative.max():.1%} that is neither IPH nor a smooth exosphere"
        bounds = inner, None if outer == _BINS.edges[-1] else outer
        doubts.append(Finding("unexplained_structure", "caution", reason, 100 * relative.max(), "%", *bounds))
    return doubts


def check_flatness(adjustment: Adjustment, iph: float, priors: IphPriors) -> list[Doubt]:
    """Check that an off-nadir WFI frame is as flat as its predicted sky.

    Parameters
    ----------
    iph
        The image's mean IPH, in its own unit.

    Returns
    -------
    list of Finding and ErrorTerm
        Always a term for what is left in the image.
    """
    light = adjustment.extra_light
    doubts: list[Doubt] = [_foreign_light(np.ones(1), np.array([light * iph]))]
    return [*doubts, _stray_light(light, None)] if light > priors.max_off_nadir_stray_light else doubts


def check_pattern(image: SkyImage, sky: DatedSky, other_camera: bool, priors: IphPriors) -> list[Doubt]:
    """Check how an image varies round Earth, inside the fitted radii, against its neighbours in time.

    A storm changes whole rings, and passes. A ghost, a gradient or a dim quadrant does not.

    Parameters
    ----------
    other_camera
        Whether the image is NFI's. The neighbours are WFI's.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if it is like them, or has too few.
    """
    if (expected := sky.series.pattern_at(sky.day)) is None:
        return []
    pattern, noise = image.pattern
    usual = priors.pattern_change * (2 if other_camera else 1)  # Each camera has its own flat field and PSF.
    error = np.sqrt(noise**2 + expected.scatter**2 + usual**2 + (priors.pattern_drift * expected.age) ** 2)
    fit = fit_linear(
        _PATTERN_DESIGN,
        (pattern - expected.median).ravel(),
        error.ravel(),
        Prior(1.0),
        loss=huber(min_scale=None),
        iterations=3,
    )
    difference = np.abs(fit.residual).reshape(INNER_CELLS.shape)
    sizes = np.sqrt(np.fmax(difference**2 - (priors.chance_deviation * error) ** 2, 0)).max(axis=1)
    if not sizes.any():
        return []
    size, profile = _as_profile(INNER_CELLS.radii, sizes, sizes.max())
    term = ErrorTerm("pattern", size, "fraction", "measured", False, "gain", None, "patchy", profile)
    doubts: list[Doubt] = [replace(term, description="its difference from the frames before and after it")]
    if len(rings := np.flatnonzero((difference > priors.max_deviation * error).any(axis=1))):
        # It may go on where the check does not look.
        inner = INNER_CELLS.edges[rings[0]] if rings[0] else None
        outer = INNER_CELLS.edges[rings[-1] + 1] if np.isfinite(pattern[rings[-1] + 1 :]).any() else None
        worst = float(np.nanmax(difference[rings]))
        reason = f"a sector differs by {worst:.1%} from the frames before and after it, which may be real"
        doubts.append(Finding("unlike_neighbours", "caution", reason, 100 * worst, "%", inner, outer))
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
    nearest, lasting = sky.series.light_at(sky.day)
    if not nearest:
        return []
    doubts: list[Doubt] = [_foreign_light(np.ones(1), np.array([nearest * iph]))]
    if lasting > max_stray_light:
        reason = f"the nearest WFI frames have light of {lasting:.0%} of IPH that is not predicted"
        doubts.append(Finding("nearby_light", "caution", reason, 100 * lasting, "% of IPH"))
    return doubts


def _stray_light(fraction: float, inner: float | None) -> Finding:
    reason = f"it has stray light of about {fraction:.0%} of IPH, which is not removed"
    return Finding("stray_light", "caution", reason, 100 * fraction, "% of IPH", inner)


def _foreign_light(radii: np.ndarray, sizes: np.ndarray) -> ErrorTerm:
    """Return the additive term that has these sizes at these tangent radii."""
    size, profile = _as_profile(radii, sizes, float(np.interp(np.mean(OUTER_RING), radii, sizes)))
    term = ErrorTerm("stray_light", size, "image", "measured", False, "additive", None, "patchy", profile)
    return replace(term, description="stray light and other unexplained light")


def _as_profile(
    radii: np.ndarray, sizes: np.ndarray, stated: float
) -> tuple[float, tuple[tuple[float, float], ...]]:
    """Return an `ErrorTerm`'s size, about `stated`, and the profile that gives it `sizes` at these radii."""
    floor = 0.01 * float(sizes.max()) or 1e-30  # A profile's factors must be positive.
    stated = max(stated, floor)
    pairs = zip(radii, np.maximum(sizes, floor) / stated, strict=True)
    return stated, tuple((round(radius, 1), float(f"{factor:.2g}")) for radius, factor in pairs)
