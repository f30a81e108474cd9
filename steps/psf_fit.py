"""The ``psf_fit`` calibration."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import (
    DQ,
    Calibration,
    CalibrationWarning,
    Frame,
    Group,
    Observation,
    References,
    parameter,
    warn,
)
from gcicorr.algorithms.psf.edge import HEIGHTS, core_width_from_edge, limb_profile
from gcicorr.algorithms.psf.fit import FittedPsf, StarField, fit_psf
from gcicorr.algorithms.psf.motion import turning_rates
from gcicorr.algorithms.psf.shape import measure_shape, shape_errors
from gcicorr.algorithms.psf.stamps import HALF, cut_stars
from gcicorr.algorithms.psf.stars import Star
from gcicorr.engine.calibration import Summary
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.psf_frames import choose_psf_frames, period_start
from gcicorr.instrument.sampling import SAME_SCALE, Sampling, image_pixel_scale
from gcicorr.references.psf import Psf, PsfMeasurement
from gcicorr.toolkit import ensure_uncertainty, locate_bodies, locate_earth, noise_correlation

_BODIES = ("moon", "mars", "jupiter", "saturn")
"""Those that are no points. Uranus and Neptune are, for either camera."""

_PLANET_MARGIN = 3
"""The pixels masked round a planet, so that it is not taken for a star. The Moon gets half a stamp."""

_VARIATION_KEYS = {
    "PSFVAR": "rms",
    "PSFVARR": "radial",
    "PSFVARX": "along_x",
    "PSFVARY": "along_y",
    "PSFVARER": "radial_error",
}
_DAY = 86400.0

log = logging.getLogger("gcicorr")


class PsfFit(Calibration):
    """Measure each channel's PSF from trailed stars and Earth's edge, once a month.

    A supplied PSF is refined as far as the stars demand, and keeps its shape elsewhere. It is left as it is
    if its header says ``PINNED = T``. With none supplied, the fit starts from a Voigt profile.
    """

    name = "psf_fit"
    makes = "psf"
    input = "pointing"
    optional_references = ("psf",)

    months: int = parameter(1, "The calendar months for which one PSF holds.", ge=1, le=6)
    frames: int = parameter(
        6, "The science frames to use in a period. Half as many more are taken off nadir.", ge=1, le=100
    )
    stars: int = parameter(8, "The most stars to take from a frame.", ge=1, le=100)
    reach: int = parameter(
        25, "The radius out to which wings are assumed, if no supplied PSF has them.", unit="pix", ge=4, le=64
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen = choose_psf_frames(observations, months=self.months, frames=self.frames)
        return {f"{channel}_{start:%Y%m}": members for (channel, start), members in chosen.items()}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        view, earth = view_of(ccd), locate_earth(ccd)
        sigma = ensure_uncertainty(ccd) * np.float32(np.sqrt(noise_correlation(ccd).area))
        unusable = ccd.has(DQ.DO_NOT_USE | DQ.INTERPOLATED | DQ.SATURATED)
        for body, mask in locate_bodies(ccd, _PLANET_MARGIN, _BODIES, required=False).items():
            unusable |= locate_bodies(ccd, HALF, [body])[body] if body == "moon" else mask
        image = np.where(unusable, np.nan, ccd.data)
        stamps = cut_stars(image, sigma, earth=earth, most=self.stars)
        # How the boresight's pixel moves as it turns towards each ICRS axis, by finite differences.
        sides, turn = np.array(ccd.shape[::-1]), 1e-4
        turned = np.array(view.camera.pixels(view.camera.boresight + turn * np.eye(3)))
        return {
            **stamps._replace(places=(2 * stamps.places + 1) / sides - 1)._asdict(),
            "limb": (limb_profile(image, earth) if earth else np.nan * HEIGHTS).astype(np.float32),
            "earth_size": view.pixels_per_radius,
            "pixel_scale": image_pixel_scale(ccd) or np.nan,
            "nadir": view.nadir,
            "pixels_per_radian": (turned - (sides[:, None] - 1) / 2) / turn,
        }

    def combine(self, group: Group, refs: References) -> Psf | None:
        frames = {frame: group.summary(frame) for frame in group.observations}
        scale = float(np.quantile([each["pixel_scale"] for each in frames.values()], 0.5, method="lower"))
        frames = {
            key: each for key, each in frames.items() if abs(each["pixel_scale"] / scale - 1) < SAME_SCALE
        }
        supplied = refs.psf.on_grid(scale) if refs.get("psf") else None
        channel, fields, edge = group.observations[0].channel, _star_fields(frames), self._edge(frames)
        dated = partial(Psf, channel=channel, time=self._start(group), sampling=Sampling(1, scale))
        fitted = fit_psf(fields, supplied and supplied.kernel, reach=self.reach, edge=edge)
        if fitted is None:
            log.info("psf_fit: no star in %d %s frames is bright enough to measure", len(frames), channel)
            # An earlier period's fit then goes on serving, unless a pinned PSF replaces it.
            return dated(supplied.kernel, pinned=True) if supplied and supplied.pinned else None
        measurement = _measurement(fitted, supplied, edge)
        _report(channel, fitted, measurement.findings, supplied)
        if supplied and supplied.pinned:
            return dated(supplied.kernel, pinned=True, measurement=measurement)
        return dated(fitted.kernel, measurement=measurement)

    def _start(self, group: Group) -> datetime:
        """Return the start of a group's period."""
        starts = (period_start(frame.start, self.months) for frame in group.observations)
        return next(start for start in starts if group.label.endswith(f"{start:%Y%m}"))

    def _edge(self, frames: Mapping[Observation, Summary]) -> tuple[float, float] | None:
        """Return the median width from Earth's edge, and its relative error."""
        limbs = [(each["limb"], float(each["earth_size"])) for each in frames.values()]
        widths = np.array([core_width_from_edge(profile, size, self.reach) for profile, size in limbs])
        clear = widths[np.isfinite(widths).all(axis=1)]
        return tuple(np.median(clear, axis=0).tolist()) if len(clear) else None


def _star_fields(frames: Mapping[Observation, Summary]) -> list[StarField]:
    """Return each frame's stars, with the trail that tracking Earth should have given them."""
    days = np.array([frame.middle.timestamp() / _DAY for frame in frames])
    rates, errors = turning_rates(days, np.array([each["nadir"] for each in frames.values()]))
    fields = []
    for (frame, each), rate, error in zip(frames.items(), rates, errors, strict=True):
        stars = list(map(Star, each["images"], each["noise"], each["curvature"], each["places"]))
        pixels_per_rate = each["pixels_per_radian"] * (frame.exposure / _DAY if frame.nadir else 0)
        trail_error = error * float(np.linalg.norm(pixels_per_rate[0]))
        fields.append(StarField(stars, pixels_per_rate @ rate, trail_error))
    return fields


def _measurement(fitted: FittedPsf, supplied: Psf | None, edge: tuple[float, float] | None) -> PsfMeasurement:
    """Gather what was found. For a pinned PSF, its difference from the fitted one counts as its error."""
    shape, errors = measure_shape(fitted.kernel), fitted.errors
    findings: dict[str, float] = {"PSFFIT": not (supplied and supplied.pinned), "PSFSTARS": len(fitted.stars)}
    findings["PSFFWERR"], findings["PSFWGERR"] = shape_errors(fitted.kernel, errors)
    if supplied:
        before = measure_shape(supplied.kernel)
        findings |= {"PSFDFWHM": shape.width / before.width - 1, "PSFDWING": shape.wings - before.wings}
        if supplied.pinned:
            errors = fitted.errors_of(supplied.kernel)
    if edge:
        findings["PSFEDGE"] = edge[0]
    x, y, widths, width_errors = (
        np.array([(*star.place, star.width, star.width_error) for star in fitted.stars]).reshape(-1, 4).T
    )
    if variation := fitted.variation:
        findings |= {key: getattr(variation, name) for key, name in _VARIATION_KEYS.items()}
    stars = {"x": x, "y": y, "width": shape.width * np.exp(widths), "error": shape.width * width_errors}
    return PsfMeasurement(findings, errors, stars)


def _report(channel: str, fitted: FittedPsf, findings: Mapping[str, float], supplied: Psf | None) -> None:
    """Log the result, and warn of what the user should act on."""
    shape = measure_shape(fitted.kernel)
    stars = f"{len(fitted.stars)} star{'' if len(fitted.stars) == 1 else 's'}"
    text = f"{shape.width:.2f} pixels wide with {shape.wings:.1%} in its wings, from {stars}"
    if supplied:
        text += f"; {findings['PSFDFWHM']:+.1%} in width from the supplied one"
        text += ", which is pinned and stays" if supplied.pinned else ""
    if "PSFVAR" in findings:
        text += f"; the width varies by {findings['PSFVAR']:.1%} over the field"
    log.info("the %s PSF is %s", channel, text)
    if not fitted.stars:
        warn(CalibrationWarning(f"the {channel} PSF rests on Earth's edge alone, and its wings are assumed"))
    if supplied and not fitted.refined:
        ratio = f"the stars are {1 + findings['PSFDFWHM']:.2f} times as wide as the supplied {channel} PSF"
        outcome = "it is pinned, and stays" if supplied.pinned else "it was set aside"
        warn(
            CalibrationWarning(f"{ratio}, as if that were sampled on another grid (see OVERSAMP); {outcome}")
        )
