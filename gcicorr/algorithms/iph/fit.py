"""Separate the interplanetary sky from Earth's halo, by fitting both to all frames at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from gcicorr.algorithms.iph.blocks import Block
from gcicorr.algorithms.iph.halo import KNOTS, TERMS, halo_basis, solve_halo
from gcicorr.algorithms.iph.spline import SkySpline

_HALO_KNOT_DAYS = 30.0
_FLUX_MEMORY_DAYS = 0.6
"""How long an error of the solar flux lasts, when daily values are interpolated."""

_MOST_ITERATIONS = 12
_FIELD_EDGE = 35.0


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
    halo_at_edge
        The halo's brightness at the edge of WFI's field. Without off-nadir frames it could all be sky.
    """

    def __init__(self, sightings: Sequence[Sighting], spline: SkySpline, *, flux_error: float) -> None:
        self.sightings, self.spline = sightings, spline
        self.knots = spline.surrounded(np.concatenate([seen.block.knots for seen in sightings]))
        days = np.array([seen.day for seen in sightings])
        self._first_day, self._epochs = days.min(), int(np.ptp(days) / _HALO_KNOT_DAYS) + 2
        # The unknowns are the sky's knots, the scales, and the halo's terms. Brightness is over `_level`.
        self._scales = slice(len(self.knots), len(self.knots) + len(sightings))
        self._level = abs(float(np.median([seen.block.sky / seen.ratio for seen in sightings]))) or 1.0
        sky_prior = spline.roughness(self.knots) + 1e-4 * np.eye(len(self.knots))
        self._solve(linalg.block_diag(sky_prior, _scale_prior(sightings, days, flux_error)))
        self.sky = self._unknowns[: len(self.knots)] * self._level

    def model_for(self, block: Block, seen: Sighting) -> np.ndarray:
        """Return the unknowns of a block of some of a sighting's frames, in the unit of its data."""
        sky, halo, blend = self._places(block, seen)
        terms = blend @ self._unknowns[halo].reshape(2, TERMS)
        return np.append(self._unknowns[sky], terms) * (self._level * seen.ratio)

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
        unit = np.diag(self._normal) ** -0.5
        self._normal *= unit
        self._normal *= unit[:, None]
        factor, _ = linalg.cho_factor(self._normal.T, lower=True, overwrite_a=True, check_finite=False)
        sky = slice(len(self.knots))
        lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0][sky, sky]
        del self._normal
        return (np.tril(lower) + np.tril(lower, -1).T) * np.outer(unit[sky], unit[sky])

    def _places(self, block: Block, seen: Sighting) -> tuple[np.ndarray, slice, np.ndarray]:
        """Return the places of a block's knots and of its halo's two epochs, and the epochs' weights."""
        epoch, later = divmod((seen.day - self._first_day) / _HALO_KNOT_DAYS, 1)
        first = self._scales.stop + int(epoch) * TERMS
        return (
            np.searchsorted(self.knots, block.knots),
            slice(first, first + 2 * TERMS),
            np.array([1 - later, later]),
        )

    def _solve(self, prior: np.ndarray) -> None:
        """Gauss-Newton. The first pass holds the scales at 1, which makes the data's part linear."""
        first, halo = slice(len(prior)), slice(len(prior), None)
        self._unknowns = np.zeros(len(prior) + self._epochs * TERMS)
        self._unknowns[self._scales] = 1
        expected = self._unknowns[first].copy()
        brightness = max(seen.block.halo / seen.ratio for seen in self.sightings) / self._level
        profile = np.full(KNOTS, max(brightness, 0.01))
        for iteration in range(_MOST_ITERATIONS):
            normal, gradient = self._linearised()
            normal[first, first] += prior
            gradient[first] -= prior @ (self._unknowns[first] - expected)
            # The halo's prior is not linear, so all else is eliminated first.
            factor = linalg.cholesky(normal[first, first].T, lower=True, check_finite=False)
            solve = partial(linalg.solve_triangular, factor, lower=True, check_finite=False)
            coupling, rest = solve(normal[first, halo]), solve(gradient[first])
            matrix = normal[halo, halo] - coupling.T @ coupling
            vector = gradient[halo] - coupling.T @ rest + matrix @ self._unknowns[halo]
            terms, profile, halo_prior = solve_halo(matrix, vector, profile)
            step = solve(rest - coupling @ (terms - self._unknowns[halo]), trans="T")
            self._unknowns = np.append(self._unknowns[first] + step, terms)
            if iteration and np.abs(step[self._scales]).max() < 1e-3:
                break
        normal[halo, halo] += halo_prior
        self._normal = normal
        at_edge = halo_basis(np.array([_FIELD_EDGE]), np.zeros(1))[0, :KNOTS] @ profile
        self.halo_at_edge = float(at_edge) * self._level

    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the data's normal equations for a step. Only the upper triangle is whole."""
        normal, gradient = np.zeros((len(self._unknowns),) * 2), np.zeros(len(self._unknowns))
        for place, seen in enumerate(self.sightings, start=self._scales.start):
            block, scale, model = seen.block, self._unknowns[place], self.model_for(seen.block, seen)
            (sky, halo, blend), count = self._places(block, seen), len(block.knots)
            factor, pull = scale * self._level * seen.ratio, block.matrix @ model
            matrix, residual = factor**2 * block.matrix, block.vector - scale * pull
            normal[np.ix_(sky, sky)] += matrix[:count, :count]
            normal[sky, halo] += np.kron(blend, matrix[:count, count:])
            normal[halo, halo] += np.kron(np.outer(blend, blend), matrix[count:, count:])
            normal[sky, place], normal[place, halo] = (
                factor * pull[:count],
                factor * np.kron(blend, pull[count:]),
            )
            normal[place, place] = model @ pull
            gradient[sky] += factor * residual[:count]
            gradient[halo] += factor * np.kron(blend, residual[count:])
            gradient[place] = model @ residual
        return normal, gradient


def _scale_prior(sightings: Sequence[Sighting], days: np.ndarray, flux_error: float) -> np.ndarray:
    """Return the inverse covariance of the scales. Frames hours apart share the solar flux's error."""
    shared = np.exp(-0.5 * (np.subtract.outer(days, days) / _FLUX_MEMORY_DAYS) ** 2)
    configurations = np.array([seen.configuration for seen in sightings])
    errors = np.array([seen.ratio_error for seen in sightings])
    calibration = np.outer(errors, errors) * (configurations[:, None] == configurations)
    return np.linalg.inv(flux_error**2 * (0.9 * shared + 0.1 * np.eye(len(days))) + calibration)
