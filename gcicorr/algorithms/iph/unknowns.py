"""The shared unknowns of a fit, in named groups, with their Gaussian priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.fitting import NormalEquations, evidence_width
from gcicorr.algorithms.flat import response
from gcicorr.algorithms.iph import parallax, sunlight
from gcicorr.algorithms.iph.model import CHANGE_STEP
from gcicorr.algorithms.iph.sunlight import SolarHistory, nodes
from gcicorr.algorithms.scene import exosphere
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.priors.iph import IphPriors

_FRACTION_DRIFT = 0.002
"""How much the singly scattered fraction may change in a day, as Earth moves through the gas."""

_HELD = 1e-7
"""The size of a prior that holds its unknown still."""

_SKY_SIZE = 100.0
"""A prior on the sky's level that is wide enough to say nothing, and keeps the matrix invertible."""

_DEGREES_OF_FREEDOM = 2.0
"""The number of measured terms that a prior's expected width is worth: few, so that the data overrule it."""

_MIN_WIDTH_FOR_ERRORS = 0.7
"""Errors are worked out with at least this factor on each prior, since a narrow one may be luck."""

_QUIET_WIDTHS = {
    "flat": (response.QUIET_WIDTH, response.QUIET_WIDTH),
    "parallax": (0.15, 0.6),
    "slow_correction": (0.15, 0.7),
    "flux_correction": (1.0, 1.0),
    "change": (1.0, 1.0),
}
"""The groups whose priors are rescaled by the evidence, and the factor that each takes by default:
under a fixed sky, and under a moving one.
"""

_FULL_MOTION = 0.6
"""The fraction of the models' delay from which the sky counts as moving in full."""

_MAX_WIDTH = 4.0
"""The limit of a prior's growth. Each of these groups multiplies another, and the two could run away."""

_MAX_ROUGHNESS = 10.0
"""The limit of the sky's roughness over the expected one. Faint stars roughen the galactic plane."""


@dataclass
class _GroupPrior:
    """Independent Gaussians for a group of unknowns. `width` is a factor on all their `sizes`."""

    means: np.ndarray
    sizes: np.ndarray
    width: float = 1.0


class Unknowns:
    """The vector of shared unknowns, with the profile of the exosphere last.

    Brightness is over the sky's typical level.

    Parameters
    ----------
    span
        The first and the last day of the fit.
    gain_errors
        The relative error of each configuration's responsivity.
    flux_error
        The relative error of a day's tabulated flux.
    moving
        If false, the sky is held fixed, and follows the day's flux in full.
    flat_sizes : ndarray, shape (8,)
        The size to expect of each of the flat field's `response_terms`.

    Attributes
    ----------
    vector : ndarray, shape (n,)
    groups : dict
        Views of `vector` by name.
    starts : dict
        The place at which each group begins.
    """

    def __init__(
        self,
        spline: SkySpline,
        knots: np.ndarray,
        sun: SolarHistory,
        span: tuple[float, float],
        gain_errors: Sequence[float],
        priors: IphPriors,
        *,
        flux_error: float,
        moving: bool,
        flat_sizes: np.ndarray,
    ) -> None:
        def about_zero(sizes: np.ndarray) -> _GroupPrior:
            return _GroupPrior(np.zeros(len(sizes)), sizes)

        self._priors = {
            "sky": _GroupPrior(np.ones(len(knots)), np.full(len(knots), _SKY_SIZE)),
            "parallax": _GroupPrior(
                parallax.TERM_MEANS,
                np.append(
                    parallax.HOT_GAS_ERROR, np.full(len(parallax.TERM_MEANS) - 1, priors.parallax_error)
                ),
            ),
            "flat": about_zero(flat_sizes),
            "gain": about_zero(np.maximum(gain_errors, _HELD)),
            "fraction": _GroupPrior(
                np.array([priors.single_scattering, 0]),
                np.array([priors.single_scattering_error, _FRACTION_DRIFT]),
            ),
            "delay": _GroupPrior(np.array([priors.delay]), np.array([priors.delay_error])),
            "flux_correction": about_zero(sun.errors(flux_error, priors)),
            "slow_correction": about_zero(np.full(len(nodes(*span, sunlight.SLOW_STEP)), priors.slow_change)),
            "shape": about_zero(np.ones(exosphere.SHAPES)),
            "change": about_zero(
                np.full(len(nodes(*span, CHANGE_STEP)) * exosphere.CHANGES, priors.exosphere_change)
            ),
            "profile": about_zero(np.full(exosphere.KNOTS, np.inf)),  # Its prior is not Gaussian.
        }
        if not moving:
            held = {"parallax": 0 * parallax.TERM_MEANS, "fraction": [1, 0], "delay": [0]}
            for name, values in held.items():
                self._priors[name] = _GroupPrior(np.array(values, float), np.full(len(values), _HELD))
        self.vector = np.concatenate([prior.means for prior in self._priors.values()])
        ends = np.cumsum([len(prior.means) for prior in self._priors.values()])
        self.starts = dict(zip(self._priors, [0, *ends[:-1].tolist()], strict=True))
        self.groups = dict(zip(self._priors, np.split(self.vector, ends[:-1]), strict=True))
        self._full_delay = _FULL_MOTION * priors.delay
        self._roughness, self._rough_width = spline.roughness(knots), 1.0
        # Round a spike the frames alone decide whether it is real.
        expected = np.hypot(priors.flux_curvature, 2 * sun.spikes(priors)[1:-1])
        curvature = np.diff(np.eye(len(sun.days)), 2, axis=0) / expected[:, None]
        self._flux_roughness, self._log_flux = curvature.T @ curvature, np.log(sun.flux)

    def place(self, name: str) -> slice:
        """Return the part of the vector that holds a group."""
        return slice(self.starts[name], self.starts[name] + len(self.groups[name]))

    def prior_equations(self, *, for_errors: bool = False) -> NormalEquations:
        """Return the prior's normal equations for a step from the present `vector`."""
        widths = {name: prior.width for name, prior in self._priors.items()}
        if for_errors:
            widths = {name: max(width, _MIN_WIDTH_FOR_ERRORS) for name, width in widths.items()}
            widths["flat"] = max(widths["flat"], response.MIN_WIDTH_FOR_ERRORS)
        sizes = np.concatenate([prior.sizes * widths[name] for name, prior in self._priors.items()])
        means = np.concatenate([prior.means for prior in self._priors.values()])
        equations = NormalEquations(np.diag(sizes**-2), (means - self.vector) / sizes**2)
        for name, matrix, offset in (
            ("sky", self._roughness / self._rough_width**2, 0.0),
            ("flux_correction", self._flux_roughness, self._log_flux),
        ):
            equations.add_at(
                self.place(name), NormalEquations(matrix, -matrix @ (offset + self.groups[name]))
            )
        return equations

    @property
    def motion(self) -> float:
        """The fitted delay over that of models, from 0 to 1.

        The delay is measured far better than the other ways in which IPH moves, and they have the same cause:
        the gas is near. So their priors shrink with it, and a fixed sky is fitted as well as it can be.
        """
        return float(np.clip(self.groups["delay"][0] / self._full_delay, 0, 1))

    def rescale_priors(self, covariance: np.ndarray) -> None:
        """Re-estimate the widths of the priors from the posterior `covariance`."""
        motion = self.motion
        self._priors["parallax"].means = parallax.TERM_MEANS * motion
        for name, (still, moving) in _QUIET_WIDTHS.items():
            prior, variances = self._priors[name], np.diag(covariance)[self.place(name)]
            power = np.sum(((self.groups[name] - prior.means) / prior.sizes) ** 2)
            determined = np.sum(1 - variances / (prior.sizes * prior.width) ** 2)
            quiet = still + motion * (moving - still)
            prior.width = min(
                float(evidence_width(quiet, power, determined, _DEGREES_OF_FREEDOM)), _MAX_WIDTH
            )
        sky = self.place("sky")
        determined = (
            len(self._roughness) - np.sum(covariance[sky, sky] * self._roughness) / self._rough_width**2
        )
        power = self.vector[sky] @ self._roughness @ self.vector[sky]
        self._rough_width = float(
            np.clip(evidence_width(1, power, determined, _DEGREES_OF_FREEDOM), 1, _MAX_ROUGHNESS)
        )
