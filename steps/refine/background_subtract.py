"""The ``background_subtract`` step."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import CalibrationWarning, ErrorTerm, Finding, Frame, Observation, References, parameter, warn
from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.checks import outer_structure
from gcicorr.algorithms.refine.frame_fit import Background, fit_background
from gcicorr.algorithms.refine.model import INNERMOST, OuterCells
from gcicorr.algorithms.refine.overlap import Floor, carry_floor, fit_line, inner_rings
from gcicorr.algorithms.refine.template_fit import fit_template
from gcicorr.instrument.observation import view_of
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.base import Footprint
from gcicorr.references.residual_background import ResidualBackground

from .base import RefineStep, one_rayleigh, polar_cells, structure_finding

_AGREEMENT, _IMPROVEMENT = 3.0, 2.0
"""An input's own SYSADD stands, unless the fit contradicts it by this many sigma or is this much better."""

_additive = partial(ErrorTerm, unit="image", standing="measured", kind="additive")


class _Estimate(NamedTuple):
    """A background in Rayleigh: as a function of direction, its mean, and for WFI the fit that gave it."""

    pattern: Callable[[np.ndarray], np.ndarray]
    floor: Floor
    fit: Background | None = None

    @property
    def error(self) -> float:
        return float(np.hypot(self.floor.shared_error, self.floor.own_error))


class BackgroundSubtractStep(RefineStep):
    """Subtract the residual background of an L1C image, which may have either sign.

    WFI's is fitted beyond 10 Earth radii, and NFI's is carried over from the nearest WFI image. It is kept as
    the layer BACKGROUND, and SYSADD states its error. Nothing is taken from a product whose own SYSADD is
    smaller, as gcicorr's usually is, unless the fit contradicts that.
    """

    name = "background_subtract"
    optional_references = ("residual_background", "priors")
    precedes = ("channel_tie",)

    unknown_floor: float = parameter(
        300.0, "The error to state, in Rayleigh, where the background cannot be measured.", gt=0
    )

    def refine(self, ccd: Frame, refs: References) -> None:
        rayleigh, frame, priors = one_rayleigh(ccd), Observation.of(ccd), refs.priors_of(RefinePriors)
        measure = _of_wfi if frame.channel == "WFI" else _of_nfi
        estimate = measure(polar_cells(ccd), frame, refs.get("residual_background"), priors)
        stated, level = _stated_error(ccd), 0.0
        ccd.layers["BACKGROUND"] = np.zeros_like(ccd.data)
        if estimate and estimate.error <= self.unknown_floor and _improves(estimate, stated / rayleigh):
            ccd.layers["BACKGROUND"] = view_of(ccd).camera.smooth_map(estimate.pattern) * np.float32(rayleigh)
            ccd.data -= ccd.layers["BACKGROUND"]
            ccd.drop_errors("additive")
            ccd.add_error(*_error_terms(estimate, rayleigh))
            ccd.add_finding(*(_findings(estimate.fit, priors) if estimate.fit else ()))
            level, stated = estimate.floor.level, estimate.error
        elif np.isinf(stated):
            self._assume_floor(ccd, frame.channel, rayleigh)
        elif ccd.budget.size("additive") is None:
            ccd.add_error(_additive("additive", stated, shared=False, description="the background (IPH)"))
        ccd.meta["BKGKNOWN"] = bool(np.isfinite(stated)), "The background was told from the exosphere"
        ccd.meta["BKGLEVEL"] = level * rayleigh, "Mean residual background subtracted"

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        fitted = refs.get("residual_background")
        return fitted.values_for(image, refs.priors_of(RefinePriors)) if fitted else None

    def _assume_floor(self, ccd: Frame, channel: str, rayleigh: float) -> None:
        need = "WFI files of the same days" if channel == "NFI" else "a field out to 22 Earth radii"
        reason = f"its background stays, and {self.unknown_floor:g} R is a guess: measuring it needs {need}"
        warn(CalibrationWarning(reason))
        size, what = self.unknown_floor * rayleigh, "a background that was not measured"
        ccd.drop_errors("additive")
        ccd.add_error(_additive("floor", size, standing="assumed", shared=False, description=what))
        ccd.add_finding(Finding("background_unknown", "caution", reason, self.unknown_floor, "R"))


def _of_wfi(
    cells: PolarCells, frame: Observation, fitted: ResidualBackground | None, priors: RefinePriors
) -> _Estimate | None:
    """Fit a WFI image. If no template covers its date, it makes its own, and shares no error."""
    if not (outer := OuterCells.of(cells)).shows_the_floor:
        return None
    templates = fitted.templates_at(frame.middle) if fitted else []
    if (fit := fit_background(cells, templates or [(1.0, fit_template([outer], priors))], priors)) is None:
        return None
    if not (fitted and templates):
        return _Estimate(fit, Floor(fit.level, 0.0, fit.error), fit)
    return _Estimate(fit, _with_drift(Floor(fit.level, fit.template_error, fit.own_error), fitted), fit)


def _of_nfi(
    cells: PolarCells, frame: Observation, fitted: ResidualBackground | None, priors: RefinePriors
) -> _Estimate | None:
    """Carry the floor of the nearest WFI image, and the pattern on the sky, over to an NFI image."""
    if fitted is None:
        return None
    wfi = fitted.nearest_frame(frame.middle)
    if (line := fit_line(wfi["rings"], inner_rings(cells), wfi["pixels_per_radius"], priors)) is None:
        return None
    hours = abs(wfi["time"] - frame.middle.timestamp()) / 3600
    shared = np.sqrt(max(wfi["error"] ** 2 - wfi["own_error"] ** 2, 0))
    carried = Floor(wfi["floor"], shared, np.hypot(wfi["own_error"], priors.floor_change * hours))
    floor = carry_floor(line, _with_drift(carried, fitted), priors)
    templates, nadir = fitted.templates_at(frame.middle), cells.axes[2]

    def pattern(directions: np.ndarray) -> np.ndarray:
        sky = (weight * (template.sky(directions) - template.sky(nadir)) for weight, template in templates)
        return floor.level + line.gain * sum(sky, np.zeros(directions.shape[:-1]))

    return _Estimate(pattern, floor)


def _with_drift(floor: Floor, fitted: ResidualBackground) -> Floor:
    """Move what differs between the weeks' templates from the shared error to the image's own."""
    shared = np.sqrt(max(floor.shared_error**2 - fitted.drift**2, 0))
    return Floor(floor.level, float(shared), float(np.hypot(floor.own_error, fitted.drift)))


def _error_terms(estimate: _Estimate, rayleigh: float) -> Iterator[ErrorTerm]:
    """Yield the errors of a background, in the unit of which `rayleigh` is one Rayleigh."""
    floor, fit = estimate.floor, estimate.fit
    what = "the light that is uniform over the field, which may be floor or exosphere"
    yield _additive("background_level", floor.shared_error * rayleigh, shared=True, description=what)
    yield _additive("floor", floor.own_error * rayleigh, shared=False, description="this image's own floor")
    if fit:
        patchy = partial(_additive, pattern="patchy")
        lasting, own = fit.template_pattern_error * rayleigh, fit.pattern_error * rayleigh
        what = "the background's lasting pattern"
        yield patchy("background_pattern", lasting, shared=floor.shared_error > 0, description=what)
        yield patchy("background_change", own, shared=False, description="this image's own stray light")


def _findings(fit: Background, priors: RefinePriors) -> Iterator[Finding]:
    """Yield what the fit of a WFI image's background shows to be wrong."""
    subtracted = f"stray light of {fit.stray:.0f} R rms was subtracted"
    if fit.stray > priors.max_stray:
        reason = f"{subtracted}; some may remain, or may have been real"
        yield Finding("stray_light", "caution", reason, fit.stray, "R", INNERMOST)
    elif fit.stray > priors.noted_stray:
        reason = f"{subtracted}; it may have been real, and the errors allow for that"
        yield Finding("faint_stray_light", "good", reason, fit.stray, "R")
    if fit.scale > priors.max_misfit:
        reason = f"it scatters {fit.scale:.1f} times as much as it should about the fit of its background"
        yield Finding("background_misfit", "caution", reason, fit.scale, "", INNERMOST)
    elif structure := outer_structure(fit, priors):
        yield structure_finding("unexplained_structure", structure)


def _stated_error(ccd: Frame) -> float:
    """Return the additive error that an image came with, in its unit; infinite if it states none."""
    budget = ccd.budget
    if (additive := budget.size("additive")) is not None:
        return additive
    if ccd.meta.get("IPHSEP") and (iph := budget.size("iph")) and "IPH" in ccd.layers:  # Format 1 of ours.
        return float(iph * abs(np.nanmean(ccd.layers["IPH"])))
    return np.inf


def _improves(estimate: _Estimate, stated: float) -> bool:
    """Say whether to subtract an estimate from an image that came with a `stated` error, in Rayleigh."""
    contradicts = abs(estimate.floor.level) > _AGREEMENT * np.hypot(estimate.error, stated)
    return contradicts or _IMPROVEMENT * estimate.error < stated
