"""An image's geometry in the terms of sunpy: an observer in the heliosphere, and helioprojective axes."""

from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.fitting import fit_linear
from gcicorr.analysis.images import Image, load, middle_time
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.core.units import unit_text
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.clock import iso, to_tt
from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import to_angles, to_vectors, unit
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import view_of

if TYPE_CHECKING:
    from sunpy.map import GenericMap

_DESCRIPTIVE = ("INSTRUME", "CHANNEL", "FILTER", "LEVEL", "SIMULATE", "STANDIN", "REFINED")

_SOLAR_NORTH = to_vectors(286.13, 63.87)
"""The Sun's axis of rotation in ICRS, as the IAU defines it."""

_SOLAR_RADIUS_M = 6.957e8

_TOLERANCE = 0.1
"""The pixels by which leaving out a camera's distortion may move a line of sight without a warning."""


def to_map(ccd: Image) -> "GenericMap":
    """Return the image as a sunpy Map, seen from the spacecraft at mid-exposure.

    No pixel is resampled. The WCS is restated as helioprojective, the frame in which sunpy takes account
    of the observer: Earth and the Moon then fall on their pixels, near longitude 180 degrees.
    """
    from sunpy.map import GenericMap

    frame = load(ccd)
    header = _solar_header(frame)
    header.update({key: frame.meta[key] for key in _DESCRIPTIVE if key in frame.meta})
    header.update(OBSRVTRY="Carruthers", DETECTOR=header.get("CHANNEL", ""), BUNIT=unit_text(frame.unit))
    return GenericMap(frame.data, dict(header), mask=frame.mask, uncertainty=frame.uncertainty)


def _solar_header(frame: Frame) -> fits.Header:
    """Return the times, the observer and the helioprojective WCS of a frame, at mid-exposure."""
    start, seconds, view = keywords.start_time(frame.meta), keywords.exposure(frame.meta), view_of(frame)
    middle = middle_time(frame)
    earth = -sun_position(to_tt(middle))
    observer = earth + view.position
    lon, lat = to_angles(_stonyhurst_axes(earth) @ observer)
    return fits.Header(
        {
            "DATE-OBS": iso(start),
            "DATE-AVG": iso(middle),
            "EXPTIME": seconds,
            "HGLN_OBS": float((lon + 180) % 360 - 180),
            "HGLT_OBS": float(lat),
            "DSUN_OBS": float(np.linalg.norm(observer) * 1e3),
            "RSUN_REF": _SOLAR_RADIUS_M,
            **_gnomonic_wcs(view.camera, _helioprojective_axes(observer)),
        }
    )


def _stonyhurst_axes(earth: np.ndarray) -> np.ndarray:
    west = unit(np.cross(_SOLAR_NORTH, earth))
    return np.array([np.cross(west, _SOLAR_NORTH), west, _SOLAR_NORTH])


def _helioprojective_axes(observer: np.ndarray) -> np.ndarray:
    """Return the directions of the Sun, of solar west and of solar north. They are left-handed."""
    sunward, west = -unit(observer), unit(np.cross(_SOLAR_NORTH, observer))
    return np.array([sunward, west, np.cross(west, sunward)])


def _gnomonic_wcs(camera: Camera, axes: np.ndarray) -> dict[str, float | str]:
    """Return the cards of the TAN projection, on these axes, that fits the camera best."""
    lon, lat = to_angles(axes @ camera.directions(*(camera.wcs.wcs.crpix - 1)))
    local = to_vectors(np.array([lon + 90, lon, lon]), np.array([0, lat + 90, lat]))
    y, x = (grid.ravel() for grid in np.meshgrid(*(np.linspace(0, n - 1, 9) for n in camera.shape)))
    sight = camera.directions(x, y) @ axes.T @ local.T
    plane, design = sight[:, :2] / sight[:, 2:], np.column_stack([x + 1, y + 1, np.ones_like(x)])
    solution = np.column_stack([fit_linear(design, axis).mean for axis in plane.T])
    if (misfit := np.abs(design @ solution - plane).max() / camera.scale) > _TOLERANCE:
        warn(
            InputWarning(f"a sunpy Map has no distortion; its coordinates are up to {misfit:.1f} pixels off")
        )
    matrix, reference = solution[:2].T / camera.scale, np.linalg.solve(solution[:2].T, -solution[2])
    cards: dict[str, float | str] = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN"}
    for i, angle in enumerate((lon, lat), start=1):
        cards |= {f"CUNIT{i}": "deg", f"CRVAL{i}": float(angle), f"CRPIX{i}": reference[i - 1]}
        cards |= {f"CDELT{i}": np.degrees(camera.scale), f"PC{i}_1": matrix[i - 1, 0]}
        cards[f"PC{i}_2"] = matrix[i - 1, 1]
    return cards
