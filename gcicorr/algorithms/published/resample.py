"""Resample between a camera's pixels and the ecliptic map, through reproject."""

import numpy as np
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseWCSWrapper, HighLevelWCSWrapper

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import from_ecliptic, to_ecliptic


def blocks_to_map(planes: np.ndarray, camera: Camera, block: int, wcs: WCS, shape: tuple) -> np.ndarray:
    """Return planes of square blocks of pixels on a cut-out of the map, (planes, *shape); 0 off the image."""
    return _interpolate(planes, _EclipticBlocks(camera, block, wcs), wcs, shape)


def map_to_blocks(planes: np.ndarray, camera: Camera, block: int, wcs: WCS, shape: tuple) -> np.ndarray:
    """Return planes of a cut-out of the map at the centres of square blocks of pixels, (planes, *shape)."""
    return _interpolate(planes, wcs, _EclipticBlocks(camera, block, wcs), shape)


def block_centres(index: np.ndarray, block: int) -> np.ndarray:
    """Return the zero-based pixel coordinates of the centres of the blocks with these indices."""
    return (index + 0.5) * block - 0.5


class _EclipticBlocks(BaseWCSWrapper):
    """A camera's blocks, in the world coordinates of the map.

    astropy takes an ELON/ELAT WCS for an equatorial one, so it must not be left to convert between the two.
    This WCS borrows the map's labels, and converts by itself.
    """

    def __init__(self, camera: Camera, block: int, map_wcs: WCS) -> None:
        super().__init__(map_wcs)
        self.camera, self.block = camera, block

    def pixel_to_world_values(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return to_ecliptic(self.camera.directions(block_centres(x, self.block), block_centres(y, self.block)))

    def world_to_pixel_values(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.camera.pixels(from_ecliptic(lon, lat))
        return (x + 0.5) / self.block - 0.5, (y + 0.5) / self.block - 0.5


def _interpolate(planes: np.ndarray, source: WCS, target: WCS, shape: tuple) -> np.ndarray:
    from reproject import reproject_interp

    result = reproject_interp(
        (planes, HighLevelWCSWrapper(source)),
        HighLevelWCSWrapper(target),
        shape_out=(len(planes), *shape),
        roundtrip_coords=False,
        return_footprint=False,
    )
    return np.nan_to_num(result)
