"""From the ecliptic map to a camera's pixels."""

import numpy as np

from gcicorr.algorithms.common.filters import continue_smoothly, enlarge
from gcicorr.core.errors import InputError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.geometry.skygrid import SkyGrid

_UNKNOWN_ERROR = 0.3
"""The relative error given to sky that the map does not hold, or states no error for."""


def look_up(
    sky: np.ndarray, uncertainty: np.ndarray | None, grid: SkyGrid, camera: Camera
) -> tuple[np.ndarray, np.ndarray]:
    """Return a smooth map's value in each pixel, and its relative error.

    The map is sampled about once a cell. Where it is NaN, its neighbours' values are carried on.
    """
    block = int(np.clip(np.radians(grid.resolution) / camera.scale, 1, max(min(camera.shape) // 16, 1)))
    # One more block on each side, so that the outermost pixels are interpolated too.
    y, x = ((np.arange(-1, size // block + 2) + 0.5) * block - 0.5 for size in camera.shape)
    lon, lat = to_ecliptic(camera.directions(x, y[:, None]))
    values = grid.sample(sky, lon, lat).astype(np.float32)
    if np.isnan(values).all():
        place = "ecliptic longitude {:.1f}, latitude {:.1f}".format(*to_ecliptic(camera.boresight))
        raise InputError(
            f"the IPH map does not reach this field ({place}); give iph_map WFI frames of that sky"
        )
    error = (
        np.full(values.shape, np.nan)
        if uncertainty is None
        else grid.sample(uncertainty, lon, lat) / np.abs(values)
    )
    shape = (camera.shape[0] + block, camera.shape[1] + block)
    planes = (continue_smoothly(values), np.nan_to_num(error, nan=_UNKNOWN_ERROR))
    values, error = (enlarge(plane, block, shape)[block:, block:] for plane in planes)
    return values, error
