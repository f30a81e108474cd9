"""Maps on the ecliptic grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.iph.fit import SkyFit
from gcicorr.geometry.skygrid import SkyGrid

_ERROR_STEP = 1.0
"""The spacing, in degrees, at which the sky's error is worked out."""


def draw_maps(fit: SkyFit, grid: SkyGrid, *, pinned: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted sky and its 1-sigma error. Both are NaN far from any data.

    Unless off-nadir frames have `pinned` the level, the fit's own error rests on the prior alone, and the
    halo at the field's edge is added to it.
    """
    sky = fit.spline.evaluate(fit.knots, fit.sky, grid.lon, grid.lat)
    coarse = SkyGrid(_ERROR_STEP)
    rows, cols = (
        np.minimum(axis / _ERROR_STEP, size - 1).astype(int)
        for axis, size in zip((grid.lat + 90, grid.lon), coarse.shape, strict=True)
    )
    reached = np.isfinite(fit.spline.evaluate(fit.knots, fit.sky, coarse.lon, coarse.lat))
    lon, lat = (axis[reached] for axis in np.meshgrid(coarse.lon, coarse.lat))
    error = np.full(coarse.shape, np.nan, np.float32)
    error[reached] = np.hypot(fit.sky_error(lon, lat), 0 if pinned else fit.halo_at_edge)
    uncertainty = error[np.ix_(rows, cols)]
    gaps = np.isnan(sky) | np.isnan(uncertainty)
    sky[gaps] = uncertainty[gaps] = np.nan
    return sky, uncertainty


def mean_relative_error(sky: np.ndarray, uncertainty: np.ndarray, seconds: np.ndarray) -> float:
    """Return the error of a map over its value, weighted by measurement time."""
    measured = (seconds > 0) & np.isfinite(sky)
    return float(uncertainty[measured] @ seconds[measured] / (np.abs(sky[measured]) @ seconds[measured]))


def add_cells(cells: Sequence[np.ndarray], values: Sequence[ArrayLike]) -> dict[str, np.ndarray]:
    """Add up several frames' values, each given at flat indices of a map. Return ``cells`` and ``totals``."""
    merged, place = np.unique(np.concatenate(cells), return_inverse=True)
    weights = np.concatenate(
        [np.broadcast_to(value, own.shape) for own, value in zip(cells, values, strict=True)]
    )
    return {"cells": merged, "totals": np.bincount(place, weights, len(merged))}
