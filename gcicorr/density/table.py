"""A plain table of rays, from any instrument: ``radiance,x,y,z,look_x,look_y,look_z``.

Radiance is in Rayleigh, the observer's position in km, and the direction a unit vector, both in GSE. A
heading may state another unit. The columns ``error`` and ``time`` are optional.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from astropy import units as u

from gcicorr.algorithms.hydrogen.rays import closest_radius
from gcicorr.analysis.sightlines import Mode
from gcicorr.core.errors import InputError, InputWarning, naming, warn
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, parse_unit, radiance_factor
from gcicorr.density.basis import INNER_RADIUS, SHAPES
from gcicorr.density.views import MAX_RAYS, MIN_RAYS, TABLE, View
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.io.tables.reader import Layout, Table, holds_table, read_table, split_heading
from gcicorr.io.tables.times import read_times
from gcicorr.priors.density import DensityPriors

_POSITION, _LOOK = ("x", "y", "z"), ("look_x", "look_y", "look_z")
_LAYOUT = Layout(
    "rays",
    {
        "radiance": ("radiance",),
        **{axis: (axis, f"{axis}km", f"{axis}gse") for axis in _POSITION},
        **{name: (name.replace("_", ""),) for name in _LOOK},
        "error": ("error", "sigma", "radianceerror"),
        "time": ("time", "utc", "date", "mjd", "jd"),
    },
    lambda found: len(found & {"radiance", *_POSITION, *_LOOK}) > 3,
)
_TEXT_SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".dat")
_EARTH_RADII = ("re", "rearth", "earthrad", "earthradii", "earthradius")
_UNIT_TOLERANCE = 0.02  # Two decimals of a unit vector leave its length within this of 1.
_MAX_RADIANCE = 1e6  # Rayleigh; the limb has 3e4. More is a fill value, or another unit.
_GLOW_DISTANCE = 10.0  # Earth radii sunward from which an observer sees the glow as L1 does.
_MIN_IMAGE_RAYS = 100
_MAX_IMAGE_TRAVEL = 0.1  # Earth radii that the observer of one image may move.
_DRIFT_WAVES = 40  # They follow a detector that takes a few percent of the rows to settle.


def is_ray_table(path: Path) -> bool:
    """Say whether a file is meant as a table of rays."""
    return path.is_file() and (path.suffix.lower() in _TEXT_SUFFIXES or holds_table(path, _LAYOUT))


def read_views(path: Path, g_factor: Callable[[datetime | None], float], priors: DensityPriors) -> list[View]:
    """Read a table as one view for each time, or for each day if it is no series of images.

    Parameters
    ----------
    g_factor
        Gives g at a time, which is None for an undated table.
    """
    table = read_table(path, _LAYOUT)
    with naming(path):
        table.require("radiance", *_POSITION, *_LOOK)
        radiance = _rayleigh(table, "radiance")
        error = _rayleigh(table, "error") if "error" in table.columns else np.zeros(len(radiance))
        origin, direction = _geometry(table)
        _refuse(table, error < 0, "the error is negative")
        is_whole = np.isfinite(np.column_stack([radiance, error, origin, direction])).all(axis=1)
        is_whole &= np.abs(radiance) < _MAX_RADIANCE
        radius = closest_radius(origin, direction)
        is_outer = is_whole & (radius >= INNER_RADIUS)
        if is_outer.sum() < MIN_RAYS:
            raise InputError(
                f"fewer than {MIN_RAYS} rows hold a radiance in Rayleigh, on a ray that stays beyond "
                f"{INNER_RADIUS:g} Earth radii"
            )
        if not is_whole.all():
            first = table.places[np.argmin(is_whole)]
            warn(
                InputWarning(f"{path}: {np.sum(~is_whole)} rows lack a value and are left out, from {first}")
            )
        is_glow = is_whole & ~is_outer & (origin[:, 0] > _GLOW_DISTANCE)

        views: list[View] = []
        for time, exposure, rows in _by_time(table, is_outer):
            if len(rows) < MIN_RAYS:
                warn(InputWarning(f"{path}: {time:%Y-%m-%d %H:%M} has too few rays, and is left out"))
                continue
            if len(rows) > MAX_RAYS:
                warn(InputWarning(f"{path}: {MAX_RAYS} of {len(rows)} rays are used; bin them to use all"))
                rows = np.sort(np.random.default_rng(0).choice(rows, MAX_RAYS, replace=False))
            rays = origin[rows], direction[rows], radiance[rows], error[rows]
            modes = partial(_unstated_errors, priors, origin[rows], direction[rows])
            glow = (radius[is_glow], radiance[is_glow]) if not views else View.glow
            views.append(
                View(TABLE, g_factor(time), *rays, time, exposure, "unknown", str(path), modes, glow=glow)
            )
        if not views:
            raise InputError(f"no time has {MIN_RAYS} rays")
        return views


def _unstated_errors(
    priors: DensityPriors, origin: np.ndarray, direction: np.ndarray, radiance: np.ndarray
) -> list[Mode]:
    """Return what is allowed for in a table, since it comes with no error budget.

    That is a background, which may change with time and across the sky, and a response that varies smoothly
    with the tangent radius. Without the latter, a slight bend in the radiance would seem to tell the
    background from the outer gas. If the observer moves, the rows are a scan, and the response drifts too.
    """
    constant, response = np.ones(len(radiance)), priors.table_response * radiance
    count = _DRIFT_WAVES if np.ptp(origin, axis=0).max() > _MAX_IMAGE_TRAVEL else 0
    waves = np.cos(np.outer(np.arange(1, count + 1), np.linspace(0, np.pi, len(radiance))))
    patterns = {
        ("background", "additive", True): [priors.table_background * constant],
        ("sky", "additive", True): priors.table_sky * (direction - direction.mean(axis=0)).T,
        ("response", "flat", True): response * SHAPES(closest_radius(origin, direction)).T,
        ("drift", "flat", False): response * waves * np.sqrt(2 / _DRIFT_WAVES),
    }
    modes = [
        Mode(f"{name}_{number}", kind, is_shared, True, values)
        for (name, kind, is_shared), rows in patterns.items()
        for number, values in enumerate(rows)
    ]
    return [*modes, Mode("background_change", "additive", False, False, constant)]


def _numbers(table: Table, name: str) -> np.ndarray:
    values = np.array(table.convert(name, table.number), float)
    if np.isnan(values).all():
        raise InputError(f"the column {name} is empty")
    return values


def _rayleigh(table: Table, name: str) -> np.ndarray:
    stated = table.columns[name].unit or table.columns["radiance"].unit or "R"
    if (factor := radiance_factor(parse_unit(stated))) is None:
        raise InputError(f"{name} is in {stated}; it must be in Rayleigh, or in photons/cm2/s")
    return _numbers(table, name) * (factor / PHOTONS_PER_RAYLEIGH)


def _earth_radii(table: Table, name: str) -> np.ndarray:
    stated = table.columns[name].unit or "km"
    if split_heading(stated)[0] in _EARTH_RADII:
        return _numbers(table, name)
    if (unit := parse_unit(stated)) is None or not unit.is_equivalent(u.km):
        raise InputError(f"{name} is in {stated}; it must be in km, or in Earth radii")
    return _numbers(table, name) * (unit.to(u.km) / EARTH_RADIUS_KM)


def _geometry(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the rays' origins, in Earth radii, and their directions."""
    origin = np.column_stack([_earth_radii(table, name) for name in _POSITION])
    direction = np.column_stack([_numbers(table, name) for name in _LOOK])
    distance, length = np.linalg.norm(origin, axis=1), np.linalg.norm(direction, axis=1)
    _refuse(table, distance < 1, "the observer is inside Earth; x, y and z must be in km")
    _refuse(table, distance > 5000, "the observer is far beyond L1; x, y and z must be in km from Earth")
    _refuse(table, np.abs(length - 1) > _UNIT_TOLERANCE, "look_x, look_y and look_z are no unit vector")
    return origin, direction / length[:, None]


def _refuse(table: Table, is_wrong: np.ndarray, cause: str) -> None:
    if is_wrong.any():
        raise InputError(f"{table.places[np.argmax(is_wrong)]}: {cause}")


def _by_time(table: Table, is_used: np.ndarray) -> list[tuple[datetime | None, float, np.ndarray]]:
    """Return the middle time, the span in seconds, and the rows of each view."""
    times = read_times(table, "time", hour=12) if "time" in table.columns else []
    if not any(times):
        return [(None, 0.0, np.flatnonzero(is_used))]
    _refuse(table, is_used & [time is None for time in times], "the time is missing")
    dated = [(row, time) for row, time in enumerate(times) if time and is_used[row]]
    is_images = len(dated) >= _MIN_IMAGE_RAYS * len({time for _, time in dated})
    groups: dict[object, dict[int, datetime]] = {}
    for row, time in dated:
        groups.setdefault(time if is_images else time.date(), {})[row] = time
    spans: list[tuple[datetime | None, float, np.ndarray]] = []
    for members in groups.values():
        first, span = min(members.values()), max(members.values()) - min(members.values())
        spans.append((first + span / 2, span / timedelta(seconds=1), np.array(list(members))))
    return spans
