"""Checks that an image is as bright as the sky and its neighbours in time say.

A wrong exposure time, unit, filter or gain multiplies the whole image, so each check that fails states a
relative error for all radii. None changes a pixel.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.iph.image import Adjustment
from gcicorr.algorithms.iph.nuisance import SCALE, TILT
from gcicorr.algorithms.iph.screening import SCALE_ADVICE
from gcicorr.algorithms.iph.sky_image import INNER_RING, SkyImage
from gcicorr.algorithms.iph.sunlight import FRACTION_MEANS, SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.exosphere import FIELD_EDGE, power_law
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.verdict import Finding
from gcicorr.priors.iph import IphPriors

Doubt = ErrorTerm | Finding
"""What a check returns a list of: findings, and the terms by which they widen the errors."""

_MIN_CONTRAST = 1.5
"""The exosphere at 2 Earth radii over that in `INNER_RING`, IPH included, is at least this. Flight has 4."""

_MAX_EXOSPHERE = 1.5
"""The exosphere at 20 Earth radii over IPH is at most this. Flight has about 0.4."""

_MAX_RING_CHANGE = 0.15
"""How much the inner ring may change over the solar flux, however long the time."""

_SAMPLES_A_SIDE = 48
"""Enough pixels for a median."""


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
        Its relative error.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong.
    """
    if image.sharp_profile(np.array([2.0]))[0] <= _MIN_CONTRAST * image.inner_ring:
        reason = "it shows no exosphere round Earth: the shutter may be closed, or the pointing far off"
        return [Finding("no_exosphere", "bad", reason), _gain_error(None)]
    step = max(min(iph.shape) // _SAMPLES_A_SIDE, 1)
    known = ~image.unmeasured[::step, ::step]
    radius, data, iph = (plane[::step, ::step][known] for plane in (image.view.radius, image.data, iph))
    if not len(radius):
        return []
    edge = radius >= 0.9 * radius.max()
    ratio = float(np.median(data[edge] / iph[edge]))
    factor = priors.max_brightness_factor * (1 + priors.max_deviation * error)
    if 1 / factor < ratio < factor * (1 + _MAX_EXOSPHERE * power_law(radius[edge].min())):
        return []
    return _bad(_Comparison(ratio, error, "the edge of its field", "the predicted IPH"))


def check_against_sky(
    adjustment: Adjustment, sky: DatedSky, flux_error: float, priors: IphPriors
) -> list[Doubt]:
    """Check a WFI frame's IPH against what the solar flux and the other frames predict.

    Parameters
    ----------
    flux_error
        The relative error of the day's tabulated solar flux.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong.
    """
    whole = _Comparison(adjustment.brightness, 0.0, "the outer field", "predicted")
    if is_far_off(whole.ratio, priors):
        return _bad(whole)
    error = float(np.hypot(adjustment.sizes[SCALE], FRACTION_MEANS[0] * flux_error))
    level = _Comparison(adjustment.scale * sky.own_scale, error, "its sky", "the solar flux predicts")
    doubts = _judge(level, priors)
    tilt = float(np.hypot(*adjustment.tilt))
    if tilt > max(priors.max_deviation * adjustment.sizes[TILT], priors.max_nadir_stray_light):
        # The slope is taken out with IPH. If it is one of the gain, the exosphere still has it.
        radii = np.geomspace(1, FIELD_EDGE, 6)
        profile = tuple(zip(radii, radii / FIELD_EDGE, strict=True))
        reason = f"its sky slopes by {tilt:.1%} more than predicted, from the axis to the edge"
        doubts += [
            Finding("sky_slope", "caution", reason, 100 * tilt, "%", inner=INNER_RING[1]),
            ErrorTerm("gain_slope", tilt, "fraction", "measured", False, "gain", None, "gradient", profile),
        ]
    return doubts


def check_against_neighbours(
    ring: float, ratio_error: float, sky: DatedSky, sun: SolarHistory, priors: IphPriors
) -> list[Doubt]:
    """Check an image's inner ring against those of the WFI frames before and after it.

    This is for NFI, which sees too little sky to be checked against that.

    Parameters
    ----------
    ring
        `SkyImage.inner_ring`, in DN/s/sr of WFI/LyaN.
    ratio_error
        The relative error of the responsivity that took it to that unit.

    Returns
    -------
    list of Finding and ErrorTerm
        Empty if nothing is wrong, or if either ring is unknown.
    """
    model = sky.models[0]
    known = model.inner_rings > 0
    if not (known.any() and np.isfinite(ring)):
        return []
    days = model.nadir_days[known]
    expected, spread = (
        np.interp(sky.day, days, own[known]) for own in (model.inner_rings, model.ring_spreads)
    )
    change = min(priors.ring_change * np.abs(days - sky.day).min() ** 0.5, _MAX_RING_CHANGE)
    error = float(np.linalg.norm([priors.ring_agreement, ratio_error, spread, change]))
    subject = "its ring at {:g} to {:g} Earth radii".format(*INNER_RING)
    return _judge(_Comparison(ring / (expected * sun.at(sky.day)), error, subject, "WFI's nearest"), priors)


def is_far_off(ratio: float, priors: IphPriors) -> bool:
    """Say whether an image with this ratio to its prediction is bad.

    Returns
    -------
    bool
    """
    return not 1 / priors.max_brightness_factor < ratio < priors.max_brightness_factor


def _judge(found: _Comparison, priors: IphPriors) -> list[Doubt]:
    if found.ratio > 0 and abs(np.log(found.ratio)) < priors.max_deviation * found.error:
        return []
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
