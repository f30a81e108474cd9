"""Each frame's nuisance parameters: the ways in which it may differ from the model that all frames share.

There are five groups. The *size* of a group is the standard deviation of its prior, as a share of the
brightness.

========  ==================================================================
scale     A factor on the frame's IPH.
tilt      A slope of its IPH, east and north.
round     A change of its exosphere that depends on radius alone: a storm.
lopsided  A change of its exosphere that depends on azimuth too.
stray     Stray light, a polynomial over the field.
========  ==================================================================

Sizes are re-estimated from the fit by `evidence_width`, which makes each prior a Student's t: a frame that
needs large parameters gets a wide prior, and then hardly pulls on the rest. That is the fit's robust loss.
"""

from dataclasses import dataclass, field

import numpy as np

from gcicorr.algorithms.common.evidence import evidence_width
from gcicorr.algorithms.iph.visits import Visit
from gcicorr.algorithms.scene.exosphere import CHANGES, ROUND_CHANGES, change_basis
from gcicorr.algorithms.scene.stray_light import STRAY_TERMS, stray_basis

SCALE, TILT, ROUND, LOPSIDED, STRAY = range(5)
"""The place of each group in an array of sizes."""


def group_sizes(
    *, scale: float, tilt: float, round: float = 0.0, lopsided: float = 0.0, stray: float = 0.0
) -> np.ndarray:
    """Return the sizes of the five groups as an array, shape (5,)."""
    return np.array([scale, tilt, round, lopsided, stray])


_NADIR_SIZES = group_sizes(scale=0.001, tilt=0.0005, round=0.01, lopsided=0.005, stray=0.0003)
"""The sizes to expect until the data tell: those of a quiet day in simulated campaigns."""

_OFF_NADIR_SIZES = group_sizes(scale=0.001, tilt=0.0003, round=0.03, lopsided=0.03, stray=0.0005)
"""The same off nadir, where the exosphere is seen far out and from one side, and so is known less well."""

_DELAY_SIZES = group_sizes(scale=0.002, tilt=0.0008)
"""What the delay adds off nadir: that gas sees another side of the Sun, which is modelled only roughly."""

FIRST_SIZES = group_sizes(scale=0.003, tilt=0.002, round=0.2, lopsided=0.03, stray=0.01)
"""The sizes that a fit starts from. Any frame may hold a storm or stray light, so none can mislead it."""

_DEGREES_OF_FREEDOM = 4.0
"""Those of the Student's t. Four is the usual choice for robust regression."""

_MOST_GROWTH = 10.0
"""The most by which the typical sizes may exceed the expected ones, so that spoiled frames never set them."""

_GROUP = np.repeat(range(5), [1, 2, ROUND_CHANGES, CHANGES - ROUND_CHANGES, STRAY_TERMS])
"""The group of each parameter."""

_MAD_TO_SIGMA = 1.4826
"""A Gaussian's sigma over its median absolute value. Unlike `mad_std`, a common offset counts as misfit."""

_OUTLYING_CELL = 3.0
"""The misfit, in standard deviations, beyond which a cell's pull falls."""

_SKY_QUANTILE = 0.1
"""The quantile of a frame's cells that stands for its background, with hardly any exosphere."""


@dataclass
class Nuisance:
    """The nuisance parameters of one visit, and the weights of its cells.

    Attributes
    ----------
    sizes : ndarray, shape (5,)
        The present size of each group.
    values : ndarray
        The fitted parameters.
    determined : ndarray, shape (5,)
        How many of each group's parameters the data determine.
    excess_noise
        The scatter of the cells over their stated noise; at least 1.
    weights : ndarray, shape (cells,)
        The inverse of each cell's error, lowered for outliers.
    """

    visit: Visit
    sizes: np.ndarray
    values: np.ndarray = field(default_factory=lambda: np.zeros(len(_GROUP)))
    determined: np.ndarray = field(default_factory=lambda: np.zeros(5))
    excess_noise: float = 1.0

    def __post_init__(self) -> None:
        visit = self.visit
        self.weights = 1 / visit.sigma
        self.changes = change_basis(visit.radius, visit.azimuth)
        self._tilts = np.column_stack([np.ones_like(visit.east), visit.east, visit.north])
        self._stray = stray_basis(visit.east, visit.north)
        self._faintest = float(np.quantile(visit.value, _SKY_QUANTILE))
        self._stray_unit = 1.0

    @property
    def prior_precision(self) -> np.ndarray:
        """The inverse covariance of the parameters' prior."""
        return np.diag(self.sizes[_GROUP] ** -2)

    @property
    def power(self) -> np.ndarray:
        """The sum of the squares of each group's parameters."""
        return np.bincount(_GROUP, self.values**2)

    @property
    def scale(self) -> float:
        """The factor by which the visit's IPH is brighter than the model's."""
        return 1 + float(self.values[0])

    @property
    def tilt(self) -> np.ndarray:
        """The relative excess of its IPH at the east and the north edge of the field."""
        return self.values[_GROUP == TILT]

    @property
    def stray_rms(self) -> float:
        """The root mean square of the stray light over the cells, in the unit of the visit."""
        return float(np.sqrt(np.mean((self._stray @ self.values[_GROUP == STRAY]) ** 2))) * self._stray_unit

    @property
    def is_exosphere(self) -> np.ndarray:
        """Whether each parameter belongs to the exosphere."""
        return np.isin(_GROUP, (ROUND, LOPSIDED))

    def columns(self, iph: np.ndarray, exosphere: np.ndarray) -> np.ndarray:
        """Return the Jacobian, shape (cells, parameters), given the model's two parts, shape (cells,)."""
        # A frame that is far too bright may have stray light in proportion to its own light.
        self._stray_unit = max(float(np.abs(iph).mean()), self._faintest - float(exosphere.min()))
        return np.hstack(
            [self._tilts * iph[:, None], self.changes * exosphere[:, None], self._stray * self._stray_unit]
        )

    def update(self, values: np.ndarray, variances: np.ndarray, residual: np.ndarray) -> None:
        """Take fitted parameters with their posterior variances, and reweight the cells by what is left."""
        self.values = values
        self.determined = np.bincount(_GROUP, np.clip(1 - variances / self.sizes[_GROUP] ** 2, 0, 1))
        misfit = np.abs(residual) / self.visit.sigma
        self.excess_noise = max(_MAD_TO_SIGMA * float(np.median(misfit)), 1.0)
        outlying = np.maximum(misfit / (_OUTLYING_CELL * self.excess_noise), 1)
        self.weights = 1 / (self.visit.sigma * self.excess_noise * outlying)

    def resize(self, typical: np.ndarray) -> None:
        """Re-estimate the size of each group, given the typical ones."""
        self.sizes = evidence_width(typical, self.power, self.determined, _DEGREES_OF_FREEDOM)


def expected_sizes(*, nadir: bool, motion: float) -> np.ndarray:
    """Return the sizes to expect, shape (5,), for a sky that moves `motion` times as much as in models."""
    return _NADIR_SIZES if nadir else np.hypot(_OFF_NADIR_SIZES, motion * _DELAY_SIZES)


def typical_sizes(nuisances: list[Nuisance], expected: np.ndarray) -> np.ndarray:
    """Estimate the typical size of each group from some visits.

    Parameters
    ----------
    expected : ndarray, shape (5,)
        The sizes to keep where the visits do not tell.

    Returns
    -------
    ndarray, shape (5,)
        The pooled estimate, in which a visit counts for less the more its sizes exceed the median.
    """
    if not nuisances:
        return expected
    sizes = np.array([own.sizes for own in nuisances])
    weight = np.minimum(np.median(sizes, axis=0) / sizes, 1) ** 2
    power = (weight * [own.power for own in nuisances]).sum(axis=0)
    determined = (weight * [own.determined for own in nuisances]).sum(axis=0)
    pooled = evidence_width(expected, power, determined, _DEGREES_OF_FREEDOM)
    return np.minimum(pooled, _MOST_GROWTH * expected)


def fit_alone(
    visit: Visit, iph: np.ndarray, exosphere: np.ndarray, typical: np.ndarray, *, rounds: int = 5
) -> tuple[Nuisance, np.ndarray]:
    """Fit one frame's nuisance parameters to a model that is held fixed.

    Parameters
    ----------
    iph, exosphere : ndarray, shape (cells,)
        The model, in the unit of `visit`.
    typical : ndarray, shape (5,)
        The typical size of each group.
    rounds
        The rounds of iteratively reweighted least squares.

    Returns
    -------
    nuisance : Nuisance
    covariance : ndarray, shape (parameters, parameters)
        That of its `values`.
    """
    nuisance = Nuisance(visit, np.maximum(FIRST_SIZES, typical))
    columns, residual = nuisance.columns(iph, exosphere), visit.value - iph - exosphere
    nuisance.update(nuisance.values, nuisance.sizes[_GROUP] ** 2, residual)
    for _ in range(rounds):
        weighted = columns.T * nuisance.weights**2
        covariance = np.linalg.inv(weighted @ columns + nuisance.prior_precision)
        values = covariance @ (weighted @ residual)
        nuisance.update(values, np.diag(covariance), residual - columns @ values)
        nuisance.resize(typical)
    return nuisance, covariance
