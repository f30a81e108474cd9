"""Separate IPH from the outer exosphere, by fitting both to all visits of some weeks at once.

The sky stays nearly put while Earth moves a degree a day, which tells their shapes apart. Their levels are
told apart by off-nadir frames, which see the same sky with Earth far away. `equations` gives the model.
The method is Gauss-Newton with iteratively reweighted least squares.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gcicorr.algorithms.iph import errors
from gcicorr.algorithms.iph.days import stray_cause
from gcicorr.algorithms.iph.equations import Equations, VisitModel
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.nuisance import expected_sizes, typical_sizes
from gcicorr.algorithms.iph.priors import Unknowns
from gcicorr.algorithms.iph.sunlight import SolarHistory, Sunlight
from gcicorr.algorithms.iph.visits import Visit
from gcicorr.algorithms.scene.exosphere import FIELD_EDGE, in_outer_ring, radial_profile, split_roughly
from gcicorr.algorithms.scene.profile_prior import fit_profile
from gcicorr.algorithms.scene.sky import SkySpline

_SETTLING_ROUNDS = 1
"""The rounds before any prior is rescaled. The first starts from a uniform sky, and misfits badly."""

_JUDGING_ROUND = 5
"""The rounds before any visit is left out. By then the spoiled ones stand out."""

_MOST_ROUNDS = 12
"""A fit that has not converged by then has only its priors' widths still creeping."""

_TOLERANCE = 4e-4
"""The fit has converged when a round changes the sky by less than this share."""

_FAINTEST_START = 0.01
"""The least exosphere to start from, at 20 Earth radii and over the sky."""

_WORST_STRAY = {True: 0.01, False: 0.025}
"""The stray light, over the sky, for which a nadir (True) or an off-nadir visit is left out.

An off-nadir frame may see sky that no other does, whose shape could pass for a little stray light.
"""

_WORST_SCALE = 0.05
"""The error of scale for which a visit is left out: ten times that of a day's solar flux."""

_WORST_NOISE = 5.0
"""The multiple of the usual misfit for which a visit is left out."""

_SKY_QUANTILE = 0.25
"""The quantile of a visit's cells that stands for its sky, to set the fit's unit."""

_LEAST_VISITS = 3
"""Fewer visits cannot show which of them is wrong."""


class SkyFit(NamedTuple):
    """A fitted model, and the cause for each visit that was left out, by the visit's number."""

    model: SkyModel
    left_out: dict[int, str]


def fit_sky(
    visits: Sequence[Visit],
    sun: SolarHistory,
    gain_errors: Mapping[str, float],
    *,
    knot_spacing: float = 4.0,
    flux_error: float = 0.005,
    max_error: float = 0.02,
    moving: bool = True,
) -> SkyFit:
    """Fit IPH, the outer exosphere and WFI's flat field.

    Parameters
    ----------
    visits
        In time order, in DN/s/sr of WFI/LyaN.
    sun
        The solar flux, sampled from the first visit to the last.
    gain_errors
        For each configuration, the relative error with which it was scaled to WFI/LyaN.
    knot_spacing
        That of the sky's spline, in degrees.
    flux_error
        The relative error of a day's solar flux.
    max_error
        The relative error of the sky's level below which it counts as separated from the exosphere.
    moving
        If false, the sky is held fixed, and follows the day's flux in full.

    Returns
    -------
    SkyFit
    """
    solver = _Solver(visits, sun, gain_errors, SkySpline(knot_spacing), flux_error=flux_error, moving=moving)
    for number in range(_MOST_ROUNDS):
        change = solver.step()
        if number >= _SETTLING_ROUNDS:
            solver.reweight()
        dropped = _JUDGING_ROUND <= number < _MOST_ROUNDS - 1 and solver.leave_out_spoiled()
        if number >= _JUDGING_ROUND and not dropped and change < _TOLERANCE:
            break
    return SkyFit(solver.result(max_error), solver.left_out)


class _Solver:
    """The state of a fit. Brightness is over `level`, so that the sky is near 1."""

    def __init__(
        self,
        visits: Sequence[Visit],
        sun: SolarHistory,
        gain_errors: Mapping[str, float],
        spline: SkySpline,
        *,
        flux_error: float,
        moving: bool,
    ) -> None:
        self.sun, self.spline, self.span = sun, spline, (visits[0].day, visits[-1].day)
        flux = float(np.median(sun.flux))
        backgrounds = [np.quantile(visit.value, _SKY_QUANTILE) for visit in visits]
        self.level = abs(float(np.median(backgrounds))) / flux or 1.0
        visits = [visit.scaled(1 / self.level) for visit in visits]
        reached = [np.unique(spline.weights(visit.lon, visit.lat)[0]) for visit in visits]
        self.knots = spline.surrounded(np.concatenate(reached))
        gains = list(gain_errors)
        self.visits = {
            number: VisitModel(visit, spline, self.knots, gains.index(visit.configuration), self.span)
            for number, visit in enumerate(visits)
        }
        self.unknowns = Unknowns(
            spline,
            self.knots,
            sun,
            self.span,
            list(gain_errors.values()),
            flux_error=flux_error,
            moving=moving,
        )
        rough = [split_roughly(visit.radius, visit.value)[1] / flux for visit in visits if visit.nadir]
        self.unknowns.groups["profile"][:] = max(np.median(rough or [0]), _FAINTEST_START)
        terms = (
            self.unknowns.groups[name] for name in ("share", "delay", "flux_correction", "slow_correction")
        )
        self.sunlight = Sunlight(*self.span, *terms)
        self.typical: dict[bool, np.ndarray] = {}
        self.left_out: dict[int, str] = {}

    def step(self) -> float:
        """Take one Gauss-Newton step, and return the mean change of the sky where it was observed."""
        unknowns, equations = self.unknowns, self._linearise()
        matrix, gradient = self._add_up(equations, *unknowns.prior_equations())

        # The profile's prior takes many small steps, so all else is marginalised first (a Schur complement).
        rest, last = slice(unknowns.starts["profile"]), unknowns.place("profile")
        factor = linalg.cho_factor(matrix[rest, rest], check_finite=False)
        coupling = linalg.cho_solve(factor, matrix[rest, last], check_finite=False)
        precision = matrix[last, last] - matrix[last, rest] @ coupling
        start = unknowns.groups["profile"].copy()
        vector = gradient[last] - coupling.T @ gradient[rest] + precision @ start
        profile, self.profile_prior = fit_profile(precision, vector, start)
        others = linalg.cho_solve(factor, gradient[rest], check_finite=False) - coupling @ (profile - start)
        step = np.append(others, profile - start)
        unknowns.vector += step

        matrix[last, last] += self.profile_prior
        self.covariance = covariance = errors.invert(matrix)
        for visit, own in zip(self.visits.values(), equations, strict=True):
            visit.nuisance.update(*own.back_substitute(step, covariance))
        return float(np.mean([abs(step[visit.knots].mean()) for visit in self.visits.values()]))

    def reweight(self) -> None:
        """Re-estimate how wide each prior should be."""
        self.unknowns.rescale_priors(self.covariance)
        for nadir in (True, False):
            expected = expected_sizes(nadir=nadir, motion=self.unknowns.motion)
            nuisances = [own.nuisance for own in self.visits.values() if own.visit.nadir == nadir]
            self.typical[nadir] = typical_sizes(nuisances, expected)
            for nuisance in nuisances:
                nuisance.resize(self.typical[nadir])

    def leave_out_spoiled(self) -> bool:
        """Drop the visits that are plainly spoiled, and say whether there were any.

        They have almost no weight by now, so dropping them moves little. If they are not a minority the
        model is at fault, and all stay in to widen the errors.
        """
        usual = np.median([own.nuisance.excess_noise for own in self.visits.values()])
        causes = {number: cause for number, own in self.visits.items() if (cause := _fault(own, usual))}
        spoiled, good = len(self.left_out) + len(causes), len(self.visits) - len(causes)
        if len(self.visits) < _LEAST_VISITS or spoiled >= good:
            return False
        self.left_out |= causes
        self.visits = {number: own for number, own in self.visits.items() if number not in causes}
        return bool(causes)

    def result(self, max_error: float) -> SkyModel:
        """Work out the errors, and return the model in the unit of the data."""
        unknowns, equations, visits = self.unknowns, self._linearise(), list(self.visits.values())
        matrix, _ = self._add_up(equations, *unknowns.prior_equations(for_errors=True))
        profile, flat, sky = (unknowns.place(name) for name in ("profile", "flat", "sky"))
        matrix[profile, profile] += self.profile_prior
        covariance = errors.invert(matrix)
        off_nadir = [own for own, visit in zip(equations, visits, strict=True) if not visit.visit.nadir]
        edge = float(radial_profile(unknowns.groups["profile"], np.array([FIELD_EDGE]))[0])
        level = self._level_gradient(equations)
        level_error, unexplained = errors.level_error(covariance, off_nadir, level, edge)
        nadir = [own for own in visits if own.visit.nadir]
        typical_sky = np.median([unknowns.groups["sky"][own.knots].mean() for own in nadir or visits])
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
            nadir_days=np.array([own.visit.day for own in nadir]),
            nadir_scales=np.array([own.nuisance.scale for own in nadir]),
            frame_sizes=self.typical[True],
            sky_error=np.hypot(sky_error, unexplained) / np.maximum(np.abs(unknowns.groups["sky"]), 1e-9),
            level_error=level_error * self.level,
            flat_covariance=covariance[flat, flat].ravel(),
            separated=bool(off_nadir and level_error < max_error * typical_sky),
        )

    def _level_gradient(self, equations: Sequence[Equations]) -> np.ndarray:
        """Differentiate the exosphere's mean in the outer ring of all nadir visits; with none, the sky's."""
        pairs = [(own, model.visit) for own, model in zip(equations, self.visits.values(), strict=True)]
        rings = [(own, in_outer_ring(visit.radius)) for own, visit in pairs if visit.nadir]
        rings = [(own, ring) for own, ring in rings if ring.any()]
        names = ("shape", "change", "profile") if rings else ("sky",)
        rings = rings or [(own, np.ones(len(visit.value), bool)) for own, visit in pairs]
        total, gradient = np.zeros((2, len(self.unknowns.vector)))
        for own, ring in rings:
            total[own.places] += own.columns[ring, : len(own.places)].mean(axis=0)
        for name in names:
            gradient[self.unknowns.place(name)] = total[self.unknowns.place(name)]
        return gradient / len(rings) / np.median(self.sun.flux)

    def _linearise(self) -> list[Equations]:
        state = (self.unknowns.groups, self.unknowns.starts, self.sunlight, self.sun)
        return [visit.linearise(*state) for visit in self.visits.values()]

    @staticmethod
    def _add_up(
        equations: Sequence[Equations], matrix: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        for own in equations:
            matrix[np.ix_(own.places, own.places)] += own.matrix
            gradient[own.places] += own.gradient
        return matrix, gradient


def _fault(visit: VisitModel, usual_noise: float) -> str | None:
    """Say what spoils a visit, if anything."""
    nuisance = visit.nuisance
    if abs(nuisance.scale - 1) > _WORST_SCALE:
        return f"it is {nuisance.scale - 1:+.1%} off the brightness of the others"
    if (stray := nuisance.stray_rms / abs(visit.mean_iph)) > _WORST_STRAY[visit.visit.nadir]:
        return stray_cause(stray)
    if (misfit := nuisance.excess_noise / usual_noise) > _WORST_NOISE:
        return f"its misfit is {misfit:.1f} times the usual"
    return None
