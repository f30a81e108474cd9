"""Pixels to lines of sight, and back."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from astropy.wcs import WCS, WCSCOMPARE_ANCILLARY
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError
from gcicorr.core.extensions import has_tables
from gcicorr.geometry.frames import to_angles, to_vectors
from gcicorr.geometry.systems import rotation_to_icrs

_NODES = 12
"""Chebyshev nodes on each axis. They give the radius of every WFI pixel to the precision of float32."""


class Camera:
    """The lines of sight of an image. Pixels are zero-based, and directions are ICRS unit vectors."""

    def __init__(self, wcs: WCS | None, shape: tuple[int, ...]) -> None:
        if not isinstance(wcs, WCS) or not wcs.has_celestial:
            raise InputError("the image has no celestial WCS")
        self.wcs = wcs if wcs.naxis == 2 else wcs.celestial
        self.shape = (shape[0], shape[1])
        self._to_icrs = rotation_to_icrs(self.wcs)

    def same_as(self, other: "Camera") -> bool:
        """Say whether another camera has this shape and this WCS."""
        if self.wcs.has_distortion or other.wcs.has_distortion:
            return self.shape == other.shape and np.array_equal(self.nodes, other.nodes)
        return (
            self.shape == other.shape
            and bool(self.wcs.wcs.compare(other.wcs.wcs, WCSCOMPARE_ANCILLARY))
            and np.array_equal(self._to_icrs, other._to_icrs)
        )

    def directions(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return the lines of sight (..., 3) of pixels whose x and y broadcast to (...)."""
        world = self.wcs.all_pix2world(*np.broadcast_arrays(x, y), 0)
        return to_vectors(world[self.wcs.wcs.lng], world[self.wcs.wcs.lat]) @ self._to_icrs

    def pixels(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixels (x, y) that look along `directions` (..., 3); NaN behind the camera."""
        angles = to_angles(directions @ self._to_icrs.T)
        world = angles if self.wcs.wcs.lng == 0 else angles[::-1]
        with np.errstate(invalid="ignore"):
            x, y = self.wcs.all_world2pix(*world, 0, quiet=True)
        ahead = directions @ self.boresight > 0
        return np.where(ahead, x, np.nan), np.where(ahead, y, np.nan)

    @cached_property
    def boresight(self) -> np.ndarray:
        """The line of sight of the image's centre."""
        return self.directions((self.shape[1] - 1) / 2, (self.shape[0] - 1) / 2)

    @cached_property
    def field_radius(self) -> float:
        """The angle from the image's centre to its farthest corner, in radians."""
        rows, cols = self.shape
        corners = self.directions([[-0.5, cols - 0.5]], [[-0.5], [rows - 0.5]])
        return float(np.arccos(min((corners @ self.boresight).min(), 1.0)))

    @cached_property
    def solid_angle(self) -> float:
        """The solid angle of the pixel on the optical axis, in steradians."""
        return float(abs(np.linalg.det(np.radians(self.wcs.pixel_scale_matrix))))

    @property
    def scale(self) -> float:
        """The side of the pixel on the optical axis, in radians."""
        return self.solid_angle**0.5

    @cached_property
    def nodes(self) -> np.ndarray:
        """The lines of sight of a coarse grid, from which `smooth_map` interpolates."""
        y, x = ((chebyshev.chebpts1(_NODES) + 1) * n / 2 - 0.5 for n in self.shape)
        return self.directions(x[None, :], y[:, None])

    def smooth_map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Evaluate a smooth function of direction for every pixel, by Chebyshev interpolation.

        Parameters
        ----------
        function
            Takes lines of sight (..., 3) to values (...).

        Returns
        -------
        numpy.ndarray
            Its values as float32, (rows, cols).
        """
        if has_tables(self.wcs):  # A look-up table need not be smooth.
            return function(self.directions(*np.indices(self.shape)[::-1])).astype(np.float32)
        rows, cols = (_interpolator(n) for n in self.shape)
        return (rows @ function(self.nodes)).astype(np.float32) @ cols.T.astype(np.float32)


@lru_cache(maxsize=8)
def _interpolator(size: int) -> np.ndarray:
    """Return the matrix that takes values at Chebyshev nodes to values at each of `size` pixels."""
    at_pixels = chebyshev.chebvander((np.arange(size) + 0.5) * 2 / size - 1, _NODES - 1)
    return at_pixels @ np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
