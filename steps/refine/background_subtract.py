"""The ``background_subtract`` step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcicorr import CalibrationWarning, Frame, Observation, References, parameter, warn
from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.frame_fit import fit_background, shows_the_floor
from gcicorr.algorithms.refine.model import OuterCells
from gcicorr.algorithms.refine.overlap import carry_floor, fit_line, inner_rings
from gcicorr.algorithms.refine.template_fit import fit_template
from gcicorr.instrument.observation import view_of
from gcicorr.references.residual_background import ResidualBackground

from .base import RefineStep, one_rayleigh, polar_cells

_ERROR_PER_HOUR = 2.0
"""What each hour between an NFI frame and its WFI frame adds to the error, in Rayleigh. A storm can change
the profile's shape by 2% in a day, which looks like 50 R."""

_AGREEMENT, _IMPROVEMENT = 3.0, 2.0
"""An input's own SYSADD stands, unless the fit contradicts it by this many sigma or is this much better."""


class _Estimate(NamedTuple):
    """A background as a function of direction, its level and that level's error, all in Rayleigh."""

    pattern: Callable[[np.ndarray], np.ndarray]
    level: float
    error: float


class BackgroundSubtractStep(RefineStep):
    """Subtract the residual background of an L1C image, which may have either sign.

    WFI's is fitted beyond 10 Earth radii, and NFI's is carried over from the nearest WFI frame. It is kept as
    the layer BACKGROUND, and SYSADD states its error. Nothing is taken from a product whose own SYSADD is
    smaller, as gcicorr's usually is, unless the fit contradicts that.
    """

    name = "background_subtract"
    optional_references = ("residual_background",)
    precedes = ("channel_tie",)

    unknown_floor: float = parameter(
        300.0, "The error to state, in Rayleigh, where the background cannot be measured.", gt=0
    )

    def refine(self, ccd: Frame, refs: References) -> None:
        rayleigh, frame, fitted = one_rayleigh(ccd), Observation.of(ccd), refs.get("residual_background")
        estimate = (_of_wfi if frame.channel == "WFI" else _of_nfi)(polar_cells(ccd), frame, fitted)
        if estimate and estimate.error > self.unknown_floor:
            estimate = None
        level, error = 0.0, _stated_error(ccd) / rayleigh
        if estimate and _improves(estimate, error):
            ccd.layers["BACKGROUND"] = view_of(ccd).camera.smooth_map(estimate.pattern) * np.float32(rayleigh)
            ccd.data -= ccd.layers["BACKGROUND"]
            level, error = estimate.level, estimate.error
        else:
            ccd.layers["BACKGROUND"] = np.zeros_like(ccd.data)
        ccd.meta["BKGKNOWN"] = bool(np.isfinite(error)), "The background was told from the exosphere"
        if not np.isfinite(error):
            need = "WFI files of the same days" if frame.channel == "NFI" else "a field out to 22 Earth radii"
            warn(
                CalibrationWarning(f"its background stays, and SYSADD is a guess: measuring it needs {need}")
            )
            error = self.unknown_floor
        ccd.meta["BKGLEVEL"] = level * rayleigh, "Mean residual background subtracted"
        ccd.meta["SYSADD"] = error * rayleigh, "Additive systematic error, in the image's unit"


def _of_wfi(cells: PolarCells, frame: Observation, fitted: ResidualBackground | None) -> _Estimate | None:
    """Fit a WFI frame. If no template covers its date, it makes its own."""
    if not shows_the_floor(outer := OuterCells.of(cells)):
        return None
    templates = (fitted and fitted.templates_at(frame.middle)) or [(1.0, fit_template([outer]))]
    background = fit_background(cells, templates)
    return _Estimate(background, background.level, background.error) if background else None


def _of_nfi(cells: PolarCells, frame: Observation, fitted: ResidualBackground | None) -> _Estimate | None:
    """Carry the floor of the nearest WFI frame, and the pattern on the sky, over to an NFI frame."""
    if fitted is None:
        return None
    wfi = fitted.nearest_frame(frame.middle)
    if (line := fit_line(wfi["rings"], inner_rings(cells), wfi["pixels_per_radius"])) is None:
        return None
    hours = abs(wfi["time"] - frame.middle.timestamp()) / 3600
    floor, error = carry_floor(line, wfi["floor"], np.hypot(wfi["error"], _ERROR_PER_HOUR * hours))
    templates, nadir = fitted.templates_at(frame.middle), cells.axes[2]

    def pattern(directions: np.ndarray) -> np.ndarray:
        sky = (weight * (template.sky(directions) - template.sky(nadir)) for weight, template in templates)
        return floor + line.gain * sum(sky, np.zeros(directions.shape[:-1]))

    return _Estimate(pattern, floor, error)


def _stated_error(ccd: Frame) -> float:
    """Return the additive error that a frame came with, in its unit; infinite if it states none."""
    if "SYSADD" in ccd.meta:
        return float(ccd.meta["SYSADD"])
    if ccd.meta.get("IPHSEP") and "SYSIPH" in ccd.meta and "IPH" in ccd.layers:  # A product of format 1.
        return float(ccd.meta["SYSIPH"] * np.nanmean(ccd.layers["IPH"]))
    return np.inf


def _improves(estimate: _Estimate, stated: float) -> bool:
    """Say whether to subtract an estimate from a frame that came with a `stated` error, in Rayleigh."""
    contradicts = abs(estimate.level) > _AGREEMENT * np.hypot(estimate.error, stated)
    return contradicts or _IMPROVEMENT * estimate.error < stated
