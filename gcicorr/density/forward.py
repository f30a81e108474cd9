"""The forward model: the radiance that a density gives on the rays of one view."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.hydrogen import rays
from gcicorr.density.albedo import Albedo
from gcicorr.density.views import View

_SHADOW_NODES = 5
_RAYS_AT_ONCE = 1000  # It bounds the memory that a basis takes at the nodes.


class Samples(NamedTuple):
    """The quadrature nodes of some `rays`. `position` is (rays, nodes, 3), and the rest (rays, nodes).

    `direct` and `scattered` are the Rayleigh that 1 atom/cm3 gives there, in sunlight and in the albedo.
    """

    rays: np.ndarray
    position: np.ndarray
    radius: np.ndarray
    direct: np.ndarray
    scattered: np.ndarray

    @property
    def weight(self) -> np.ndarray:
        """The Rayleigh that 1 atom/cm3 gives in all."""
        return self.direct + self.scattered


class Projector:
    """Integrates along a view's rays, from the spacecraft to far beyond the grid of results.

    Each ray is first taken as sunlit throughout. The part in Earth's shadow is then subtracted, as a mean
    over the ray's footprint, because the shadow's edge is far sharper than a bin.
    """

    def __init__(self, view: View, albedo: Albedo | None = None) -> None:
        self._count = len(view.direction)
        self._lit, self._shadowed = list(_whole_rays(view, albedo)), list(_shadow(view))

    def sum(self, term: Callable[[Samples], np.ndarray]) -> np.ndarray:
        """Add up what `term` gives for each set of samples, (its rays, ...), as (all rays, ...)."""
        total = np.concatenate([term(samples) for samples in self._lit])
        for samples in self._shadowed:
            total[samples.rays] += term(samples)
        return total

    def radiance(self, density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return Rayleigh, (rays,), for a function from GSE positions, (..., 3), to atoms/cm3."""
        return self.sum(lambda samples: np.sum(samples.weight * density(samples.position), axis=1))

    def shadow_loss(self, profile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the Rayleigh that the shadow takes from each ray, for a spherical density."""
        loss = np.zeros(self._count)
        for samples in self._shadowed:
            loss[samples.rays] = -np.sum(samples.direct * profile(samples.radius), axis=1)
        return loss


def _chunks(indices: np.ndarray) -> list[np.ndarray]:
    return [indices[first : first + _RAYS_AT_ONCE] for first in range(0, len(indices), _RAYS_AT_ONCE)]


def _whole_rays(view: View, albedo: Albedo | None) -> Iterator[Samples]:
    for some in _chunks(np.arange(len(view.direction))):
        nodes = rays.quadrature(view.origin[some], view.direction[some])
        isotropic = rays.RAYLEIGH_PER_COLUMN * view.g_factor * nodes.length
        direct = isotropic * rays.phase_function(view.direction[some])[:, None]
        # The albedo comes from a wide cone, over which the phase function is close to its mean of 1.
        scattered = isotropic * (albedo(nodes.position) if albedo else 0)
        yield Samples(some, nodes.position, nodes.radius, direct, scattered)


def _shadow(view: View) -> Iterator[Samples]:
    directions, weights = view.footprint()
    origins = np.broadcast_to(view.origin[:, None], directions.shape)
    start, stop = rays.shadow_span(origins, directions)
    for some in _chunks(np.flatnonzero((stop > start).any(axis=1))):
        origin, direction = origins[some].reshape(-1, 3), directions[some].reshape(-1, 3)
        nodes = rays.quadrature(origin, direction, (start[some].ravel(), stop[some].ravel()), _SHADOW_NODES)
        light = rays.RAYLEIGH_PER_COLUMN * view.g_factor * rays.phase_function(directions[some]) * weights
        direct = -(light.reshape(-1, 1) * nodes.length).reshape(len(some), -1)
        position = nodes.position.reshape(len(some), -1, 3)
        yield Samples(some, position, nodes.radius.reshape(direct.shape), direct, np.zeros_like(direct))
