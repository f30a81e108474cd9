"""A camera's response over its field, as a polynomial that is 1 on the optical axis.

Places in the field are angles from the axis, east and north along the ecliptic. Registration turns every
image so that ecliptic north is up, so these are the detector's own axes, however a file stores its pixels.
"""

import numpy as np

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.priors.instrument import InstrumentPriors

FIELD_RADIUS = {"NFI": 1.8, "WFI": 9.0}
"""The radius of each channel's field, in degrees."""

TERM_SIZES = np.array([0.007, 0.007, 0.012, 0.003, 0.0015, 0.0015, 0.001, 0.001])
"""The size to expect of each of `response_terms`. Slopes and vignetting are the usual errors of a flat."""

FOURTH_ORDER = 3
"""The place of the fourth-order vignetting among those terms."""

QUIET_WIDTH = 0.12
"""The factor on `TERM_SIZES` unless the data call for more.

So a flat field that shows no error in the terms that are well measured is left alone in the others.
"""

QUIET_WEIGHT = 2.0
"""The number of measured terms that `QUIET_WIDTH` is worth, so that one clear flaw overrules it."""

MIN_WIDTH_FOR_ERRORS = 1.0
"""Errors are worked out with at least this factor, so a term that no data fix is stated at its full size."""


def term_sizes(priors: InstrumentPriors) -> np.ndarray:
    """Scale `TERM_SIZES` by the user's prior.

    Returns
    -------
    ndarray, shape (8,)
    """
    return priors.flat_size * TERM_SIZES


def field_position(
    lon: np.ndarray, lat: np.ndarray, axis: tuple[float, float], channel: str
) -> tuple[np.ndarray, np.ndarray]:
    """Place lines of sight in a camera's field, by the gnomonic projection.

    Parameters
    ----------
    lon, lat : ndarray
        Ecliptic longitude and latitude, in degrees.
    axis
        The ecliptic longitude and latitude of the optical axis, in degrees.

    Returns
    -------
    east, north : ndarray
        Offsets from the axis, in units of the field's radius.
    """
    along, lat, axis_lat = np.radians(lon - axis[0]), np.radians(lat), np.radians(axis[1])
    ahead = np.cos(lat) * np.cos(along)
    depth = (np.sin(axis_lat) * np.sin(lat) + np.cos(axis_lat) * ahead) * np.radians(FIELD_RADIUS[channel])
    north = np.cos(axis_lat) * np.sin(lat) - np.sin(axis_lat) * ahead
    return np.cos(lat) * np.sin(along) / depth, north / depth


def optical_axis(camera: Camera) -> tuple[float, float]:
    """Find the tangent point of a camera's WCS.

    Cropping does not move it. If it lies far outside the image, the image's centre stands in.

    Returns
    -------
    lon, lat : float
        Ecliptic, in degrees.
    """
    x, y = camera.wcs.wcs.crpix - 1
    near = abs(x - camera.shape[1] / 2) < camera.shape[1] and abs(y - camera.shape[0] / 2) < camera.shape[0]
    lon, lat = to_ecliptic(camera.directions(x, y) if near else camera.boresight)
    return float(lon), float(lat)


def response_image(camera: Camera, channel: str, coefficients: np.ndarray) -> np.ndarray:
    """Evaluate the response that has these coefficients of `response_terms`.

    Returns
    -------
    ndarray of float32, shape (rows, cols)
        1 on the optical axis.
    """
    axis = optical_axis(camera)

    def response(directions: np.ndarray) -> np.ndarray:
        return 1 + response_terms(*field_position(*to_ecliptic(directions), axis, channel)) @ coefficients

    return camera.smooth_map(response)


def response_terms(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Evaluate the terms of the response, which is ``1 + terms @ coefficients``.

    Parameters
    ----------
    east, north : ndarray, shape (...)
        From `field_position`.

    Returns
    -------
    ndarray, shape (..., 8)
        Two slopes, vignetting, its fourth-order part, two astigmatisms and two comas. All are 0 on the axis.
    """
    square = east**2 + north**2
    even = [square, square * (square - 1), east**2 - north**2, 2 * east * north]
    return np.stack([east, north, *even, east * (square - 0.5), north * (square - 0.5)], axis=-1)


def response_error(covariance: np.ndarray) -> tuple[float, float]:
    """Average the response's error over the field.

    Parameters
    ----------
    covariance : ndarray, shape (8, 8)
        The covariance of the coefficients of `response_terms`.

    Returns
    -------
    of_mean, rms : float
        The relative error of the field's mean, and the root mean square of that of each place.
    """
    mean, variances = _OVER_FIELD.mean(axis=0), np.sum(_OVER_FIELD @ covariance * _OVER_FIELD, axis=1)
    return float(np.sqrt(mean @ covariance @ mean)), float(np.sqrt(variances.mean()))


_EAST, _NORTH = np.meshgrid(*[np.linspace(-1, 1, 16)] * 2)
_OVER_FIELD = response_terms(_EAST, _NORTH)[np.hypot(_EAST, _NORTH) < 1]
"""The terms at places that cover the field evenly."""
