"""Where each pixel looks: its distance from Earth, and its direction in geocentric solar ecliptic axes."""

from typing import NamedTuple

import numpy as np
from astropy import units as u

from gcicorr.analysis.images import Image, load, middle_time
from gcicorr.geometry.gse import gse_axes
from gcicorr.geometry.view import View
from gcicorr.instrument.observation import view_of


class GseAngles(NamedTuple):
    """The direction of each pixel's tangent point from Earth's centre, in degrees.

    Attributes
    ----------
    longitude, latitude
        In geocentric solar ecliptic coordinates. Longitude is 0 at noon, 90 at dusk and -90 at dawn.
    solar_zenith
        The angle from the Sun.
    azimuth
        Round Earth in the image, from 0 at dusk through 90 at ecliptic north, to 360.
    """

    longitude: u.Quantity
    latitude: u.Quantity
    solar_zenith: u.Quantity
    azimuth: u.Quantity


def tangent_radius(ccd: Image) -> np.ndarray:
    """Return how near each pixel's line of sight passes to Earth's centre, (rows, cols), in Earth radii."""
    return view_of(load(ccd)).radius.copy()


def image_radius(ccd: Image) -> np.ndarray:
    """Return each pixel's distance from Earth's pixel, over the pixels in one Earth radius on the axis.

    The shape is (rows, cols). Other readers of the mission's files use this radius. It grows as the tangent
    of the angle from Earth, and `tangent_radius` as the sine.
    """
    return radius_in_image(view_of(load(ccd)))


def radius_in_image(view: View) -> np.ndarray:
    """Return `image_radius` for a view."""
    (x, y), (rows, cols) = view.earth_pixel, view.camera.shape
    down, across = np.arange(rows, dtype=np.float32) - y, np.arange(cols, dtype=np.float32) - x
    return np.sqrt(down[:, None] ** 2 + across**2) / view.pixels_per_radius


def gse_angles(ccd: Image) -> GseAngles:
    """Return the angles of each pixel's tangent point, at mid-exposure. Each is (rows, cols)."""
    frame = load(ccd)
    view = view_of(frame)
    x, y, z = (_tangent_points(view, axis) for axis in gse_axes(middle_time(frame)))
    angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), np.arctan2(np.hypot(y, z), x)
    return GseAngles(*(np.degrees(angle) << u.deg for angle in (*angles, view.azimuth % (2 * np.pi))))


def _tangent_points(view: View, axis: np.ndarray) -> np.ndarray:
    """Return one coordinate of each pixel's tangent point, in km."""
    return view.camera.smooth_map(
        lambda sight: view.position @ axis + np.maximum(-sight @ view.position, 0) * (sight @ axis)
    )
