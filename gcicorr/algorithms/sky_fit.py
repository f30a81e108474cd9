"""Separate the interplanetary sky from Earth's halo, by fitting both to all frames at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from gcicorr.algorithms.halo import SPREAD
from gcicorr.algorithms.sky_blocks import Block
from gcicorr.algorithms.sky_spline import SkySpline

_HALO_KNOT_DAYS = 30.0
_HALO_DRIFT = 0.03
"""How much the halo's terms may change between knots in time, relative to their own size."""

_FLUX_MEMORY_DAYS = 0.6
"""How long an error of the solar flux lasts, when daily values are interpolated."""

_MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Sighting:
    """A block of frames, with when and how they were taken.

    Attributes
    ----------
    day
        Their mean time, in days.
    ratio, ratio_error
        The responsivity of their configuration over that of the map, and its relative error.
    """

    block: Block
    day: float
    configuration: str
    ratio: float
    ratio_error: float


class SkyFit:
    r"""The sky :math:`S` and the halo :math:`H` that best explain each frame :math:`f`:

    .. math:: y_f = s_f \, [S(\lambda, \beta) + H(r, \phi, t_f)].

    The sky is fixed in the ecliptic frame and the halo moves with Earth, which tells their shapes apart.
    Their levels are told apart by the halo's falling to zero, which off-nadir frames show. The scales
    :math:`s_f` are near 1, within the errors of the solar flux and of cross-calibration.

    Attributes
    ----------
    knots, sky
        The knots of the spline that the data reach, and the sky's value at each.
    """

    def __init__(self, sightings: Sequence[Sighting], spline: SkySpline, *, flux_error: float) -> None:
        self.sightings, self.spline = sightings, spline
        self.knots = spline.surrounded(np.concatenate([seen.block.knots for seen in sightings]))
        days = np.array([seen.day for seen in sightings])
        self._first_day = days.min()
        self._epochs = int(np.ptp(days) / _HALO_KNOT_DAYS) + 2
        self._size = len(self.knots) + self._epochs * len(SPREAD)
        self._level = abs(float(np.median([seen.block.sky / seen.ratio for seen in sightings]))) or 1.0
        self._maps = [self._map(seen.block, seen.day) for seen in sightings]
        self._solve(self._model_prior(), _scale_prior(sightings, days, flux_error))
        self.sky = self._model[: len(self.knots)] * self._level

    def model_for(self, block: Block, seen: Sighting) -> np.ndarray:
        """Return the unknowns of a block of some of a sighting's frames, in the unit of its data."""
        index, spread = self._map(block, seen.day)
        return spread @ self._model[index] * (self._level * seen.ratio)

    def frame_scales(self, seen: Sighting) -> np.ndarray:
        """Return the scale of each frame of a sighting."""
        return 1 / (seen.block.probes @ self.model_for(seen.block, seen))

    def sky_error(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return the 1-sigma error of the sky in some directions; NaN where the fit does not reach."""
        knots, weights = self.spline.weights(lon, lat)
        place = np.full(np.prod(self.spline.shape), -1)
        place[self.knots] = np.arange(len(self.knots))
        reached = (place[knots] >= 0).all(axis=1)
        index, weights = place[knots[reached]], weights[reached]
        variance = np.full(len(lon), np.nan)
        local = self._covariance[index[:, :, None], index[:, None, :]]
        variance[reached] = np.einsum("ni,nij,nj->n", weights, local, weights)
        return np.sqrt(variance) * self._level

    @cached_property
    def _covariance(self) -> np.ndarray:
        upper, _ = linalg.lapack.dpotri(self._factor[0], lower=False)
        return np.triu(upper) + np.triu(upper, 1).T

    def _map(self, block: Block, day: float) -> tuple[np.ndarray, np.ndarray]:
        """Return which of all unknowns a block depends on, and the matrix that gives its own from them."""
        epoch, later = divmod((day - self._first_day) / _HALO_KNOT_DAYS, 1)
        halo = len(self.knots) + int(epoch) * len(SPREAD) + np.arange(2 * len(SPREAD))
        spread = linalg.block_diag(np.eye(len(block.knots)), np.kron([1 - later, later], np.eye(len(SPREAD))))
        return np.append(np.searchsorted(self.knots, block.knots), halo), spread

    def _model_prior(self) -> np.ndarray:
        """Return the inverse covariance of the unknowns: a smooth sky, and a halo that changes slowly."""
        halo = max(seen.block.halo / seen.ratio for seen in self.sightings) / self._level
        steps = np.diff(np.eye(self._epochs), axis=0)
        in_time = np.eye(self._epochs) / self._epochs + steps.T @ steps / _HALO_DRIFT**2
        sky = self.spline.roughness(self.knots) + 1e-4 * np.eye(len(self.knots))
        return linalg.block_diag(sky, np.kron(in_time, np.diag((max(halo, 0.02) * SPREAD) ** -2)))

    def _solve(self, model_prior: np.ndarray, scale_prior: np.ndarray) -> None:
        """Gauss-Newton. The first pass holds the scales at 1, which makes the problem linear."""
        size, count = self._size, len(self.sightings)
        equations = [
            (
                index,
                spread.T @ seen.block.matrix @ spread * (self._level * seen.ratio) ** 2,
                spread.T @ seen.block.vector * self._level * seen.ratio,
            )
            for seen, (index, spread) in zip(self.sightings, self._maps, strict=True)
        ]
        model, scales = np.zeros(size), np.ones(count)
        for iteration in range(_MOST_ITERATIONS):
            normal = linalg.block_diag(model_prior, scale_prior)
            gradient = -np.append(model_prior @ model, scale_prior @ (scales - 1))
            for place, (index, matrix, vector) in enumerate(equations, start=size):
                scale, pull = scales[place - size], matrix @ model[index]
                normal[np.ix_(index, index)] += scale**2 * matrix
                normal[index, place] = normal[place, index] = scale * pull
                normal[place, place] += model[index] @ pull
                gradient[index] += scale * (vector - scale * pull)
                gradient[place] += model[index] @ (vector - scale * pull)
            self._factor = linalg.cho_factor(normal.T, overwrite_a=True, check_finite=False)
            step = linalg.cho_solve(self._factor, gradient, check_finite=False)
            model, scales = model + step[:size], scales + step[size:]
            if iteration and np.abs(step[size:]).max() < 1e-3:
                break
        self._model = model


def _scale_prior(sightings: Sequence[Sighting], days: np.ndarray, flux_error: float) -> np.ndarray:
    """Return the inverse covariance of the scales. Frames hours apart share the solar flux's error."""
    shared = np.exp(-0.5 * (np.subtract.outer(days, days) / _FLUX_MEMORY_DAYS) ** 2)
    configurations = np.array([seen.configuration for seen in sightings])
    errors = np.array([seen.ratio_error for seen in sightings])
    calibration = np.outer(errors, errors) * (configurations[:, None] == configurations)
    return np.linalg.inv(flux_error**2 * (0.9 * shared + 0.1 * np.eye(len(days))) + calibration)
