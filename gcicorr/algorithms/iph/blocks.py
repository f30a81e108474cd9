"""A day's frames as normal equations, so that a year is solved without reading its frames again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.iph.cells import SkyCells
from gcicorr.algorithms.iph.halo import POWER_LAWS, TERMS, halo_basis, halo_brightness
from gcicorr.algorithms.iph.spline import SkySpline

_FLICKER = np.array([0.02, 0.005])
"""How much of each of `POWER_LAWS` may come and go from one frame to the next, over the halo's brightness."""


@dataclass(frozen=True)
class Block:
    r"""Frames of one day and configuration. Their misfit to a model :math:`\theta` of scale :math:`s` is

    .. math:: \chi^2 = c - 2 s \, b^T \theta + s^2 \, \theta^T N \theta,

    where :math:`\theta` holds the sky's values at `knots`, and then the halo's terms. The differences
    between the frames' scales, and the flicker of the halo, are already minimised out.

    Attributes
    ----------
    matrix, vector, constant
        :math:`N`, :math:`b` and :math:`c`.
    cells
        The number of measurements.
    probes
        For each frame, a row whose product with :math:`\theta` is the inverse of the frame's scale.
    sky, halo
        The rough brightness of each.
    """

    knots: np.ndarray
    matrix: np.ndarray
    vector: np.ndarray
    constant: np.ndarray
    cells: np.ndarray
    probes: np.ndarray
    sky: np.ndarray
    halo: np.ndarray

    def misfit(self, model: np.ndarray) -> float:
        """Return the reduced chi-squared of a model, at the scale that suits it best."""
        explained = (self.vector @ model) ** 2 / (model @ self.matrix @ model)
        return float((self.constant - explained) / self.cells)


def make_block(frames: Sequence[SkyCells], spline: SkySpline, *, nadir: bool, flux_error: float) -> Block:
    """Return the normal equations of frames whose brightness is already divided by the solar flux."""
    reaches = [spline.weights(frame.lon, frame.lat) for frame in frames]
    knots = np.unique(np.concatenate([np.unique(indices) for indices, _ in reaches]))
    size = len(knots) + TERMS
    halo = np.mean([halo_brightness(frame.radius, frame.smooth) for frame in frames]) if nadir else 0.0
    # Rows and columns: the model, then the data, then each frame's smooth fit, whose weight is its scale.
    products = np.zeros((size + 1 + len(frames),) * 2)
    probes = []
    for number, (frame, (indices, weights)) in enumerate(zip(frames, reaches, strict=True)):
        sky = np.zeros((len(indices), len(knots)))
        np.put_along_axis(sky, np.searchsorted(knots, indices), weights, axis=1)
        columns = np.column_stack([sky, halo_basis(frame.radius, frame.azimuth), frame.value, frame.smooth])
        columns /= frame.sigma[:, None]
        flicker = np.pad(halo * _FLICKER * POWER_LAWS, ((len(knots), 2), (0, 0)))
        own = _with_freedom(columns.T @ columns, flicker)
        place = np.append(np.arange(size + 1), size + 1 + number)
        products[np.ix_(place, place)] += own
        probes.append(own[-1, :size] / own[-1, size])
    # Only differences between the frames' scales are free here; their common scale is the block's.
    contrasts = np.linalg.svd(np.ones((1, len(frames))))[2][1:].T
    products = _with_freedom(products, np.pad(flux_error * contrasts, ((size + 1, 0), (0, 0))))
    sky_level = np.mean([np.quantile(frame.smooth, 0.25) for frame in frames])
    totals = (products[size, size], sum(len(frame.value) for frame in frames), probes, sky_level, halo)
    return Block(knots, products[:size, :size], products[size, :size], *map(np.asarray, totals))


def _with_freedom(products: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
    """Minimise over added amounts of some mixtures of the columns, each amount within about 1."""
    coupling = products @ mixtures
    inner = mixtures.T @ coupling + np.eye(mixtures.shape[1])
    return products - coupling @ np.linalg.solve(inner, coupling.T)
