"""A pinhole camera turned towards a target, and the lines of sight of its pixels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from astropy.wcs import WCS
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from gcicorr.geometry.frames import ECLIPTIC_NORTH, from_ecliptic, to_angles, unit
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.simulate.instrument import Instrument

_SPLINE_NODES = 9


def north_of(direction: np.ndarray) -> np.ndarray:
    """Return the way to ecliptic north across a line of sight; at a pole, the way to longitude 0."""
    north = ECLIPTIC_NORTH - (ECLIPTIC_NORTH @ direction) * direction
    return unit(north) if north @ north > 1e-16 else from_ecliptic(0, 0)


class Pointing:
    """A camera with `target` on pixel (N/2, N/2), and ecliptic north `roll` degrees from the way to row 0.

    A pointing `error` (x, y) moves the target by that many pixels.
    """

    def __init__(
        self, instrument: Instrument, target: np.ndarray, roll: float, error: tuple[float, float] = (0, 0)
    ) -> None:
        self.instrument = instrument
        down = -north_of(target)
        upright = np.column_stack([np.cross(down, target), down, target])
        ray = unit(np.append(instrument.size // 2 - instrument.axis + error, instrument.focal_length))
        sideways = np.cross(ray, [0, 0, 1])
        register = Rotation.from_rotvec(sideways / np.sinc(np.arccos(ray[2]) / np.pi))
        self.axes = upright @ (Rotation.from_euler("z", roll, degrees=True) * register).as_matrix()

    def pixels(self, directions: np.ndarray) -> np.ndarray:
        """Return the pixels (x, y) of vectors; NaN behind the camera."""
        local = directions @ self.axes
        depth = np.where(local[..., 2:] > 0, local[..., 2:], np.nan)
        return self.instrument.axis + self.instrument.focal_length * local[..., :2] / depth

    def direction(self, x: float, y: float) -> np.ndarray:
        """Return the line of sight of one pixel."""
        return unit(self.axes @ np.append([x, y] - self.instrument.axis, self.instrument.focal_length))

    def wcs(self) -> WCS:
        """Return the same camera as a gnomonic WCS."""
        boresight = self.axes[:, 2]
        east = unit(np.cross([0, 0, 1], boresight))
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cunit, wcs.wcs.radesys = ["RA---TAN", "DEC--TAN"], ["deg", "deg"], "ICRS"
        wcs.wcs.crpix = self.instrument.axis + 1
        wcs.wcs.crval = to_angles(boresight)
        wcs.wcs.cdelt = [np.degrees(1 / self.instrument.focal_length)] * 2
        wcs.wcs.pc = np.array([east, np.cross(boresight, east)]) @ self.axes[:, :2]
        wcs.wcs.set()
        return wcs


class Vantage:
    """Earth from the spacecraft. Azimuth runs from `dusk` through `north`, across the line to Earth."""

    def __init__(self, position: np.ndarray, sun: np.ndarray) -> None:
        self.position = position
        self.distance = float(np.linalg.norm(position)) / EARTH_RADIUS_KM
        self.nadir = -unit(position)
        self.north = north_of(self.nadir)
        self.dusk = np.cross(self.nadir, self.north)
        self.sun = unit(sun)


class Rays:
    """The lines of sight through a square grid of pixel coordinates. Maps are float32."""

    def __init__(self, pointing: Pointing, vantage: Vantage, x: np.ndarray, y: np.ndarray) -> None:
        instrument = pointing.instrument
        self.vantage, self._axes = vantage, pointing.axes
        self._x = (x - instrument.axis[0]) / instrument.focal_length
        self._y = (y[:, None] - instrument.axis[1]) / instrument.focal_length
        self._cosine = 1 / np.sqrt(_add(1 + self._x**2, self._y**2))

    def along(self, vector: np.ndarray) -> np.ndarray:
        """Return each line of sight's scalar product with `vector`."""
        a, b, c = vector @ self._axes
        return _add(a * self._x + c, b * self._y) * self._cosine

    def smooth(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the map of a costly, smooth function of unit vectors (..., 3), by a spline through a few."""
        x, y = (np.linspace(axis.min(), axis.max(), _SPLINE_NODES) for axis in (self._x, self._y))
        directions = unit(np.stack(np.broadcast_arrays(x, y[:, None], 1.0), axis=-1)) @ self._axes.T
        along_x = CubicSpline(x, function(directions), axis=1)(self._x).astype(np.float32)
        return CubicSpline(y, np.eye(len(y)))(self._y.ravel()).astype(np.float32) @ along_x

    @cached_property
    def across(self) -> np.ndarray:
        """The tangent point's distance towards dusk, in Earth radii."""
        return self.along(self.vantage.distance * self.vantage.dusk)

    @cached_property
    def up(self) -> np.ndarray:
        """The tangent point's distance towards north, in Earth radii."""
        return self.along(self.vantage.distance * self.vantage.north)

    @cached_property
    def radius(self) -> np.ndarray:
        """The distance of the whole line from Earth's centre, in Earth radii; never quite zero."""
        return np.sqrt(self.across**2 + self.up**2 + 1e-12)

    @cached_property
    def arc(self) -> np.ndarray:
        """The angle from Earth times Earth's distance: `radius` near Earth, but it grows to the antipode."""
        distance = self.vantage.distance
        return distance * np.arctan2(self.radius, self.along(distance * self.vantage.nadir))


def _add(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    return row.astype(np.float32) + column.astype(np.float32)
