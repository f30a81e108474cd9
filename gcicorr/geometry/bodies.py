"""The pixels that the Moon and the outer planets cross during an exposure."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import erfa
import numpy as np
from scipy import ndimage

from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import BODIES, body_position, get_body, sun_line_rotation
from gcicorr.geometry.frames import ECLIPTIC_NORTH, unit
from gcicorr.geometry.view import EARTH_RADIUS_KM, View

_ABERRATION = 20.5 * erfa.DAS2R  # a header does not say whether its WCS allows for Earth's velocity
_HALF_DIAGONAL = 0.5**0.5
_MOMENTS = 33  # Along the track. The gaps between them are closed by widening each.
_FASTEST_KM_S = 2.0  # of the Moon relative to the spacecraft
_FASTEST_TURN = 1e-6  # radians a second, of the camera or of a planet on the sky


class _Track(NamedTuple):
    """At each moment a body lies within `radius` of the segment from `west` to `east`.

    All are in pixels, and a point is x + iy.
    """

    west: np.ndarray
    east: np.ndarray
    radius: np.ndarray


def body_masks(
    view: View,
    start: datetime,
    exposure: float,
    *,
    margin: float,
    bodies: Iterable[str] = tuple(BODIES),
    halo_speed: float = 0.35,
) -> dict[str, np.ndarray]:
    """Return a mask for each body that touches the image.

    A mask holds the body's disk at every moment of the exposure, widened by the error of the ephemeris.
    What Earth hides is left out. A nadir frame tracks Earth, and any other is fixed on the sky.

    Parameters
    ----------
    view
        The camera and its place at mid-exposure.
    start, exposure
        The start in UTC, and the length in seconds.
    margin
        Pixels added on every side, for the PSF.
    halo_speed
        The spacecraft is taken to turn with the Sun-Earth line. This is the maximum speed, in km/s, that its
        halo orbit adds in an unknown direction. It widens the ends of the track.

    Returns
    -------
    dict
        A boolean mask (rows, cols) by the body's name.
    """
    middle = to_tt(start) + exposure / 2
    field = view.camera.field_radius + (margin + 1) * view.camera.scale
    masks = {}
    for name in bodies:
        sight = body_position(name, middle) - view.position
        distance = float(np.linalg.norm(sight))
        reach = _reach(name, distance, exposure, halo_speed)
        if sight @ view.camera.boresight < distance * np.cos(min(field + reach, np.pi / 2)):
            continue
        track = _track(view, name, middle, exposure, halo_speed)
        mask = _draw(view, track, margin, behind_earth=distance > view.distance * EARTH_RADIUS_KM)
        if mask.any():
            masks[name] = mask
    return masks


def _reach(name: str, distance: float, exposure: float, halo_speed: float) -> float:
    """Return an angle that a body's track cannot exceed, from its place at mid-exposure."""
    body = get_body(name)
    km = body.radius + body.longitude_error + body.latitude_error
    km += (_FASTEST_KM_S + halo_speed) * exposure / 2
    return km / distance + _FASTEST_TURN * exposure + _ABERRATION


def _track(view: View, name: str, middle: float, exposure: float, halo_speed: float) -> _Track:
    """Return the path of a body across the detector."""
    body, camera = get_body(name), view.camera
    seconds = np.linspace(-exposure / 2, exposure / 2, _MOMENTS)
    turn = sun_line_rotation(middle) * seconds[:, None]
    sight = body_position(name, middle + seconds) - (view.position + np.cross(turn, view.position))
    distance = np.linalg.norm(sight, axis=-1)
    parallax = 1 / distance
    if view.is_nadir:
        # The camera turns with the spacecraft, so only the parallax against Earth is left.
        sight -= np.cross(turn, sight)
        parallax = np.abs(parallax - 1 / np.linalg.norm(view.position))
    sight = unit(sight)

    along = np.cross(ECLIPTIC_NORTH, sight) * (body.longitude_error / distance + _ABERRATION)[:, None]
    x, y = camera.pixels(unit(np.stack([sight - along, sight + along])))
    west, east = x + 1j * y
    angle = (body.radius + body.latitude_error) / distance + halo_speed * np.abs(seconds) * parallax
    off_axis_scale = camera.scale * (sight @ camera.boresight) ** 2
    return _Track(west, east, angle / off_axis_scale + np.abs(np.gradient(west)) / 2)


def _draw(view: View, track: _Track, margin: float, *, behind_earth: bool) -> np.ndarray:
    """Return the pixels within `margin` of the visible part of a track."""
    mask = np.zeros(view.camera.shape, bool)
    ends = np.concatenate([track.west, track.east])
    if not np.isfinite(ends).all():
        return mask
    # The box runs off the image, so that a body just outside still casts its margin inside.
    rows, cols = (
        _span(values, track.radius.max() + margin + 1, size, margin + 1)
        for values, size in zip((ends.imag, ends.real), mask.shape, strict=True)
    )
    y, x = np.meshgrid(rows, cols, indexing="ij")
    lit = _swept(x + 1j * y, track)
    if behind_earth and lit.any():
        lit[lit] = view.polar(view.camera.directions(x[lit], y[lit]))[0] >= 1
    if lit.any():
        near = ndimage.distance_transform_edt(~lit) <= margin
        near &= (y >= 0) & (y < mask.shape[0]) & (x >= 0) & (x < mask.shape[1])
        mask[y[near], x[near]] = True
    return mask


def _span(values: np.ndarray, reach: float, size: int, overhang: float) -> np.ndarray:
    """Return the pixels of one axis within `reach` of `values`, up to `overhang` off the image."""
    low, high = np.clip([values.min() - reach, values.max() + reach], -overhang, size + overhang)
    return np.arange(np.floor(low), np.ceil(high) + 1).astype(int)


def _swept(points: np.ndarray, track: _Track) -> np.ndarray:
    """Return the pixels that the body may touch at any moment."""
    swept = np.zeros(points.shape, bool)
    for west, east, radius in zip(*track, strict=True):
        nearest = west + np.clip(((points - west) / (east - west)).real, 0, 1) * (east - west)
        swept |= np.abs(points - nearest) <= radius + _HALF_DIAGONAL
    return swept
