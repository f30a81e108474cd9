"""What comes after calibration: geometry maps, binning with correct errors, Rayleigh and sunpy.

Every function takes a `gcicorr.Frame` or a plain `CCDData`, and leaves it alone. Radii are plain numbers,
in Earth radii of 6371 km; astropy's ``R_earth`` is 6378.1 km.
"""

from datetime import timedelta
from itertools import count, takewhile
from typing import TYPE_CHECKING, NamedTuple

import erfa
import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import QTable
from numpy.typing import ArrayLike

from gcicorr.algorithms.common.binning import (
    bin_errors,
    bin_means,
    bin_sizes,
    correlation_kernel,
    split_noise,
)
from gcicorr.analysis.solar_map import solar_header
from gcicorr.core.errors import ConfigError, InputError, InputWarning, warn
from gcicorr.core.frame import DQ, Frame, as_frame
from gcicorr.geometry.clock import to_tt
from gcicorr.geometry.ephemeris import sun_position
from gcicorr.geometry.frames import unit
from gcicorr.geometry.view import EARTH_RADIUS_KM, View
from gcicorr.instrument.observation import view_of
from gcicorr.io import keywords
from gcicorr.io.units import RAYLEIGH, unit_text
from gcicorr.io.wcs import restore_keywords

if TYPE_CHECKING:
    from sunpy.map import GenericMap

__all__ = [
    "GseAngles",
    "channel_ratio",
    "gse_angles",
    "polar_bins",
    "radial_profile",
    "tangent_radius",
    "to_map",
    "to_rayleigh",
]

_RING_WIDTH = 0.05
_MAX_BINS = 10_000_000
_SYSTEMATICS = {"iph": ("SYSIPH", "IPH"), "oob": ("SYSOOB", "OOB"), "responsivity": ("SYSRESP", None)}
"""For each term: the keyword with its relative error, and the layer that it scales (None: the image)."""

_DESCRIPTIVE = ("INSTRUME", "CHANNEL", "FILTER", "LEVEL", "SIMULATE", "STANDIN")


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


def tangent_radius(ccd: CCDData) -> np.ndarray:
    """Return how near each pixel's line of sight passes to Earth's centre, in Earth radii."""
    return view_of(ccd).radius.copy()


def gse_angles(ccd: CCDData) -> GseAngles:
    """Return the angles of each pixel's tangent point, at mid-exposure."""
    frame = _as_frame(ccd)
    view, half = view_of(frame), timedelta(seconds=keywords.exposure(frame.meta) / 2)
    x, y, z = (
        _tangent_points(view, axis) for axis in _gse_axes(to_tt(keywords.start_time(frame.meta) + half))
    )
    angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), np.arctan2(np.hypot(y, z), x)
    return GseAngles(*(np.degrees(angle) << u.deg for angle in (*angles, view.azimuth % (2 * np.pi))))


def to_rayleigh(ccd: CCDData) -> Frame:
    """Return a copy of an L1C image, with its uncertainty and layers, in `astropy.units.R`.

    The values are those of the product over 1e6. Astropy's Rayleigh is per steradian, so converting the
    result to photons/cm2/s/sr divides by 4 pi, as it must, and converting it to photons/cm2/s is an error.
    """
    frame = _as_frame(ccd)
    target = next((known for known in (RAYLEIGH, u.R) if frame.unit.is_equivalent(known)), None)
    if target is None:
        raise InputError(
            f"the image is in '{frame.unit}', which is not a radiance; calibrate it to L1C first"
        )
    factor, sigma = np.float32(frame.unit.to(target)), frame.sigma
    frame.uncertainty, frame.unit = None, u.R
    for array in (frame.data, *frame.layers.values()):
        array *= factor
    if sigma is not None:
        frame.sigma = sigma * factor
    if "BUNIT" in frame.meta:
        frame.meta["BUNIT"] = "R"
    return frame


def radial_profile(ccd: CCDData, edges: ArrayLike | None = None, *, interpolated: bool = False) -> QTable:
    """Return the mean of the image in rings about Earth, with its random and systematic errors.

    Parameters
    ----------
    edges
        Rising tangent radii, in Earth radii or as lengths. By default the rings run from the limb to the
        edge of the field, and are 5% or one pixel wide, whichever is more.
    interpolated
        Whether to count filled pixels, which hold no information of their own.

    Returns
    -------
    QTable
        One row a ring, with the columns of `polar_bins` except ``azimuth``.
    """
    table = polar_bins(ccd, edges, 1, interpolated=interpolated)
    table.remove_column("azimuth")
    return table


def polar_bins(
    ccd: CCDData, edges: ArrayLike | None = None, sectors: int = 12, *, interpolated: bool = False
) -> QTable:
    """Return the mean of the image in cells of radius and azimuth, with its random and systematic errors.

    Parameters
    ----------
    edges, interpolated
        As in `radial_profile`.
    sectors
        The number of equal sectors, counted from dusk through ecliptic north.

    Returns
    -------
    QTable
        One row a cell, ring by ring: its ``inner`` and ``outer`` radius, the mean ``radius`` of its
        ``pixels``, and the ``azimuth`` of its middle. In the image's unit: the ``mean``; its random
        ``error``, which allows for the correlation that the header states; and the ``systematic`` error,
        which is ``systematic_iph``, ``systematic_oob`` and ``systematic_responsivity`` in quadrature.
        What is unknown is NaN, as is all of an empty cell.
    """
    frame = _as_frame(ccd)
    table, labels = _binned(frame, edges, sectors, interpolated=interpolated)
    terms = {name: _systematic(frame, labels, len(table), *source) for name, source in _SYSTEMATICS.items()}
    table["systematic"] = np.linalg.norm(list(terms.values()), axis=0) * frame.unit
    for name, values in terms.items():
        table[f"systematic_{name}"] = values * frame.unit
    return table


def channel_ratio(wfi: CCDData, nfi: CCDData, edges: ArrayLike | None = None, sectors: int = 1) -> QTable:
    """Return one L1C image over another of the same scene, in cells of radius and azimuth.

    Both are first divided by the radial profile of `nfi`, so that it hardly matters where in a cell each
    camera's pixels fall.

    Parameters
    ----------
    edges
        As in `radial_profile`. By default 12 rings, from 2 Earth radii to the last that both rasters hold.

    Returns
    -------
    QTable
        ``inner``, ``outer``, ``radius``, ``azimuth``, the ``ratio`` and its random ``error``.
    """
    frames = to_rayleigh(wfi), to_rayleigh(nfi)
    if edges is None:
        edges = np.linspace(2, max(min(view_of(frame).whole_radius for frame in frames), 3), 13)
    radii, logs = _log_profile(frames[1])
    over, under = (
        _binned(frame, edges, sectors, weight=np.exp(-np.interp(view_of(frame).radius, radii, logs)))[0]
        for frame in frames
    )
    table = over["inner", "outer", "radius", "azimuth"]
    table["ratio"] = (over["mean"] / under["mean"]).value
    table["error"] = np.hypot(over["error"].value, table["ratio"] * under["error"].value) / np.abs(
        under["mean"].value
    )
    return table


def to_map(ccd: CCDData) -> "GenericMap":
    """Return the image as a sunpy Map, seen from the spacecraft at mid-exposure.

    No pixel is resampled. The WCS is restated as helioprojective, the frame in which sunpy takes account
    of the observer: Earth and the Moon then fall on their pixels, near longitude 180 degrees.
    """
    from sunpy.map import GenericMap

    frame = _as_frame(ccd)
    header = solar_header(frame)
    header.update({key: frame.meta[key] for key in _DESCRIPTIVE if key in frame.meta})
    header.update(OBSRVTRY="Carruthers", DETECTOR=header.get("CHANNEL", ""), BUNIT=unit_text(frame.unit))
    return GenericMap(frame.data, dict(header), mask=frame.mask, uncertainty=frame.uncertainty)


def _as_frame(ccd: CCDData) -> Frame:
    frame = as_frame(ccd)
    restore_keywords(frame.meta, frame.wcs)
    return frame


def _gse_axes(tt: float) -> np.ndarray:
    """Return the direction of the Sun, of dusk, and of the north pole of the mean ecliptic of date."""
    sunward = unit(sun_position(tt))
    dusk = unit(np.cross(erfa.ecm06(erfa.DJ00, tt / erfa.DAYSEC)[2], sunward))
    return np.array([sunward, dusk, np.cross(sunward, dusk)])


def _tangent_points(view: View, axis: np.ndarray) -> np.ndarray:
    """Return one coordinate of each pixel's tangent point, in km."""
    return view.camera.smooth_map(
        lambda sight: view.position @ axis + np.maximum(-sight @ view.position, 0) * (sight @ axis)
    )


def _binned(
    frame: Frame,
    edges: ArrayLike | None,
    sectors: int,
    *,
    interpolated: bool = False,
    weight: np.ndarray | float = 1.0,
) -> tuple[QTable, np.ndarray]:
    """Return the cells with the mean of the image times `weight` and its error, and each pixel's cell."""
    view = view_of(frame)
    usable = ~frame.mask if interpolated else ~frame.has(DQ.DO_NOT_USE | DQ.INTERPOLATED)
    radii = _default_edges(view, usable) if edges is None else _checked_edges(edges)
    labels = _labels(view, usable, radii, sectors)
    cells = (len(radii) - 1) * sectors
    errors = [bin_errors(sigma * weight, labels, cells, kernel) for sigma, kernel in _noise(frame)]
    columns = {
        "inner": np.repeat(radii[:-1], sectors),
        "outer": np.repeat(radii[1:], sectors),
        "radius": bin_means(view.radius, labels, cells),
        "azimuth": (np.arange(cells) % sectors + 0.5) * (360 / sectors) * u.deg,
        "pixels": bin_sizes(labels, cells),
        "mean": bin_means(frame.data * weight, labels, cells) * frame.unit,
        "error": np.linalg.norm(errors, axis=0) * frame.unit,
    }
    return QTable(columns), labels


def _labels(view: View, usable: np.ndarray, edges: np.ndarray, sectors: int) -> np.ndarray:
    """Return the number of each pixel's cell, or -1."""
    if not isinstance(sectors, int | np.integer) or not 1 <= sectors <= _MAX_BINS / len(edges):
        raise ConfigError(
            f"sectors must be a whole number from 1 to {_MAX_BINS // len(edges)}, not {sectors}"
        )
    ring = np.searchsorted(edges, view.radius, side="right") - 1
    sector = np.floor(view.azimuth * (sectors / (2 * np.pi))).astype(np.int32) % sectors
    inside = usable & (ring >= 0) & (ring < len(edges) - 1)
    return np.where(inside, ring * sectors + sector, -1).astype(np.int32)


def _default_edges(view: View, usable: np.ndarray) -> np.ndarray:
    radii = view.radius[usable & (view.radius >= 1)]
    if not radii.size:
        raise InputError("the image has no usable pixel beyond Earth's limb")
    edges, last = [max(float(np.floor(radii.min())), 1.0)], radii.max()
    while edges[-1] <= last:
        edges.append(edges[-1] + max(_RING_WIDTH * edges[-1], 1 / view.pixels_per_radius))
    return np.array(edges)


def _checked_edges(edges: ArrayLike) -> np.ndarray:
    if isinstance(edges, u.Quantity) and edges.unit.is_equivalent(u.km):
        edges = edges.to(u.km) / (EARTH_RADIUS_KM * u.km)
    radii = u.Quantity(edges, dtype=float)
    if radii.unit != u.one or radii.ndim != 1 or len(radii) < 2 or not (np.diff(radii) > 0).all():
        raise ConfigError("edges must be two or more rising radii, in Earth radii or in a unit of length")
    return radii.value


def _noise(frame: Frame) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the sigma and the correlation of each independent part of the noise."""
    header, sigma = frame.meta, np.full(frame.shape, np.nan) if frame.sigma is None else frame.sigma
    stated = takewhile(header.__contains__, (f"CORR{lag}" for lag in count(1)))
    area = keywords.number(header, "CORRAREA") if "CORRAREA" in header else None
    kernel = correlation_kernel(area, [keywords.number(header, key) for key in stated])
    if "DBCUTOFF" not in header:
        return [(sigma, kernel)]
    signal = np.where(frame.has(DQ.INTERPOLATED), np.nan, sum(frame.layers.values(), frame.data))
    everywhere, detail = split_noise(sigma, signal)
    return [(everywhere, kernel), (detail, correlation_kernel(0.0))]


def _systematic(frame: Frame, labels: np.ndarray, cells: int, key: str, layer: str | None) -> np.ndarray:
    """Return one term. It is 0 for a layer that was not subtracted, and NaN if the frame does not tell."""
    values = frame.data if layer is None else frame.layers.get(layer)
    if key not in frame.meta:
        return np.full(cells, 0.0 if values is None and "GCIVERS" in frame.meta else np.nan)
    if values is None:
        warn(InputWarning(f"the systematic error needs the {layer} layer: open the file with gcicorr.read"))
        return np.full(cells, np.nan)
    return keywords.number(frame.meta, key) * np.abs(bin_means(values, labels, cells))


def _log_profile(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return radii, and the logarithm of the mean at each."""
    view = view_of(frame)
    edges = _default_edges(view, ~frame.mask)
    labels = _labels(view, ~frame.mask, edges, 1)
    radii, means = (bin_means(values, labels, len(edges) - 1) for values in (view.radius, frame.data))
    if not (positive := means > 0).any():
        raise InputError("the image has no light beyond Earth's limb")
    return radii[positive], np.log(means[positive])
