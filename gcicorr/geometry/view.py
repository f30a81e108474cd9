"""Earth as one image sees it."""

import threading
from functools import cached_property

import numpy as np

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import ECLIPTIC_NORTH, separation, unit

EARTH_RADIUS_KM = 6371.0
"""The mean radius, in which the mission states distances."""

_last = threading.local()


class View:
    """A camera at a place.

    A line of sight is described by its tangent point, where it passes closest to Earth's centre.
    The *radius* is that point's distance, in Earth radii. The *azimuth* runs round the line to Earth,
    from dusk (GSE +Y, 0) through ecliptic north (pi/2). Neither depends on distance or roll.

    The three axes are those of GSE for a spacecraft on the Sun-Earth line, with the ecliptic of J2000. They
    are cross products here because importing sunpy's frames takes 0.6 s, as long as two WFI frames do.

    Parameters
    ----------
    position
        The spacecraft's geocentric position on ICRS axes, in km.

    Attributes
    ----------
    distance
        From Earth's centre, in Earth radii.
    nadir, dusk, north
        ICRS unit vectors: towards Earth, and at azimuths 0 and pi/2 across that line.
    """

    def __init__(self, camera: Camera, position: np.ndarray) -> None:
        self.camera = camera
        self.position = np.asarray(position, float)
        self.distance = float(np.linalg.norm(self.position)) / EARTH_RADIUS_KM
        self.nadir = -unit(self.position)
        self.north = unit(ECLIPTIC_NORTH - (ECLIPTIC_NORTH @ self.nadir) * self.nadir)
        self.dusk = np.cross(self.nadir, self.north)

    @classmethod
    def shared(cls, camera: Camera, position: np.ndarray) -> "View":
        """Return a view, reusing the last one if it is the same, so that steps share its maps."""
        last = getattr(_last, "view", None)
        if last is None or not ((position == last.position).all() and camera.same_as(last.camera)):
            # A copy, since the caller may go on to correct its WCS in place.
            _last.view = cls(Camera(camera.wcs.deepcopy(), camera.shape), np.array(position))
        return _last.view

    @cached_property
    def earth_pixel(self) -> tuple[float, float]:
        """The pixel (x, y) of Earth's centre; NaN if Earth is behind the camera."""
        x, y = self.camera.pixels(self.nadir)
        return float(x), float(y)

    @property
    def pixels_per_radius(self) -> float:
        """The number of pixels in one Earth radius."""
        return 1 / (self.distance * self.camera.scale)

    @cached_property
    def whole_radius(self) -> float:
        """The radius of the largest circle about Earth that the image holds whole."""
        return float(min(edge.min() for edge in (self.radius[[0, -1]], self.radius[:, [0, -1]])))

    @cached_property
    def off_nadir(self) -> float:
        """The angle between the image's centre and Earth, in degrees."""
        return float(np.degrees(separation(self.camera.boresight, self.nadir)))

    @property
    def is_nadir(self) -> bool:
        """Whether Earth lies in the central half of the image."""
        (x, y), (rows, cols) = self.earth_pixel, self.camera.shape
        return bool(abs(x - cols / 2) < cols / 4 and abs(y - rows / 2) < rows / 4)

    def polar(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the radius (Earth radii) and azimuth (radians) of ICRS unit vectors (..., 3)."""
        across, up = directions @ self.dusk, directions @ self.north
        sine = np.where(directions @ self.nadir > 0, np.hypot(across, up), 1.0)
        return self.distance * sine, np.arctan2(up, across)

    @cached_property
    def radius(self) -> np.ndarray:
        """The radius of each pixel in Earth radii, (rows, cols). Read-only."""
        across, up = self._plane
        radius = across * across
        radius += up * up
        np.sqrt(radius, out=radius)
        if self.off_nadir > 90:
            radius[:] = self.distance
        radius.flags.writeable = False
        return radius

    @cached_property
    def azimuth(self) -> np.ndarray:
        """The azimuth of each pixel, from -pi to pi, (rows, cols). Read-only."""
        azimuth = self.azimuth_in(np.s_[:, :])
        azimuth.flags.writeable = False
        return azimuth

    def azimuth_in(self, box: tuple[slice, slice]) -> np.ndarray:
        """Return ``azimuth[box]``, without working out the rest of the image."""
        return np.arctan2(self._plane[1][box], self._plane[0][box])

    def cutout(self, radius: float, margin: float = 0.0) -> tuple[slice, slice]:
        """Return the box that holds everything within `radius` of Earth, plus `margin` pixels."""
        (x, y), half = self.earth_pixel, radius * self.pixels_per_radius + margin
        if not np.isfinite(x + y):
            return slice(0, 0), slice(0, 0)
        rows, cols = (
            slice(int(np.clip(centre - half, 0, size)), int(np.clip(centre + half + 2, 0, size)))
            for centre, size in zip((y, x), self.camera.shape, strict=True)
        )
        return rows, cols

    @cached_property
    def _plane(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's radius times the cosine and the sine of its azimuth. Unlike those, they are smooth."""
        across = self.camera.smooth_map(lambda sight: self.distance * sight @ self.dusk)
        return across, self.camera.smooth_map(lambda sight: self.distance * sight @ self.north)
