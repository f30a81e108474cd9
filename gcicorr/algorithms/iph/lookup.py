"""From a fixed ecliptic map to a camera's pixels.

`reproject_interp` gives the same, but takes 0.12 s for a WFI frame against 0.006 s, and 0.4 s to import.
"""

from collections.abc import Callable

import numpy as np

from gcicorr.algorithms.common.filters import continue_smoothly, enlarge
from gcicorr.core.errors import InputError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.geometry.skygrid import SkyGrid


def look_up(
    sky: np.ndarray, uncertainty: np.ndarray | None, grid: SkyGrid, camera: Camera, unknown_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate a smooth map to an image.

    The map is sampled about once a cell. Where it is NaN, its neighbours' values are carried on.

    Parameters
    ----------
    sky, uncertainty : ndarray, shape ``grid.shape``
    unknown_error
        The relative error to give where the map states none.

    Returns
    -------
    values, error : ndarray, shape ``camera.shape``
        The map in its own unit, and its relative error.
    """
    block = int(np.clip(np.radians(grid.resolution) / camera.scale, 1, max(min(camera.shape) // 16, 1)))
    # One more block on each side, so that the outermost pixels are interpolated too.
    y, x = ((np.arange(-1, size // block + 2) + 0.5) * block - 0.5 for size in camera.shape)
    lon, lat = to_ecliptic(camera.directions(x, y[:, None]))
    values = grid.sample(sky, lon, lat).astype(np.float32)
    if np.isnan(values).all():
        raise out_of_reach(camera)
    error = (
        np.full(values.shape, np.nan)
        if uncertainty is None
        else grid.sample(uncertainty, lon, lat) / np.abs(values)
    )
    shape = (camera.shape[0] + block, camera.shape[1] + block)
    planes = (continue_smoothly(values), np.nan_to_num(error, nan=unknown_error))
    values, error = (enlarge(plane, block, shape)[block:, block:] for plane in planes)
    return values, error


def out_of_reach(camera: Camera) -> InputError:
    """Describe a field of which the map knows nothing.

    Returns
    -------
    InputError
        For the caller to raise.
    """
    place = "ecliptic longitude {:.1f}, latitude {:.1f}".format(*to_ecliptic(camera.boresight))
    return InputError(f"the IPH map does not reach this field ({place}); give iph_map WFI frames of that sky")


def on_image(function: Callable[[np.ndarray, np.ndarray], np.ndarray], camera: Camera) -> np.ndarray:
    """Evaluate a function of ecliptic longitude and latitude on a coarse grid, and interpolate it linearly.

    Returns
    -------
    ndarray, shape ``camera.shape``
    """
    block = max(min(camera.shape) // 32, 1)
    y, x = ((np.arange(-(-size // block)) + 0.5) * block - 0.5 for size in camera.shape)
    lon, lat = to_ecliptic(camera.directions(x, y[:, None]))
    return enlarge(function(lon.ravel(), lat.ravel()).reshape(lon.shape), block, camera.shape)
