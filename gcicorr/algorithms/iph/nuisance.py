"""Each frame's nuisance parameters: the ways in which it may differ from the model that all frames share.

There are six groups. The *size* of a group is the standard deviation of its prior, as a fraction of the
brightness.

========  ==================================================================
scale     A factor on the frame's IPH.
tilt      A slope of its IPH, east and north.
round     A change of its exosphere that follows a smooth trend in radius.
lopsided  A change of its exosphere that depends on azimuth too.
stray     Stray light, a polynomial over the field.
rings     A change of its exosphere in one range of radii, as in a storm.
========  ==================================================================

Sizes are re-estimated from the fit by `evidence_width`, which makes each prior a Student's t: a frame that
needs large parameters gets a wide prior, and then hardly pulls on the rest. That is the fit's robust loss.

One more parameter protects real changes. No image can tell IPH from a uniform *glow* of the exosphere, and an
exosphere that has changed may have done so in any shape. So the glow's prior is a fraction of the change
that was fitted. A quiet frame then measures its own IPH, and a disturbed one leaves that to the solar flux
and to its neighbours in time.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import (
    Estimate,
    Group,
    NormalEquations,
    Prior,
    capped,
    evidence_width,
    fit_linear,
    update_prior,
)
from gcicorr.algorithms.fitting.gaussian import determined
from gcicorr.algorithms.fitting.medians import quantile
from gcicorr.algorithms.iph.binned import BinnedFrame
from gcicorr.algorithms.scene.exosphere import (
    CHANGES,
    RINGS,
    ROUND_CHANGES,
    change_basis,
    in_outer_ring,
    ring_basis,
)
from gcicorr.algorithms.scene.stray_light import STRAY_TERMS, stray_basis
from gcicorr.priors.iph import IphPriors

GROUPS = 6
SCALE, TILT, ROUND, LOPSIDED, STRAY, RING = range(GROUPS)
"""The place of each group in an array of sizes. Stored maps have them in this order."""


def group_sizes(
    *,
    scale: float,
    tilt: float,
    round: float = 0.0,
    lopsided: float = 0.0,
    stray: float = 0.0,
    rings: float = 0.0,
) -> np.ndarray:
    """Put the sizes of the groups in order.

    Returns
    -------
    ndarray, shape (`GROUPS`,)
    """
    return np.array([scale, tilt, round, lopsided, stray, rings])


_OFF_NADIR_FACTORS = group_sizes(scale=1, tilt=0.6, round=3, lopsided=6, stray=5 / 3, rings=1)
"""Sizes off nadir over those at nadir. The exosphere is seen far out and from one side, so less is known."""

_DELAY_SIZES = group_sizes(scale=0.002, tilt=0.0008)
"""What the delay adds off nadir: that gas sees another side of the Sun, which is modelled only roughly."""

FIRST_SIZES = group_sizes(scale=0.003, tilt=0.002, round=0.2, lopsided=0.03, stray=0.01, rings=0.03)
"""The sizes that a fit starts from. Any frame may hold a storm or stray light, so none can mislead it."""

_DEGREES_OF_FREEDOM = 4.0
"""The degrees of freedom of the Student's t. Four is the usual choice for robust regression."""

_MAX_GROWTH = 10.0
"""The limit of the typical sizes over the expected ones, so that spoiled frames never set them."""

_GLOW = GROUPS
_GROUP = np.repeat(range(GROUPS + 1), [1, 2, ROUND_CHANGES, CHANGES - ROUND_CHANGES, STRAY_TERMS, RINGS, 1])
"""The group of each parameter. The glow is the last."""

_FIRST_OF_GROUP = np.searchsorted(_GROUP, range(GROUPS))
_IS_CHANGE = np.isin(_GROUP, (ROUND, LOPSIDED, RING))

_LOSS = capped(3.0)
"""A cell's pull falls beyond three standard deviations."""

_ITERATIONS = 3
"""The number of IRLS iterations in each of a frame's two fits: enough for the groups to settle."""


class Prediction(NamedTuple):
    """The shared model in a frame's cells, each of shape (cells,): IPH, the exosphere, and its round part.

    The `rings` multiply the round part, and the other changes the whole. So a change may be as lopsided as
    the exosphere is, or not at all.
    """

    iph: np.ndarray
    exosphere: np.ndarray
    round_part: np.ndarray


@dataclass
class Nuisance:
    """The nuisance parameters of one frame, and the weights of its cells.

    Attributes
    ----------
    sizes : ndarray, shape (`GROUPS`,)
        The present size of each group.
    glow_size
        The present size of the glow, as a fraction of IPH.
    values : ndarray
        The fitted parameters.
    determined : ndarray, shape (`GROUPS`,)
        How many of each group's parameters the data determine.
    excess_noise
        The scatter of the cells over their stated noise; at least 1.
    residual : ndarray, shape (cells,)
        What is left of the data.
    weights : ndarray, shape (cells,)
        The factor on each cell's inverse variance, for the excess noise and for outliers.
    """

    frame: BinnedFrame
    sizes: np.ndarray
    values: np.ndarray = field(default_factory=lambda: np.zeros(len(_GROUP)))
    determined: np.ndarray = field(default_factory=lambda: np.zeros(GROUPS))
    glow_size: float = 0.0
    excess_noise: float = 1.0

    def __post_init__(self) -> None:
        frame = self.frame
        self.weights, self.residual = np.ones_like(frame.sigma), np.zeros_like(frame.sigma)
        self.changes, self._rings = change_basis(frame.radius, frame.azimuth), ring_basis(frame.radius)
        self._tilts = np.column_stack([np.ones_like(frame.east), frame.east, frame.north])
        self._stray = stray_basis(frame.east, frame.north)
        self._stray_unit = self._mean_iph = 1.0
        self._in_ring = np.zeros(len(_GROUP))

    @property
    def prior(self) -> Prior:
        """The prior of the parameters."""
        return Prior(np.append(self.sizes, self.glow_size)[_GROUP])

    @property
    def power(self) -> np.ndarray:
        """The sum of the squares of each group's parameters."""
        return np.bincount(_GROUP, self.values**2)[:GROUPS]

    @property
    def scale(self) -> float:
        """The factor by which the frame's IPH is brighter than the model's."""
        return 1 + float(self.values[0])

    @property
    def tilt(self) -> np.ndarray:
        """The relative excess of its IPH at the east and the north edge of the field."""
        return self.values[_GROUP == TILT]

    @property
    def stray_light(self) -> np.ndarray:
        """The stray light in each cell, in the unit of the frame."""
        return self._stray @ self.values[_GROUP == STRAY] * self._stray_unit

    @property
    def stray_fraction(self) -> float:
        """The root mean square of the stray light over the cells, as a fraction of IPH."""
        return float(np.sqrt(np.mean(self.stray_light**2))) / self._mean_iph

    @property
    def extra_light(self) -> float:
        """The rms of the stray light and of the residual beyond its noise, as a fraction of IPH."""
        excess = max(float(np.mean(self.residual**2 - self.frame.sigma**2)), 0) ** 0.5
        return float(np.hypot(self.stray_fraction, excess / self._mean_iph))

    @property
    def exosphere_in_ring(self) -> np.ndarray:
        """The derivative by each parameter of the exosphere's mean in `OUTER_RING`, or else in all cells."""
        return self._in_ring * (_IS_CHANGE | (_GROUP == _GLOW))

    def columns(self, model: Prediction) -> np.ndarray:
        """Return the Jacobian, shape (cells, parameters)."""
        iph, exosphere, round_part = model
        self._mean_iph = float(np.abs(iph).mean())
        # A frame that is far too bright may have stray light in proportion to its own light.
        self._stray_unit = max(self._mean_iph, self.frame.sky - float(exosphere.min()))
        iph, exosphere, stray = iph[:, None], exosphere[:, None], self._stray * self._stray_unit
        glow = np.full_like(iph, self._mean_iph)
        columns = np.hstack(
            [self._tilts * iph, self.changes * exosphere, stray, self._rings * round_part[:, None], glow]
        )
        ring = in_outer_ring(self.frame.radius)
        self._in_ring = columns[ring if ring.any() else slice(None)].mean(axis=0)
        return columns

    def update(self, fitted: Estimate, residual: np.ndarray) -> None:
        """Take the parameters that were fitted under `prior`, and reweight the cells by what is left."""
        self.values, self.residual = fitted.mean, residual
        self.determined = np.bincount(_GROUP, determined(fitted.covariance.diagonal(), self.prior))[:GROUPS]
        weights, scale = _LOSS.weigh(residual / self.frame.sigma)
        self.weights, self.excess_noise = weights / scale**2, float(scale)

    def resize(self, typical: np.ndarray) -> None:
        """Re-estimate the size of each group, given the typical ones."""
        self.sizes = evidence_width(typical, self.power, self.determined, _DEGREES_OF_FREEDOM)

    def resize_glow(self, priors: IphPriors) -> None:
        """Set the size of the glow from the fitted change of the exosphere. Only a nadir frame has one."""
        change = abs(self._in_ring * _IS_CHANGE @ self.values) / self._mean_iph
        self.glow_size = priors.glow_of_change * change * self.frame.nadir


def expected_sizes(priors: IphPriors, *, nadir: bool = True, motion: float = 1.0) -> np.ndarray:
    """Find the sizes to expect of a quiet frame, for a sky that moves `motion` times as much as in models.

    Returns
    -------
    ndarray, shape (`GROUPS`,)
    """
    sizes = group_sizes(
        scale=priors.frame_scale,
        tilt=priors.frame_tilt,
        round=priors.frame_exosphere,
        lopsided=priors.frame_lopsided,
        stray=priors.frame_stray_light,
        rings=priors.frame_rings,
    )
    return sizes if nadir else np.hypot(_OFF_NADIR_FACTORS * sizes, motion * _DELAY_SIZES)


def typical_sizes(nuisances: list[Nuisance], expected: np.ndarray) -> np.ndarray:
    """Estimate the typical size of each group from some frames.

    Parameters
    ----------
    expected : ndarray, shape (`GROUPS`,)
        The sizes to keep where the frames do not tell.

    Returns
    -------
    ndarray, shape (`GROUPS`,)
        The pooled estimate, in which a frame counts for less the more its sizes exceed the median.
    """
    if not nuisances:
        return expected
    sizes = np.array([own.sizes for own in nuisances])
    weight = np.minimum(np.median(sizes, axis=0) / sizes, 1) ** 2
    power = (weight * [own.power for own in nuisances]).sum(axis=0)
    count = (weight * [own.determined for own in nuisances]).sum(axis=0)
    return np.minimum(evidence_width(expected, power, count, _DEGREES_OF_FREEDOM), _MAX_GROWTH * expected)


def fit_alone(
    frame: BinnedFrame, model: Prediction, typical: np.ndarray, priors: IphPriors
) -> tuple[Nuisance, NormalEquations]:
    """Fit one frame's nuisance parameters to a model that is held fixed.

    Parameters
    ----------
    model
        In the unit of `frame`.
    typical : ndarray, shape (`GROUPS`,)
        The typical size of each group.

    Returns
    -------
    nuisance : Nuisance
    equations : NormalEquations
        What the cells say of its parameters, without their prior.
    """
    predicted = model.iph + model.exosphere
    residual, sizes = frame.value - predicted, np.maximum(FIRST_SIZES, typical)
    # A frame that is too bright everywhere starts with a scale that can say so, or it would be stray light.
    sizes[SCALE] = max(sizes[SCALE], float(quantile(np.abs(residual / predicted), 0.1)))
    nuisance = Nuisance(frame, sizes)
    groups = [
        Group(np.equal(_GROUP, group), expected=size, weight=_DEGREES_OF_FREEDOM)
        for group, size in enumerate(typical)
    ]
    columns, left = nuisance.columns(model), residual
    for _ in range(2):  # The first fit finds how far the exosphere has changed, and so the size of the glow.
        fit = fit_linear(
            columns,
            residual,
            frame.sigma,
            nuisance.prior,
            loss=_LOSS,
            groups=groups,
            iterations=_ITERATIONS,
            first_residual=left,
        )
        nuisance.values, nuisance.residual, left = fit.mean, fit.residual, fit.residual
        nuisance.sizes = np.asarray(update_prior(fit.prior, fit, groups).sigma)[_FIRST_OF_GROUP]
        nuisance.resize_glow(priors)
    nuisance.excess_noise = float(fit.scale)
    return nuisance, NormalEquations.from_design(columns, residual, frame.sigma * fit.scale, fit.weights)
