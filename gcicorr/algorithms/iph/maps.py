"""Maps on the ecliptic grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.common.filters import enlarge
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import depth
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.priors.iph import IphPriors

_DRAWING_STEP = 1.0
"""The spacing, in degrees, at which the models are evaluated. Interpolating from it errs by under 0.01%."""


def draw_maps(
    models: Sequence[SkyModel],
    grid: SkyGrid,
    day: float,
    priors: IphPriors,
    sun: SolarHistory | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the sky of one date. Each part comes from the model nearest in time that reaches it.

    Parameters
    ----------
    day
        Days since 1970.
    sun
        With it, the map holds the delayed and damped sunlight of that date. Without, the Sun is steady.

    Returns
    -------
    sky, uncertainty : ndarray, shape ``grid.shape``
        In DN/s/sr of WFI/LyaN, over the day's solar flux. NaN far from any data.
    """
    largest = max(round(_DRAWING_STEP / grid.resolution), 1)
    block = max(size for size in range(1, largest + 1) if grid.shape[0] % size == 0)
    coarse = SkyGrid(180 / (grid.shape[0] // block))
    lon, lat = np.meshgrid(coarse.lon, coarse.lat)
    sky, error = np.full((2, *coarse.shape), np.nan)
    for model in sorted(models, key=lambda model: -depth(model, day)):
        new = np.isnan(sky) & model.reaches_latitude(lat)
        new[new] = model.reaches(lon[new], lat[new])
        sky[new] = model.steady_iph(lon[new], lat[new], day)
        error[new] = model.iph_error(lon[new], lat[new], day, priors)
        if sun:
            sky[new] *= model.illumination(lon[new], day, sun) / sun.at(day)
    return _enlarged(sky, block), _enlarged(error * np.abs(sky), block)


def add_cells(cells: Sequence[np.ndarray], values: Sequence[ArrayLike]) -> dict[str, np.ndarray]:
    """Add up several frames' values, each given at flat indices of a map.

    Returns
    -------
    dict
        The ``cells`` that any frame has, and their ``totals``.
    """
    merged, place = np.unique(np.concatenate(cells), return_inverse=True)
    weights = np.concatenate(
        [np.broadcast_to(value, own.shape) for own, value in zip(cells, values, strict=True)]
    )
    return {"cells": merged, "totals": np.bincount(place, weights, len(merged))}


def _enlarged(plane: np.ndarray, block: int) -> np.ndarray:
    """Interpolate a map to cells `block` times smaller, across longitude 0 too."""
    if block == 1:
        return plane.astype(np.float32)
    wrapped = np.pad(plane, ((0, 0), (1, 1)), mode="wrap")
    return enlarge(wrapped, block, (len(plane) * block, wrapped.shape[1] * block))[:, block:-block]
