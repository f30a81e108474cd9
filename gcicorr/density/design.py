r"""The linear model of one view, and the priors of its parameters.

.. math:: n(r, \Omega, t) = n_0(r) \, [1 + m(r) + c_t(r) + s_t(r) \, (a + \tau d + e_t)(r, \Omega)]

:math:`n_0` is the reference profile. All views share m, the correction to it, the asymmetry a, and its
drift d over the time :math:`\tau`. Each has its own change of the profile, c, and of the asymmetry, e. The
factor s is a first estimate of 1 + c, so that a storm scales the asymmetry too. Each systematic error is a
further term, of the view or of all that share it, and is integrated out.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Block, Group, Prior, capped, fit_linear
from gcicorr.density import basis
from gcicorr.density.albedo import Albedo
from gcicorr.density.forward import Projector, Samples
from gcicorr.density.reference import fit_reference, profile_prior
from gcicorr.density.views import Mode, View
from gcicorr.priors.density import DensityPriors

_PROFILE_COUNT = 2 + basis.BENDS.count
PROFILE = slice(0, _PROFILE_COUNT)
ASYMMETRY = slice(PROFILE.stop, PROFILE.stop + len(basis.DEGREES) * basis.SHAPES.count)
"""Where m and a are among the shared parameters. The order of a is by direction, then by radius."""

CHANGE = slice(0, basis.CHANGES.count)
"""Where c is among a view's own parameters."""

_VARYING = np.flatnonzero((basis.DEGREES == 1) | (basis.DEGREES == 2))
_VARYING_SHAPES = 3
_VARYING_COUNT = len(_VARYING) * _VARYING_SHAPES
_DRIFT_TIME = timedelta(days=30)

ADDITIVE = ("additive", "iph")
"""The kinds of systematic error that are a background."""

_PENUMBRA_WIDTHS = 1.8, 3.0  # Gaussian, in Earth radii from the Sun line: about those of the thick gas.
_STORM = 0.1  # The width of the first estimate of c, which must hold any storm.
_CHECKED_RADII = np.geomspace(basis.INNER_RADIUS, basis.OUTER_RADIUS, 20)
_LINEAR_RANGE = 0.15  # The largest m, the correction to the reference, that is taken as linear.


@dataclass
class _Parameters:
    """A prior that is built part by part. Each expected width is worth `weight` measurements."""

    weight: float
    sigma: list[float] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)

    def add(self, count: int, width: float) -> None:
        """Append parameters whose width is fixed."""
        self.sigma += [width] * count

    def learn(self, index: np.ndarray, min_factor: float, max_factor: float = np.inf) -> None:
        """Let the data revise the width of some parameters, within these factors on it."""
        width = float(np.sqrt(np.mean(np.square(self.sigma)[index])))
        self.groups.append(Group(index, min_factor * width, max_factor * width, width, self.weight))

    def add_learnt(self, count: int, width: float, min_factor: float) -> None:
        """Append parameters whose width the data revise together."""
        self.add(count, width)
        self.learn(np.arange(len(self.sigma) - count, len(self.sigma)), min_factor)

    def add_modes(self, modes: Iterable[Mode]) -> None:
        """Append an amplitude for each mode. The data revise the size of an unknown one."""
        for mode in modes:
            if mode.known:
                self.add(1, 1.0)
            else:
                self.add_learnt(1, 1.0, 0.1)


class Linearised(NamedTuple):
    """A view's equations, and what is needed to read their solution.

    Attributes
    ----------
    places
        Where its shared parameters are among all.
    reference : ndarray, shape (rays,)
        The radiance of the reference profile, in Rayleigh. The block's data are the excess over it.
    level
        The coefficients of s - 1 in `basis.CHANGES`.
    additive
        The mean Rayleigh of background for a unit of each shared parameter, and of each own one.
    """

    block: Block
    places: np.ndarray
    reference: np.ndarray
    level: np.ndarray
    additive: tuple[np.ndarray, np.ndarray]


class Model:
    """The reference profile and the shared parameters, as set up by the `views` that are to fit them."""

    def __init__(self, views: Sequence[View], albedo: Albedo | None, priors: DensityPriors) -> None:
        self.albedo, self.priors = albedo, priors
        modes = [list(_sized(view.modes(view.radiance), priors)) for view in views]
        widths = [np.median(np.abs(mode.values)) for mode in modes[0] if mode.kind in ADDITIVE]
        self._move_to(*fit_reference(views, albedo, float(np.linalg.norm(widths)), priors))
        times = sorted(view.time for view in views if view.time)
        self._epoch: datetime | None = times[0] + (times[-1] - times[0]) / 2 if times else None

        shared = self._physical_parameters()
        self._physical = len(shared.sigma)
        self._places: dict[Hashable, int] = {}
        for view, own in zip(views, modes, strict=True):
            for mode in own:
                if mode.shared and (view.group, mode.name) not in self._places:
                    self._places[view.group, mode.name] = len(shared.sigma)
                    shared.add_modes([mode])
        self._sigma, self.groups = np.array(shared.sigma), shared.groups

    @property
    def prior(self) -> Prior:
        """The prior of the shared parameters. The profile's does not move with the reference."""
        mean = np.zeros(len(self._sigma))
        mean[PROFILE] = profile_prior(self.priors).mean - self._coefficients
        return Prior(self._sigma, mean)

    def recentre(self, shared: np.ndarray, view: Linearised) -> bool:
        """Move the reference towards a solution that is too far from it, and return whether it was."""
        distance = np.abs(basis.profile_terms(_CHECKED_RADII) @ shared[PROFILE]).max()
        if distance > _LINEAR_RANGE:
            step = np.log1p(distance) / distance  # The solution is for 1 + m, and the reference for exp(m).
            background = view.additive[0] @ shared[view.places]
            self._move_to(self._coefficients + step * shared[PROFILE], float(background))
        return bool(distance > _LINEAR_RANGE)

    def _move_to(self, coefficients: np.ndarray, background: float) -> None:
        self._coefficients, self._background = coefficients, background
        self.reference = basis.mean_profile(coefficients)

    def linearise(self, view: View) -> Linearised:
        """Return the equations of a view. It need not be one of those that set the model up."""
        projector = Projector(view, self.albedo)
        profile = projector.sum(lambda samples: self._integral(samples, basis.profile_terms(samples.radius)))
        change = projector.sum(lambda samples: self._integral(samples, basis.CHANGES(samples.radius)))
        reference = profile[:, 0]
        data, total = view.radiance - reference, reference + abs(self._background)
        shadow = projector.shadow_loss(self.reference)
        of_model = np.hypot(self.priors.model_error * total, self.priors.shadow_model_error * shadow)
        sigma = np.hypot(view.error, of_model)

        rough = np.hypot(sigma, self.priors.asymmetry * total)
        excess = data - self._background
        first = fit_linear(change, excess, rough, Prior(_STORM), loss=capped(), first_residual=excess)
        factor = np.clip(1 + change @ first.mean / reference, 0.2, 5)
        asymmetry = factor[:, None, None] * projector.sum(self._asymmetry)
        varying = asymmetry[:, _VARYING, :_VARYING_SHAPES].reshape(len(data), -1)
        age = (view.time - self._epoch) / _DRIFT_TIME if view.time and self._epoch else 0
        columns = [profile, asymmetry.reshape(len(data), -1), age * varying]
        columns += [projector.sum(self._illumination_errors), shadow] if self.albedo else []

        modes = list(_sized(view.modes(factor * reference + self._background), self.priors))
        common = [mode for mode in modes if mode.shared and (view.group, mode.name) in self._places]
        modes = [mode for mode in modes if not (mode.shared and (view.group, mode.name) in self._places)]
        places = np.array([*range(self._physical), *(self._places[view.group, mode.name] for mode in common)])
        own = self._own_parameters()
        additive = (
            np.array([0.0] * self._physical + [_background(mode) for mode in common]),
            np.array([0.0] * len(own.sigma) + [_background(mode) for mode in modes]),
        )
        own.add_modes(modes)
        design = np.column_stack([*columns, *(mode.values for mode in common)])
        nuisance = np.column_stack([change, varying, *(mode.values for mode in modes)])
        block = Block(
            design, nuisance, data, sigma, Prior(np.array(own.sigma)), own.groups, places, first.residual
        )
        return Linearised(block, places, reference, first.mean, additive)

    def _physical_parameters(self) -> _Parameters:
        """Return m, a, d and the errors of the illumination, in the order of their columns."""
        priors, shared = self.priors, _Parameters(self.priors.width_weight)
        shared.sigma += list(np.asarray(profile_prior(priors).sigma))
        shared.learn(np.arange(2, _PROFILE_COUNT), 0.5, priors.max_widening)

        # The Sun shapes the exosphere, so the harmonics about its line, which L1 sees worst, stand apart.
        is_solar = [order == 0 and degree <= 2 for degree, order in basis.HARMONICS]
        kinds = np.where(np.pad(is_solar, (0, len(basis.TAIL_WIDTHS))), -1, basis.DEGREES)
        for kind in kinds:
            width = {-1: priors.solar_asymmetry, 0: priors.geotail}.get(kind)
            shared.add(
                basis.SHAPES.count, width or priors.asymmetry / kind**1.5 / np.sum(kinds == kind) ** 0.5
            )
        for kind in np.unique(kinds):
            index = ASYMMETRY.start + np.flatnonzero(np.repeat(kinds == kind, basis.SHAPES.count))
            shared.learn(index, 0.5 if kind <= 0 else 0.05, priors.max_widening)

        shared.add_learnt(_VARYING_COUNT, priors.asymmetry_drift / len(_VARYING) ** 0.5, 0.3)
        if self.albedo:
            error = priors.albedo_error * (1 if self.albedo.is_measured else 2)
            shared.sigma += [error, error, priors.penumbra, priors.penumbra / 2, priors.shadow]
        return shared

    def _own_parameters(self) -> _Parameters:
        """Return c and e."""
        own = _Parameters(self.priors.width_weight)
        own.add_learnt(basis.CHANGES.count, self.priors.change, 0.3)
        own.add_learnt(_VARYING_COUNT, self.priors.asymmetry_change / len(_VARYING) ** 0.5, 0.3)
        return own

    def _integral(self, samples: Samples, terms: np.ndarray) -> np.ndarray:
        """Return the radiance of the reference times each of some terms, (rays, nodes, k), as (rays, k)."""
        return ((samples.weight * self.reference(samples.radius))[:, None] @ terms)[:, 0]

    def _asymmetry(self, samples: Samples) -> np.ndarray:
        """Return the radiance of each term of a, (rays, directions, shapes)."""
        radial = basis.SHAPES(samples.radius) * (samples.weight * self.reference(samples.radius))[..., None]
        unit = samples.position / samples.radius[..., None]
        return basis.angular(unit.astype(np.float32)).mT @ radial.astype(np.float32)

    def _illumination_errors(self, samples: Samples) -> np.ndarray:
        """Return the ways in which the illumination may be wrong, (rays, 4).

        They are the albedo's size and its day-night contrast, and two widths of the penumbra that the thick
        gas casts round Earth's shadow.
        """
        sunward = samples.position[..., 0] / samples.radius
        off_axis = samples.radius**2 * (1 - sunward**2)
        penumbrae = [np.exp(-off_axis / (2 * width**2)) * (sunward < 0) for width in _PENUMBRA_WIDTHS]
        light = [samples.scattered, samples.scattered * sunward / 2, *samples.direct * penumbrae]
        return np.sum(np.multiply(light, self.reference(samples.radius)), axis=-1).T


def _sized(modes: Iterable[Mode], priors: DensityPriors) -> Iterator[Mode]:
    """Yield the systematic errors but for the common scale, and give unknown ones their expected size."""
    for mode in modes:
        if mode.kind == "responsivity" and (mode.shared or not mode.known):
            continue
        if not np.isfinite(mode.values).all():  # Not even its pattern is known.
            mode = Mode(mode.name, "additive", mode.shared, False, np.ones(len(mode.values)))
        if mode.known:
            yield mode
        elif mode.kind in ADDITIVE:  # A floor may be common to the images or not, so it gets both parts.
            for is_shared in (True, False):
                yield mode._replace(shared=is_shared, values=priors.image_background * mode.values)
        else:
            size = priors.unknown_blur if mode.kind == "limb" else priors.unknown_fraction
            yield mode._replace(values=size * mode.values)


def _background(mode: Mode) -> float:
    """Return the mean Rayleigh that a mode adds to the background."""
    return float(mode.values.mean()) if mode.kind in ADDITIVE else 0.0
