"""Separate IPH from the outer exosphere, by fitting both to all frames of some weeks at once.

The sky stays nearly put while Earth moves a degree a day, which tells their shapes apart. Their levels are
told apart by off-nadir frames, which see the same sky with Earth far away. `equations` gives the model.
The method is Gauss-Newton with iteratively reweighted least squares.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import NormalEquations
from gcicorr.algorithms.iph import errors
from gcicorr.algorithms.iph.binned import BinnedFrame
from gcicorr.algorithms.iph.equations import Equations, FrameModel
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.nuisance import expected_sizes, typical_sizes
from gcicorr.algorithms.iph.parallax import elongation
from gcicorr.algorithms.iph.screening import MIN_FRAMES, Limits, fitted_fault, gross_faults
from gcicorr.algorithms.iph.series import NadirSeries
from gcicorr.algorithms.iph.sky_image import INNER_CELLS
from gcicorr.algorithms.iph.sunlight import SolarHistory, Sunlight
from gcicorr.algorithms.iph.unknowns import Unknowns
from gcicorr.algorithms.scene.exosphere import FIELD_EDGE, in_outer_ring, radial_profile, split_roughly
from gcicorr.algorithms.scene.profile_prior import fit_profile
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.core.errors import InputError
from gcicorr.priors.exosphere import ExospherePriors
from gcicorr.priors.iph import IphPriors

_SETTLING_ITERATIONS = 1
"""The iterations before any prior is rescaled. The first starts from a uniform sky, and misfits badly."""

_JUDGING_ITERATION = 5
"""The iterations before any frame is left out. By then the spoiled ones stand out."""

_MAX_ITERATIONS = 12
"""A fit that has not converged by then has only its priors' widths still creeping."""

_TOLERANCE = 4e-4
"""The fit has converged when an iteration changes the sky by less than this fraction."""

_RETRY_ERROR = 1e-3
"""The minimum relative error of a cell in a second attempt. Noiseless simulated frames converge with it."""

_FAINTEST_START = 0.01
"""The faintest exosphere to start from, at 20 Earth radii and over the sky."""

_SKY_QUANTILE = 0.25
"""The quantile of a frame's cells that stands for its sky, to set the fit's unit."""


class SkyFit(NamedTuple):
    """A fitted model, and the cause for each frame that was left out, by the frame's number."""

    model: SkyModel
    left_out: dict[int, str]


def fit_sky(
    frames: Sequence[BinnedFrame],
    sun: SolarHistory,
    gain_errors: Mapping[str, float],
    *,
    priors: IphPriors,
    profile_priors: ExospherePriors,
    flat_sizes: np.ndarray,
    knot_spacing: float = 4.0,
    flux_error: float = 0.005,
    max_error: float = 0.02,
    moving: bool = True,
) -> SkyFit:
    """Fit IPH, the outer exosphere and WFI's flat field.

    Parameters
    ----------
    frames
        In time order, in DN/s/sr of WFI/LyaN.
    sun
        The solar flux, sampled from the first frame to the last.
    gain_errors
        For each configuration, the relative error with which it was scaled to WFI/LyaN.
    flat_sizes : ndarray, shape (8,)
        The size to expect of each of the flat field's `response_terms`.
    knot_spacing
        The spacing of the sky's spline, in degrees.
    flux_error
        The relative error of a day's solar flux.
    max_error
        The relative error of the sky's level below which it counts as separated from the exosphere.
    moving
        If false, the sky is held fixed, and follows the day's flux in full.

    Returns
    -------
    SkyFit

    Raises
    ------
    InputError
        If no frame can be used.
    """
    start = partial(
        _Solver,
        sun=sun,
        gain_errors=gain_errors,
        spline=SkySpline(knot_spacing),
        priors=priors,
        profile_priors=profile_priors,
        flux_error=flux_error,
        moving=moving,
        flat_sizes=flat_sizes,
    )
    solver = _iterate(start(frames))
    # With very small errors the iteration can stray to a false flat field and a sky that makes up for it.
    # The off-nadir frames contradict that, and take the blame. Larger errors damp the steps.
    if _rejects_most_off_nadir(frames, solver.left_out):
        loose = [replace(each, sigma=np.maximum(each.sigma, _RETRY_ERROR * each.value)) for each in frames]
        second = _iterate(start(loose))
        if not _rejects_most_off_nadir(frames, second.left_out):
            solver = second
    return SkyFit(solver.result(max_error), solver.left_out)


def _rejects_most_off_nadir(frames: Sequence[BinnedFrame], left_out: Mapping[int, str]) -> bool:
    rejected = [number in left_out for number, frame in enumerate(frames) if not frame.nadir]
    return sum(rejected) > len(rejected) / 2


def _iterate(solver: "_Solver") -> "_Solver":
    """Step, reweight and leave out spoiled frames until the fit converges, and return the solver."""
    for number in range(_MAX_ITERATIONS):
        change = solver.step()
        if number >= _SETTLING_ITERATIONS:
            solver.reweight()
        dropped = _JUDGING_ITERATION <= number < _MAX_ITERATIONS - 1 and solver.leave_out_spoiled()
        if number >= _JUDGING_ITERATION and not dropped and change < _TOLERANCE:
            break
    return solver


class _Solver:
    """The state of a fit. Brightness is over `level`, so that the sky is near 1."""

    def __init__(
        self,
        frames: Sequence[BinnedFrame],
        sun: SolarHistory,
        gain_errors: Mapping[str, float],
        spline: SkySpline,
        priors: IphPriors,
        profile_priors: ExospherePriors,
        *,
        flux_error: float,
        moving: bool,
        flat_sizes: np.ndarray,
    ) -> None:
        self.sun, self.spline, self.span = sun, spline, (frames[0].day, frames[-1].day)
        self.priors, self.profile_priors = priors, profile_priors
        self.left_out = gross_faults(frames, sun, priors)
        numbers = [number for number in range(len(frames)) if number not in self.left_out]
        if not numbers:
            raise InputError(f"no frame shows the sky; of the first, {self.left_out[0]}")
        frames = [frames[number] for number in numbers]
        flux = float(np.median(sun.flux))
        backgrounds = [np.quantile(frame.value, _SKY_QUANTILE) for frame in frames]
        self.level = float(np.median(backgrounds)) / flux
        frames = [frame.scaled(1 / self.level) for frame in frames]
        reached = [spline.reached(frame.lon, frame.lat) for frame in frames]
        self.knots = spline.surrounded(np.concatenate(reached))
        gains = list(gain_errors)
        self.frames = {
            number: FrameModel(frame, spline, self.knots, own, gains.index(frame.configuration), self.span)
            for number, frame, own in zip(numbers, frames, reached, strict=True)
        }
        self.nadir = [own.nuisance for own in self.frames.values() if own.frame.nadir]
        self.unknowns = Unknowns(
            spline,
            self.knots,
            sun,
            self.span,
            list(gain_errors.values()),
            priors,
            flux_error=flux_error,
            moving=moving,
            flat_sizes=flat_sizes,
        )
        rough = [split_roughly(frame.radius, frame.value)[1] / flux for frame in frames if frame.nadir]
        self.unknowns.groups["profile"][:] = max(np.median(rough or [0]), _FAINTEST_START)
        terms = (
            self.unknowns.groups[name] for name in ("fraction", "delay", "flux_correction", "slow_correction")
        )
        self.sunlight = Sunlight(*self.span, *terms)
        self.typical: dict[bool, np.ndarray] = {}

    def step(self) -> float:
        """Take one Gauss-Newton step. Return the mean change of the sky where it was observed."""
        unknowns, equations = self.unknowns, self._linearise()
        total = _add_up(equations, unknowns.prior_equations())

        # The profile's prior takes many small steps, so all else is marginalised first.
        last, start = unknowns.place("profile"), unknowns.groups["profile"].copy()
        data = total.marginalise(slice(last.start))
        profile, self.profile_prior = fit_profile(data, start, self.profile_priors)
        # The Gaussian that stands for that prior is centred so that the solution is this profile.
        pull = (data.matrix + self.profile_prior) @ (profile - start) - data.vector
        total.add_at(last, NormalEquations(self.profile_prior, pull))
        solution = total.solve()
        step, self.covariance = solution.mean, solution.covariance
        step[last] = profile - start  # Exactly, so that rounding cannot make its faint tail negative.
        unknowns.vector += step
        for frame, own in zip(self.frames.values(), equations, strict=True):
            frame.nuisance.update(*own.back_substitute(step, self.covariance))
        return float(np.mean([abs(step[frame.knots].mean()) for frame in self.frames.values()]))

    def reweight(self) -> None:
        """Re-estimate how wide each prior should be."""
        self.unknowns.rescale_priors(self.covariance)
        for nadir in (True, False):
            expected = expected_sizes(self.priors, nadir=nadir, motion=self.unknowns.motion)
            nuisances = [own.nuisance for own in self.frames.values() if own.frame.nadir == nadir]
            self.typical[nadir] = typical_sizes(nuisances, expected)
            for nuisance in nuisances:
                nuisance.resize(self.typical[nadir])
                nuisance.resize_glow(self.priors)

    def leave_out_spoiled(self) -> bool:
        """Drop the frames that are plainly spoiled, and return whether there were any.

        They have almost no weight by now, so dropping them moves little. If they are not a minority the
        model is at fault, and all stay in to widen the errors.
        """
        usual = np.median([own.nuisance.excess_noise for own in self.frames.values()])
        causes = {number: cause for number, own in self.frames.items() if (cause := self._fault(own, usual))}
        spoiled, good = len(self.left_out) + len(causes), len(self.frames) - len(causes)
        if len(self.frames) < MIN_FRAMES or spoiled >= good:
            return False
        self.left_out |= causes
        self.frames = {number: own for number, own in self.frames.items() if number not in causes}
        return bool(causes)

    def result(self, max_error: float) -> SkyModel:
        """Work out the errors, and return the model in the unit of the data."""
        unknowns, equations, frames = self.unknowns, self._linearise(), list(self.frames.values())
        total = _add_up(equations, unknowns.prior_equations(for_errors=True))
        profile, flat, sky = (unknowns.place(name) for name in ("profile", "flat", "sky"))
        total.matrix[profile, profile] += self.profile_prior
        posterior = total.solve()
        covariance = posterior.covariance
        off_nadir = [own for own, frame in zip(equations, frames, strict=True) if not frame.frame.nadir]
        edge = float(radial_profile(unknowns.groups["profile"], np.array([FIELD_EDGE]))[0])
        level = self._level_gradient(equations)
        level_error, unexplained = errors.level_error(
            posterior, off_nadir, level, edge, self.priors.min_level_error
        )
        nadir = [own for own in frames if own.frame.nadir]
        typical_sky = np.median([unknowns.groups["sky"][own.knots].mean() for own in nadir or frames])
        sky_error = errors.sky_error(self.spline, self.knots, covariance[sky, sky])
        fitted: dict[str, Any] = {name: values.copy() for name, values in unknowns.groups.items()}
        del fitted["gain"]
        fitted["sky"] *= self.level
        fitted["profile"] *= self.level
        return SkyModel(
            *self.span,
            self.spline.spacing,
            self.knots,
            **fitted,
            nadir_days=np.array([own.frame.day for own in nadir]),
            nadir_scales=np.array([own.nuisance.scale for own in nadir]),
            frame_sizes=self.typical[True],
            sky_error=np.hypot(sky_error, unexplained) / np.maximum(np.abs(unknowns.groups["sky"]), 1e-9),
            level_error=level_error * self.level,
            flat_covariance=covariance[flat, flat].ravel(),
            separated=bool(off_nadir and level_error < max_error * typical_sky),
            series=self._series(),
        )

    def _series(self) -> NadirSeries:
        """Describe every nadir frame, left out or not."""
        frames, sun = [own.frame for own in self.nadir], self.sun
        scales = np.array([own.scale for own in self.nadir])
        corrections = [
            self.sunlight.correction(sun, each.day, elongation(each.lon, each.day)) for each in frames
        ]
        light = np.array([own.extra_light for own in self.nadir])
        return NadirSeries(
            days=np.array([frame.day for frame in frames]),
            sky_levels=scales * corrections,
            rings=np.array([frame.inner_ring * self.level / sun.at(frame.day) for frame in frames]),
            # Light that the fit could not explain is in the ring too, and may have misled the scale.
            ring_errors=np.hypot([frame.ring_spread for frame in frames], light),
            patterns=np.array([frame.pattern for frame in frames]).reshape(-1, *INNER_CELLS.shape),
            extra_light=np.where(np.abs(scales - 1) <= self.priors.max_scale_error, light, np.nan),
        )

    def _fault(self, model: FrameModel, usual_noise: float) -> str | None:
        priors = self.priors
        limit = priors.max_nadir_stray_light if model.frame.nadir else priors.max_off_nadir_stray_light
        return fitted_fault(
            model.nuisance, usual_noise, Limits(priors.max_scale_error, limit, priors.max_misfit)
        )

    def _level_gradient(self, equations: Sequence[Equations]) -> np.ndarray:
        """Differentiate the exosphere's mean in the outer ring of all nadir frames; with none, the sky's."""
        pairs = [(own, model.frame) for own, model in zip(equations, self.frames.values(), strict=True)]
        rings = [(own, in_outer_ring(frame.radius)) for own, frame in pairs if frame.nadir]
        rings = [(own, ring) for own, ring in rings if ring.any()]
        names = ("shape", "change", "profile") if rings else ("sky",)
        rings = rings or [(own, np.ones(len(frame.value), bool)) for own, frame in pairs]
        total, gradient = np.zeros((2, len(self.unknowns.vector)))
        for own, ring in rings:
            total[own.places] += own.columns[ring, : len(own.places)].mean(axis=0)
        for name in names:
            gradient[self.unknowns.place(name)] = total[self.unknowns.place(name)]
        return gradient / len(rings) / np.median(self.sun.flux)

    def _linearise(self) -> list[Equations]:
        state = (self.unknowns.groups, self.unknowns.starts, self.sunlight, self.sun)
        return [frame.linearise(*state) for frame in self.frames.values()]


def _add_up(equations: Sequence[Equations], total: NormalEquations) -> NormalEquations:
    for own in equations:
        total.add_at(own.places, own.reduced)
    return total
