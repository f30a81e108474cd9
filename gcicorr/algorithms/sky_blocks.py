"""A day's frames as normal equations, so that a year is solved without reading its frames again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.halo import FLICKERING, SPREAD, halo_basis, halo_brightness
from gcicorr.algorithms.sky_cells import SkyCells
from gcicorr.algorithms.sky_spline import SkySpline

_FLICKER = 0.02
"""The share by which the halo may differ from one frame to the next, relative to the sky."""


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
    size = len(knots) + len(SPREAD)
    halo = np.mean([halo_brightness(frame.radius, frame.smooth) for frame in frames]) if nadir else 0.0
    # Rows and columns: the model, then the data, then each frame's smooth fit, whose weight is its scale.
    products = np.zeros((size + 1 + len(frames),) * 2)
    probes = []
    for number, (frame, (indices, weights)) in enumerate(zip(frames, reaches, strict=True)):
        sky = np.zeros((len(indices), len(knots)))
        np.put_along_axis(sky, np.searchsorted(knots, indices), weights, axis=1)
        columns = np.column_stack([sky, halo_basis(frame.radius, frame.azimuth), frame.value, frame.smooth])
        columns /= frame.sigma[:, None]
        own = _with_freedom(
            columns.T @ columns, len(knots) + np.array(FLICKERING), _FLICKER * halo * SPREAD[FLICKERING]
        )
        place = np.append(np.arange(size + 1), size + 1 + number)
        products[np.ix_(place, place)] += own
        probes.append(own[-1, :size] / own[-1, size])
    products = _with_differing_scales(products, size + 1, flux_error)
    sky_level = np.mean([np.quantile(frame.smooth, 0.25) for frame in frames])
    totals = (products[size, size], sum(len(frame.value) for frame in frames), probes, sky_level, halo)
    return Block(knots, products[:size, :size], products[size, :size], *map(np.asarray, totals))


def _with_freedom(products: np.ndarray, index: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Let this frame have its own amounts of some columns, each within `spread`."""
    coupling = products[:, index] * spread
    inner = coupling[index] * spread[:, None] + np.eye(len(index))
    return products - coupling @ np.linalg.solve(inner, coupling.T)


def _with_differing_scales(products: np.ndarray, first: int, spread: float) -> np.ndarray:
    """Minimise over the weights of the last columns, which add up to zero, and drop those columns."""
    count = len(products) - first
    contrasts = np.linalg.svd(np.ones((1, count)))[2][1:].T * spread
    coupling = products[:first, first:] @ contrasts
    inner = contrasts.T @ products[first:, first:] @ contrasts + np.eye(count - 1)
    return products[:first, :first] - coupling @ np.linalg.solve(inner, coupling.T)
