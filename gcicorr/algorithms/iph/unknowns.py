"""The shared unknowns of a fit, in named groups, with their Gaussian priors."""

from collections.abc import Sequence

import numpy as np

from gcicorr.algorithms.fitting import Estimate, Group, NormalEquations, Prior, evidence_width, update_prior
from gcicorr.algorithms.flat import response
from gcicorr.algorithms.iph import parallax, sunlight
from gcicorr.algorithms.iph.model import CHANGE_STEP
from gcicorr.algorithms.iph.sunlight import SolarHistory, nodes
from gcicorr.algorithms.scene import exosphere
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.priors.iph import IphPriors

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
        corrections = np.full(len(parallax.TERM_MEANS) - 1, priors.parallax_error)
        slow_nodes, change_nodes = (len(nodes(*span, step)) for step in (sunlight.SLOW_STEP, CHANGE_STEP))
        by_name = {
            "sky": Prior(np.full(len(knots), _SKY_SIZE), 1),
            "parallax": Prior(np.append(priors.hot_gas_error, corrections), parallax.TERM_MEANS),
            "flat": Prior(flat_sizes),
            "gain": Prior(np.maximum(gain_errors, _HELD)),
            "fraction": Prior(
                [priors.single_scattering_error, priors.single_scattering_drift],
                [priors.single_scattering, 0],
            ),
            "delay": Prior([priors.delay_error], priors.delay),
            "flux_correction": Prior(sun.errors(flux_error, priors)),
            "slow_correction": Prior(np.full(slow_nodes, priors.slow_change)),
            "shape": Prior(np.ones(exosphere.SHAPES)),
            "change": Prior(np.full(change_nodes * exosphere.CHANGES, priors.exosphere_change)),
            "profile": Prior(np.full(exosphere.KNOTS, np.inf)),  # Its prior is not Gaussian.
        }
        if not moving:
            for name, mean in {"parallax": [0], "fraction": [1, 0], "delay": [0]}.items():
                by_name[name] = Prior(np.full_like(by_name[name].sigma, _HELD), mean)
        sizes, means = zip(*(np.broadcast_arrays(*prior) for prior in by_name.values()), strict=True)
        # The widths as they were stated, and as the data have rescaled them.
        self._stated = self._sigma = np.concatenate(sizes, dtype=float)
        self._mean = np.concatenate(means, dtype=float)
        self.vector, ends = self._mean.copy(), np.cumsum([len(each) for each in sizes])
        self.starts = dict(zip(by_name, [0, *ends[:-1].tolist()], strict=True))
        self.groups = dict(zip(by_name, np.split(self.vector, ends[:-1]), strict=True))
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
        sigma = self._sigma
        if for_errors:
            floor = np.full(len(sigma), _MIN_WIDTH_FOR_ERRORS)
            floor[self.place("flat")] = response.MIN_WIDTH_FOR_ERRORS
            sigma = np.maximum(sigma, floor * self._stated)
        equations = NormalEquations(np.diag(sigma**-2), (self._mean - self.vector) / sigma**2)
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
        motion, groups = self.motion, []
        self._mean[self.place("parallax")] = parallax.TERM_MEANS * motion
        for name, (still, moving) in _QUIET_WIDTHS.items():
            stated = float(np.sqrt(np.mean(self._stated[self.place(name)] ** 2)))
            quiet = stated * (still + motion * (moving - still))
            groups.append(Group(self.place(name), 0, _MAX_WIDTH * stated, quiet, _DEGREES_OF_FREEDOM))
        prior, fitted = Prior(self._sigma, self._mean), Estimate(self.vector, covariance)
        self._sigma = np.asarray(update_prior(prior, fitted, groups).sigma)

        # The sky's prior is correlated, so its power and its number of parameters are traces.
        sky = self.place("sky")
        determined = (
            len(self._roughness) - np.sum(covariance[sky, sky] * self._roughness) / self._rough_width**2
        )
        power = self.vector[sky] @ self._roughness @ self.vector[sky]
        self._rough_width = float(
            np.clip(evidence_width(1, power, determined, _DEGREES_OF_FREEDOM), 1, _MAX_ROUGHNESS)
        )
