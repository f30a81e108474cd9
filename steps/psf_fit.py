"""The ``psf_fit`` calibration."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial

import numpy as np
from astropy.stats import gaussian_sigma_to_fwhm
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
from gcicorr.algorithms.psf.edge import width_from_limb
from gcicorr.algorithms.psf.fit import FittedPsf, StarField, fit_psf
from gcicorr.algorithms.psf.motion import turning_rates
from gcicorr.algorithms.psf.screening import MIN_FRAMES, odd_widths, star_width
from gcicorr.algorithms.psf.shape import measure_shape, shape_errors
from gcicorr.algorithms.psf.stamps import HALF, cut_stars
from gcicorr.algorithms.psf.stars import Star
from gcicorr.engine.calibration import Summary
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.psf_frames import choose_psf_frames, period_start
from gcicorr.instrument.sampling import SAME_SCALE, Sampling, image_pixel_scale
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.psf import Psf, PsfMeasurement
from gcicorr.references.solar_flux import DAY
from gcicorr.toolkit import locate_bodies, locate_earth
from gcicorr.toolkit.pointing import limb_of, summed_noise

_BODIES = ("moon", "mars", "jupiter", "saturn")
"""The bodies that are not points. Uranus and Neptune are, for either camera."""

_PLANET_MARGIN = 3
"""The pixels masked round a planet, so that it is not taken for a star. The Moon gets half a stamp."""

_VARIATION_KEYS = {
    "PSFVAR": "rms",
    "PSFVARR": "radial",
    "PSFVARX": "along_x",
    "PSFVARY": "along_y",
    "PSFVARER": "radial_error",
}

_NO_WIDTH = (np.nan, np.nan)
"""The width and its error for a limb that was not measured, as in summaries before version 0.3."""

log = logging.getLogger("gcicorr")


class PsfFit(Calibration):
    """Measure each channel's PSF from trailed stars and Earth's edge, once a month.

    A supplied PSF is refined as far as the stars demand, and keeps its shape elsewhere. It is left as it is
    if its header says ``PINNED = T``, or if it varies over the field. With none supplied, the fit starts from
    a Voigt profile. A frame that is more blurred than the others is set aside.
    """

    name = "psf_fit"
    makes = "psf"
    input = "pointing"
    optional_references = ("psf", "priors")
    optional_summary_references = ("priors",)

    months: int = parameter(1, "The calendar months for which one PSF holds.", ge=1, le=6)
    frames: int = parameter(
        6, "The science frames to use in a period. Half as many more are taken off nadir.", ge=1, le=100
    )
    stars: int = parameter(8, "The maximum number of stars to take from a frame.", ge=1, le=100)
    reach: int = parameter(
        25, "The radius out to which wings are assumed, if no supplied PSF has them.", unit="pix", ge=4, le=64
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen = choose_psf_frames(observations, months=self.months, frames=self.frames)
        return {f"{channel}_{start:%Y%m}": members for (channel, start), members in chosen.items()}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        view, earth = view_of(ccd), locate_earth(ccd)
        sigma, limb = summed_noise(ccd), earth and limb_of(ccd, refs.priors_of(InstrumentPriors))
        unusable = ccd.has(DQ.DO_NOT_USE | DQ.INTERPOLATED | DQ.SATURATED)
        for body, mask in locate_bodies(ccd, _PLANET_MARGIN, _BODIES, required=False).items():
            unusable |= locate_bodies(ccd, HALF, [body])[body] if body == "moon" else mask
        image = np.where(unusable, np.nan, ccd.data)
        stamps = cut_stars(image, sigma, earth=earth, max_stars=self.stars)
        # How the boresight's pixel moves as it turns towards each ICRS axis, by finite differences.
        sides, turn = np.array(ccd.shape[::-1]), 1e-4
        turned = np.array(view.camera.pixels(view.camera.boresight + turn * np.eye(3)))
        return {
            **stamps._replace(places=(2 * stamps.places + 1) / sides - 1)._asdict(),
            "limb_width": (gaussian_sigma_to_fwhm * limb.blur, limb.blur_error / limb.blur)
            if limb
            else _NO_WIDTH,
            "limb_radius": limb.radius if limb else np.nan,
            "shape": ccd.shape,
            "earth_size": view.pixels_per_radius,
            "pixel_scale": image_pixel_scale(ccd) or np.nan,
            "nadir": view.nadir,
            "pixels_per_radian": (turned - (sides[:, None] - 1) / 2) / turn,
        }

    def combine(self, group: Group, refs: References) -> Psf | None:
        priors = refs.priors_of(InstrumentPriors)
        frames, scale = _sound_frames(group, priors)
        supplied = refs.psf.on_grid(scale) if refs.get("psf") else None
        channel, start = group.observations[0].channel, self._start(group)
        edge = _edge(frames, supplied, priors)
        fields, sampling = _star_fields(frames), Sampling(1, scale)
        fitted = fit_psf(fields, supplied and supplied.kernel, reach=self.reach, edge=edge, priors=priors)
        measurement = None
        if fitted:
            shape = next((tuple(each["shape"]) for each in frames.values() if "shape" in each), None)
            measurement = _measurement(fitted, supplied, edge, shape, _limb_radius(frames))
            _report(channel, fitted, measurement.findings, supplied)
        else:
            log.info("psf_fit: no star in %d %s frames is bright enough to measure", len(frames), channel)
        dated = partial(Psf, channel=channel, time=start, sampling=sampling, measurement=measurement)
        if supplied and supplied.grid:
            return dated(supplied.grid.kernels, places=supplied.grid.places)
        if supplied and supplied.pinned:
            return dated(supplied.kernel, pinned=True)
        # Without a fit, an earlier period's goes on serving.
        return dated(fitted.kernel) if fitted else None

    def _start(self, group: Group) -> datetime:
        """Return the start of a group's period."""
        starts = (period_start(frame.start, self.months) for frame in group.observations)
        return next(start for start in starts if group.label.endswith(f"{start:%Y%m}"))


def _sound_frames(group: Group, priors: InstrumentPriors) -> tuple[dict[Observation, Summary], float]:
    """Set aside the frames on another grid or with another blur. Return the rest, and their pixel scale."""
    frames = {frame: group.summary(frame) for frame in group.observations}
    scale = float(np.quantile([each["pixel_scale"] for each in frames.values()], 0.5, method="lower"))
    for frame, each in list(frames.items()):
        if abs((ratio := float(each["pixel_scale"]) / scale) - 1) >= SAME_SCALE:
            group.leave_out(frame, f"its pixels are {ratio:.3g} times as wide as the other frames'")
            del frames[frame]
    measures = {
        "stars": np.array([star_width(each["images"], each["noise"]) for each in frames.values()]),
        "limb": np.array([each.get("limb_width", _NO_WIDTH) for each in frames.values()]),
    }
    causes = {
        frame: f"by its {name} it is {ratio:.2f} times as blurred as the other frames"
        for name, widths in measures.items()
        for frame, ratio in zip(frames, odd_widths(widths[:, 0], widths[:, 1], priors), strict=True)
        if ratio != 1
    }
    for frame, cause in causes.items():
        group.leave_out(frame, cause)
    return {frame: each for frame, each in frames.items() if frame not in causes}, scale


def _edge(
    frames: Mapping[Observation, Summary], supplied: Psf | None, priors: InstrumentPriors
) -> tuple[float, float] | None:
    """Return the PSF's full width in pixels by the median blur of the limb, and its relative error."""
    limbs = np.array([(*each.get("limb_width", _NO_WIDTH), each["earth_size"]) for each in frames.values()])
    if not (clear := np.isfinite(limbs).all(axis=1)).any():
        return None
    width, error, size = np.median(limbs[clear], axis=0)
    return width_from_limb(width, error, size, supplied.kernel if supplied else None, priors)


def _limb_radius(frames: Mapping[Observation, Summary]) -> float | None:
    """Return the median radius of the limb in the science frames, in Earth radii, if enough show it."""
    radii = np.array([each.get("limb_radius", np.nan) for frame, each in frames.items() if frame.is_science])
    return float(np.nanmedian(radii)) if np.isfinite(radii).sum() >= MIN_FRAMES else None


def _star_fields(frames: Mapping[Observation, Summary]) -> list[StarField]:
    """Return each frame's stars, with the trail that tracking Earth should have given them."""
    days = np.array([frame.middle.timestamp() / DAY for frame in frames])
    rates, errors = turning_rates(days, np.array([each["nadir"] for each in frames.values()]))
    fields = []
    for (frame, each), rate, error in zip(frames.items(), rates, errors, strict=True):
        stars = list(map(Star, each["images"], each["noise"], each["curvature"], each["places"]))
        pixels_per_rate = each["pixels_per_radian"] * (frame.exposure / DAY if frame.nadir else 0)
        trail_error = error * float(np.linalg.norm(pixels_per_rate[0]))
        fields.append(StarField(stars, pixels_per_rate @ rate, trail_error))
    return fields


def _measurement(
    fitted: FittedPsf,
    supplied: Psf | None,
    edge: tuple[float, float] | None,
    image_shape: tuple[int, ...] | None,
    limb_radius: float | None,
) -> PsfMeasurement:
    """Gather what was found. For a pinned PSF, its difference from the fitted one counts as its error."""
    shape, errors = measure_shape(fitted.kernel), fitted.errors
    findings: dict[str, float] = {"PSFFIT": not (supplied and supplied.pinned), "PSFSTARS": len(fitted.stars)}
    findings["PSFFWERR"], findings["PSFWGERR"] = shape_errors(fitted.kernel, errors)
    if supplied:
        kernel, places = supplied.kernel, np.array([star.place for star in fitted.stars])
        if supplied.grid and len(places):
            kernel = supplied.grid.mean_at(places, image_shape)
        before = measure_shape(kernel)
        findings |= {"PSFDFWHM": shape.width / before.width - 1, "PSFDWING": shape.wings - before.wings}
        if supplied.pinned:
            errors = fitted.errors_of(kernel)
    if edge:
        findings["PSFEDGE"] = edge[0]
    if limb_radius:
        findings["PSFLIMBR"] = limb_radius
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
