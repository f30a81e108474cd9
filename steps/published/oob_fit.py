"""The ``oob_fit_published`` calibration."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import CalibrationWarning, Frame, Group, Observation, References, history, parameter, warn
from gcicorr.algorithms.oob.airglow import ring_means
from gcicorr.algorithms.published.oob import bridging_error, deblurred_disk, fit_oob
from gcicorr.algorithms.published.stack import registered, stacked
from gcicorr.instrument.observation import view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.published import PublishedPriors
from gcicorr.references.oob import Oob
from gcicorr.toolkit import ensure_uncertainty, intensity_scale

from ..oob_fit import FILTERS, OobFitBase
from .deblur import PublishedDeblurStep


class PublishedOobFit(OobFitBase):
    """Measure out-of-band light as the paper does, on deblurred images of an NFI sequence.

    Each pixel of the limb gets three exponentials, one for each line, and each filter an albedo.
    """

    name = "oob_fit_published"
    pipeline = "l1b_to_l1c_published"
    input = "deblur"
    summary_references = ("psf",)
    optional_references = ("priors",)

    inner: float = parameter(1.078, "The minimum tangent radius to fit and correct, in Earth radii.", gt=1)
    outer: float = parameter(
        1.4, "The maximum tangent radius to fit and correct, in Earth radii.", gt=1, le=3
    )
    min_coverage: float = parameter(0.05, "The minimum fraction of the ring that must hold data.", gt=0, le=1)
    max_evaluations: int = parameter(
        40, "The maximum number of evaluations of the model in the least-squares fit.", ge=1
    )

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        view, scale = view_of(ccd), intensity_scale(ccd)
        box = view.cutout(self.outer, max(refs.psf.kernel.shape) // 2 + 5)
        summary = {
            "image": ccd.data[box] * scale,
            "sigma": ensure_uncertainty(ccd, measure=False)[box] * scale,
            "radius": view.radius[box],
            "azimuth": view.azimuth[box],
        }
        if Observation.of(ccd).filter == "LyaN":
            used = [record.parameters for record in history(ccd) if record.step == PublishedDeblurStep.name]
            summary["disk"] = deblurred_disk(
                view.radius[box], refs.psf.kernel, **{**(used[-1] if used else {}), "solver": "fourier"}
            )
        return summary

    def combine(self, group: Group, refs: References) -> Oob:
        frames = {frame: group.summary(frame) for frame in group.observations}
        first, *_, last = frames
        radius, azimuth = frames[first]["radius"], frames[first]["azimuth"]
        images = {
            frame: registered(own["image"], own["radius"], own["azimuth"], radius, azimuth)
            for frame, own in frames.items()
        }
        members = [[frame for frame in frames if frame.filter == name] for name in FILTERS]
        stack = np.stack(
            [stacked([images[frame] for frame in own], [frame.exposure for frame in own]) for own in members]
        )
        exposures = tuple(sum(frame.exposure for frame in own) for own in members)
        response = self.response(refs, first.start)
        fit = fit_oob(
            stack,
            radius,
            azimuth,
            response,
            frames[first]["disk"],
            exposures=exposures,
            **self.only("inner", "outer", "min_coverage", "max_evaluations"),
        )
        ring = np.isfinite(fit.model[0])
        drift = self.drift(images[first][ring], images[last][ring])
        residuals = {}
        for name, own, misfit in zip(FILTERS, members, stack - fit.model, strict=True):
            summary = frames[own[0]]
            sigma = registered(summary["sigma"], summary["radius"], summary["azimuth"], radius, azimuth)
            residuals["radius"], residuals[name] = ring_means(misfit / sigma, radius, self.inner, self.outer)
        continuum = fit.albedo[0] * fit.albedo_shape / (response[0, 2] or np.inf)
        bridging = bridging_error(fit, refs.priors_of(PublishedPriors).airglow_variation)
        table_error = refs.priors_of(InstrumentPriors).table_error
        error = math.hypot(table_error, drift, bridging)
        if bridging > table_error:
            finding = f"stars or the Moon leave only {fit.coverage:.0%} of the limb in all four filters"
            warn(CalibrationWarning(f"{finding}; the rest is bridged, and SYSOOB grows to {error:.0%}"))
        return Oob(
            fit.o1304, fit.o1356, continuum, self.inner, self.outer, drift, error, residuals, first.start
        )
