"""The all-sky ecliptic grid of the IPH map."""

from dataclasses import dataclass

import numpy as np
from astropy.wcs import WCS
from numpy.typing import ArrayLike
from scipy import ndimage

from gcicorr.core.errors import ConfigError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import ECLIPTIC_NORTH, to_ecliptic

_EDGE_POINTS = 64  # On each side of an image: 0.3 degrees apart in WFI.
_SPARE_CELLS = 2  # Round a cut-out, so that interpolation at its edge has neighbours.


@dataclass(frozen=True)
class SkyGrid:
    """A plate carree grid in the mean ecliptic of J2000. Rows run north, and columns east from longitude 0.

    Parameters
    ----------
    resolution
        The side of a cell in degrees. It must divide 180.
    """

    resolution: float = 0.2

    def __post_init__(self) -> None:
        if not 0 < self.resolution <= 90 or abs(self.shape[0] * self.resolution - 180) > 1e-6:
            raise ConfigError(f"resolution must divide 180 degrees, and {self.resolution} does not")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of latitudes and longitudes."""
        rows = round(180 / self.resolution)
        return rows, 2 * rows

    @property
    def lon(self) -> np.ndarray:
        """The longitude of each column's centre, in degrees."""
        return (np.arange(self.shape[1]) + 0.5) * self.resolution

    @property
    def lat(self) -> np.ndarray:
        """The latitude of each row's centre, in degrees."""
        return (np.arange(self.shape[0]) + 0.5) * self.resolution - 90

    @property
    def wcs(self) -> WCS:
        """The WCS of the whole map."""
        return self.window_wcs(np.arange(self.shape[0]), np.arange(self.shape[1]))

    def window(self, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of the cut-out that holds an image, for ``sky[np.ix_(rows, cols)]``.

        The columns run east, across longitude 0 if need be. Near a pole they are all the columns.
        """
        lon, lat = to_ecliptic(_outline(camera))
        spare = _SPARE_CELLS * self.resolution
        south = -90 if _sees(camera, -ECLIPTIC_NORTH) else lat.min() - spare
        north = 90 if _sees(camera, ECLIPTIC_NORTH) else lat.max() + spare
        rows = np.flatnonzero((self.lat >= south) & (self.lat <= north))
        lon = np.unwrap(lon, period=360)
        first = int(np.floor(lon.min() / self.resolution)) - _SPARE_CELLS
        count = int(np.ceil(lon.max() / self.resolution)) + _SPARE_CELLS - first
        if south <= -90 or north >= 90 or count >= self.shape[1]:
            return rows, np.arange(self.shape[1])
        return rows, (first + np.arange(count)) % self.shape[1]

    def flat(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the flat index in the whole map of each cell of a cut-out."""
        return (rows[:, None] * self.shape[1] + cols).astype(np.int32)

    def window_wcs(self, rows: np.ndarray, cols: np.ndarray) -> WCS:
        """Return the WCS of a cut-out. It is centred on the cut-out, which may then cross longitude 0.

        Astropy takes its ELON and ELAT for RA and Dec wherever it makes a `SkyCoord`.
        """
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = ["ELON-CAR", "ELAT-CAR"]
        wcs.wcs.cunit = ["deg", "deg"]
        wcs.wcs.cdelt = [self.resolution, self.resolution]
        wcs.wcs.crval = [(cols[0] + len(cols) / 2) * self.resolution % 360, 0]
        wcs.wcs.crpix = [(len(cols) + 1) / 2, (self.shape[0] + 1) / 2 - rows[0]]
        wcs.wcs.set()
        return wcs

    def sample(self, sky: np.ndarray, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """Interpolate a map bilinearly. Longitude wraps, and the last row's values hold up to the pole.

        Parameters
        ----------
        sky
            The whole map, of this grid's `shape`.
        lon, lat
            Ecliptic coordinates in degrees, which broadcast to (...).

        Returns
        -------
        numpy.ndarray
            The values (...), in the unit of `sky`; NaN beside any cell that is NaN.
        """
        x = np.asarray(lon) / self.resolution - 0.5
        # Just short of the last row, so that rows never wrap.
        y = np.clip((np.asarray(lat) + 90) / self.resolution - 0.5, 0, self.shape[0] - 1 - 1e-9)
        points = np.array(np.broadcast_arrays(y, x))
        values = ndimage.map_coordinates(sky, points.reshape(2, -1), float, order=1, mode="grid-wrap")
        return values.reshape(points.shape[1:])


def _outline(camera: Camera) -> np.ndarray:
    """Return lines of sight in order round the edge of an image."""
    around = np.linspace(0, 4, 4 * _EDGE_POINTS + 1)
    x, y = (np.interp(around, range(5), corners) for corners in ([0, 1, 1, 0, 0], [0, 0, 1, 1, 0]))
    return camera.directions(x * camera.shape[1] - 0.5, y * camera.shape[0] - 0.5)


def _sees(camera: Camera, direction: np.ndarray) -> bool:
    x, y = camera.pixels(direction)
    return bool(-0.5 <= x <= camera.shape[1] - 0.5 and -0.5 <= y <= camera.shape[0] - 0.5)
