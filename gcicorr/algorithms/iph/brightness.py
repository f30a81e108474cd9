"""Checks that an image is as bright as the sky and its neighbours in time say.

A wrong exposure time, unit, filter or gain multiplies the whole image, so each check that fails states a
relative error for all radii. None changes a pixel.
"""

from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.iph.image import Adjustment
from gcicorr.algorithms.iph.nuisance import TILT
from gcicorr.algorithms.iph.screening import SCALE_ADVICE
from gcicorr.algorithms.iph.series import NadirSeries
from gcicorr.algorithms.iph.sky_image import INNER_RING, SkyImage
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.exosphere import FIELD_EDGE, power_law
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.verdict import Finding
from gcicorr.priors.iph import IphPriors

Doubt = ErrorTerm | Finding
"""What a check returns a list of: findings, and the terms by which they widen the errors."""

_BRIGHT_RING = (1.5, 2.5)
"""The tangent radii, in Earth radii, at which any exosphere is much brighter than in `INNER_RING`."""

_SAMPLES_PER_SIDE = 48
"""The pixels along each axis that are read for the median of the field's edge."""


class _Comparison(NamedTuple):
    """A `ratio` of the image to what was expected, its 1-sigma relative `error`, and both in words."""

    ratio: float
    error: float
    subject: str
    expectation: str


def check_plausible(image: SkyImage, iph: np.ndarray, error: float, priors: IphPriors) -> list[Doubt]:
    """Check what holds for any exosphere and any map: it falls outwards, and the field's edge shows IPH.

    Parameters
    ----------
    iph : ndarray, shape (rows, cols)
        The predicted IPH, in the unit of the image's pixels.
    error
        The relative error of that prediction.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong.
    """
    if image.view.is_nadir and (
        image.ring_median(*_BRIGHT_RING) <= priors.min_contrast * image.ring_median(*INNER_RING)
    ):
        reason = "it shows no exosphere round Earth: the shutter may be closed, or the pointing far off"
        return [Finding("no_exosphere", "bad", reason), _gain_error(None)]
    step = max(min(iph.shape) // _SAMPLES_PER_SIDE, 1)
    known = ~image.unmeasured[::step, ::step]
    radius, data, iph = (plane[::step, ::step][known] for plane in (image.view.radius, image.data, iph))
    if not len(radius):
        return []
    edge = radius >= 0.9 * radius.max()
    ratio = float(median(data[edge] / iph[edge]))
    factor = priors.max_brightness_factor * (1 + priors.max_deviation * error)
    if 1 / factor < ratio < factor * (1 + priors.max_exosphere * power_law(radius[edge].min())):
        return []
    return _bad(_Comparison(ratio, error, "the edge of its field", "the predicted IPH"))


def check_against_sky(
    adjustment: Adjustment, sky: DatedSky, sun: SolarHistory, flux_error: float, priors: IphPriors
) -> list[Doubt]:
    """Check a WFI frame's IPH against what the solar flux and the other frames predict.

    Parameters
    ----------
    flux_error
        The relative error of a day's tabulated solar flux.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong.
    """
    whole = _Comparison(adjustment.brightness, 0.0, "the outer field", "predicted")
    if is_far_off(whole.ratio, priors):
        return _bad(whole)
    expected, error = sky.series.level_at(sky.day, sun, flux_error, priors)
    level = adjustment.scale * sky.over_tabulated(adjustment.frame.lon, sun) / expected
    error = float(np.hypot(error, adjustment.prediction_error))
    doubts = _judge(
        _Comparison(level, error, "its sky", "the solar flux and the other frames predict"), priors
    )
    tilt = float(np.hypot(*adjustment.tilt))
    if tilt > max(priors.max_deviation * adjustment.sizes[TILT], priors.max_nadir_stray_light):
        # The slope is taken out with IPH. If it is one of the gain, the exosphere still has it.
        radii = np.geomspace(1, FIELD_EDGE, 6)
        profile = tuple(zip(radii, radii / FIELD_EDGE, strict=True))
        reason = f"its sky slopes by {tilt:.1%} more than predicted, from the axis to the edge"
        term = ErrorTerm("gain_slope", tilt, "fraction", "measured", False, "gain", None, "gradient", profile)
        doubts += [
            Finding("sky_slope", "caution", reason, 100 * tilt, "%"),
            replace(term, description="a slope of the image's gain"),
        ]
    return doubts


def check_against_neighbours(
    ring: float, ratio_error: float, sky: DatedSky, sun: SolarHistory, flux_error: float, priors: IphPriors
) -> list[Doubt]:
    """Check an image's inner ring against those of the WFI frames before and after it.

    This is for NFI, which sees too little sky to be checked against that.

    Parameters
    ----------
    ring
        `SkyImage.inner_ring`, in DN/s/sr of WFI/LyaN.
    ratio_error
        The relative error of the responsivity that took it to that unit.
    flux_error
        The relative error of a day's tabulated solar flux.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong, or if either ring is unknown.
    """
    if not ((found := sky.series.ring_at(sky.day, sun, flux_error, priors)) and np.isfinite(ring)):
        return []
    expected, spread, gap = found
    change = min(priors.ring_change * gap, priors.max_ring_change)
    error = float(np.linalg.norm([priors.ring_agreement, ratio_error, spread, change]))
    subject = "its ring at {:g} to {:g} Earth radii".format(*INNER_RING)
    return _judge(_Comparison(ring / (expected * sun.at(sky.day)), error, subject, "WFI's nearest"), priors)


def check_steady_gain(series: NadirSeries, priors: IphPriors) -> list[Doubt]:
    """Check that WFI's gain has no step in an image's window. The data cannot say which side is right.

    NFI's scale is checked only against WFI's, so it is in doubt too.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if it has none.
    """
    if not (step := series.gain_step(priors)):
        return []
    day = date(1970, 1, 1) + timedelta(days=step.day)
    reason = f"WFI's gain, or the solar flux table, steps by {step.size:+.1%} on about {day}"
    term = ErrorTerm("gain_step", abs(step.size), "fraction", "measured", False, "gain")
    return [
        Finding("gain_step", "caution", reason, 100 * step.size, "%"),
        replace(term, description="a step in the camera's gain"),
    ]


def is_far_off(ratio: float, priors: IphPriors) -> bool:
    """Return whether an image with this ratio to its prediction is bad."""
    return not 1 / priors.max_brightness_factor < ratio < priors.max_brightness_factor


def _judge(found: _Comparison, priors: IphPriors) -> list[Doubt]:
    deviation = abs(np.log(found.ratio)) if found.ratio > 0 else np.inf
    if deviation < priors.max_deviation * found.error:
        # Near the limit it may be a fault or chance, so the error takes up what chance hardly explains.
        unexplained = deviation**2 - (priors.chance_deviation * found.error) ** 2
        return [_gain_error(unexplained**0.5)] if unexplained > 0 else []
    if is_far_off(found.ratio, priors):
        return _bad(found)
    excess = found.ratio - 1
    finding = f"{found.subject} is {abs(excess):.1%} {'brighter' if excess > 0 else 'fainter'}"
    reason = f"{finding} than {found.expectation}, so its scale is in doubt; {SCALE_ADVICE}"
    return [
        Finding("wrong_brightness", "caution", reason, 100 * excess, "%"),
        _gain_error(excess / found.ratio),
    ]


def _bad(found: _Comparison) -> list[Doubt]:
    reason = f"{found.subject} is {found.ratio:.2g} times as bright as {found.expectation}; {SCALE_ADVICE}"
    return [Finding("wrong_brightness", "bad", reason, 100 * (found.ratio - 1), "%"), _gain_error(None)]


def _gain_error(size: float | None) -> ErrorTerm:
    if size is None:
        return ErrorTerm("gain", None, "fraction", "unknown", False, description="the image's own scale")
    return ErrorTerm("gain", abs(size), "fraction", "measured", False, description="the image's own scale")
