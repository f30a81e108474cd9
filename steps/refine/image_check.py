"""The ``image_check`` step."""

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import Finding, Frame, Observation, References
from gcicorr.algorithms.refine.checks import inner_structure, jump_limit, why_no_exosphere
from gcicorr.algorithms.refine.overlap import MIN_RINGS, Line, Rings, fit_line, inner_rings
from gcicorr.core.verdict import Quality
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.base import Footprint
from gcicorr.references.channel_ratio import ChannelRatio
from gcicorr.references.residual_background import ResidualBackground
from gcicorr.references.solar_flux import DAY

from .base import RefineStep, polar_cells, structure_finding

_MAX_DAYS = 2.0
"""The longest time to a WFI image over which the shapes of the two cameras' profiles should agree."""


class ImageCheckStep(RefineStep):
    """Check an L1C image against the exosphere's shape, its neighbours in time, and the other camera.

    It changes no pixel. What it finds goes into the image's verdict.
    """

    name = "image_check"
    optional_references = ("residual_background", "channel_ratio", "priors")
    precedes = ("channel_tie",)

    def refine(self, ccd: Frame, refs: References) -> None:
        cells, frame, priors = polar_cells(ccd), Observation.of(ccd), refs.priors_of(RefinePriors)
        if reason := why_no_exosphere(cells, priors):
            ccd.add_finding(Finding("no_exosphere", "bad", reason))
            return
        if structure := inner_structure(cells, priors):
            ccd.add_finding(structure_finding("inner_structure", structure))
        rings, series = inner_rings(cells), refs.get("residual_background")
        if np.isfinite(rings.mean).sum() < MIN_RINGS:
            reason = "too little of it has data between 3 and 9 Earth radii for its brightness to be checked"
            ccd.add_finding(Finding("brightness_unchecked", "caution", reason))
        elif series:
            check = _against_neighbours if frame.channel == "WFI" else _against_wfi
            ccd.add_finding(*check(rings, frame.middle, series, refs.get("channel_ratio"), priors))

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        fitted = refs.get("residual_background")
        return fitted.values_for(image, refs.priors_of(RefinePriors)) if fitted else None


def _against_neighbours(
    rings: Rings, time: datetime, series: ResidualBackground, ratio: ChannelRatio | None, priors: RefinePriors
) -> list[Finding]:
    """Check a WFI image. A jump that NFI saw too is real, and only noted."""
    if not (jump := series.jump(time.timestamp(), rings.mean, priors)):
        return []
    reason = f"it is {_how_much(jump.size)} than the images before and after it"
    quality: Quality = "caution"
    if _is_impossible(jump.size, priors):
        quality = "bad" if jump.neighbours > 1 else "caution"  # Of two that disagree, either may be wrong.
    elif ratio and (paired := ratio.usual_pair(time, priors)):
        partner = series.nearest_frame(paired)["rings"][0]  # At an hourly cadence it is another image.
        if abs(np.nanmedian(rings.mean / partner) - 1) < priors.max_jump:
            quality, reason = "good", f"{reason}, and NFI saw the same"
    return [Finding("brightness_jump", quality, reason, 100 * jump.size, "%")]


def _against_wfi(
    rings: Rings, time: datetime, series: ResidualBackground, ratio: ChannelRatio | None, priors: RefinePriors
) -> list[Finding]:
    """Check an NFI image. It must disagree with both of the nearest WFI images, since one may be wrong."""
    usual, found = ratio.at(time, priors).ratio if ratio else None, []
    for wfi in (series.nearest_frame(time, rank) for rank in (0, 1)):
        if (days := abs(wfi["time"] - time.timestamp()) / DAY) < _MAX_DAYS:
            line = fit_line(wfi["rings"], rings, wfi["pixels_per_radius"], priors)
            found.append(list(_disagreements(line, usual, days, priors)))
    return found[0] if found and all(found) else []


def _disagreements(
    line: Line | None, usual: float | None, days: float, priors: RefinePriors
) -> Iterator[Finding]:
    """Judge the fit of an NFI image to a WFI image some `days` away, given the `usual` ratio of the two."""
    if line is None:
        yield Finding("profiles_disagree", "caution", "its radial profile is nothing like WFI's")
        return
    if line.scale > priors.max_misfit:
        reason = f"its radial profile differs from WFI's by {line.scale:.1f} times their errors"
        yield Finding("profiles_disagree", "caution", reason, line.scale)
    if usual and abs(excess := line.gain * usual - 1) > jump_limit(days, priors):
        reason = f"it is {_how_much(excess)} than WFI and the usual ratio of the cameras predict"
        quality: Quality = "bad" if _is_impossible(excess, priors) else "caution"
        yield Finding("cameras_disagree", quality, reason, 100 * excess, "%")


def _is_impossible(change: float, priors: RefinePriors) -> bool:
    return not 1 / (1 + priors.bad_jump) < 1 + change < 1 + priors.bad_jump


def _how_much(change: float) -> str:
    return f"{abs(change):.0%} {'brighter' if change > 0 else 'fainter'}"
