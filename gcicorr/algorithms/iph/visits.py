"""What the fit reads: a frame, or the mean of a day's frames, in a few hundred coarse cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from gcicorr.algorithms.flat.response import FIELD_RADIUS, field_position
from gcicorr.algorithms.iph.cells import LEAST_ERROR, SkyCells
from gcicorr.algorithms.scene.exosphere import POWER

_RING_STEP, _SECTORS = 0.1, 24
"""A nadir frame's cells are polar, like the exosphere: this wide in ln r, and 15 degrees round."""

_SQUARE_DEGREES = 1.0
"""The side of an off-nadir frame's cells."""

_EXOSPHERE_TOLERANCE = 0.001
"""The share of its own brightness by which the exosphere's model may be wrong in a coarse cell."""

_NFI_ERROR = 0.01
"""The least relative error of an NFI cell. It stands for NFI's flat field, which this fit does not model."""

_LABELS_A_ROW = 1000
"""A cell's label is its row times this, plus its column. No row has as many cells."""

_LEAST_ATTENDANCE = 0.9
"""The share of a day's frames that must hold a cell, so that all its cells have the same mean time."""


@dataclass(frozen=True)
class Visit:
    """One look at the sky.

    Attributes
    ----------
    day
        The mean time, in days since 1970.
    configuration
        The channel and filter, as in ``WFI/LyaN``.
    label : ndarray of int, shape (n,)
        Names each cell, in the same way in every frame.
    lon, lat : ndarray, shape (n,)
        Ecliptic degrees.
    radius, azimuth : ndarray, shape (n,)
        The tangent radius in Earth radii, and the angle round Earth in radians.
    east, north : ndarray, shape (n,)
        The place in the field, in units of its radius.
    value, sigma : ndarray, shape (n,)
        The brightness and its error.
    """

    day: float
    configuration: str
    nadir: bool
    label: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    east: np.ndarray
    north: np.ndarray
    value: np.ndarray
    sigma: np.ndarray

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Undo ``vars(visit)``, as the database returns it."""
        stored = (arrays[item.name] for item in fields(cls))
        return cls(*(array if array.ndim else array.item() for array in stored))

    def scaled(self, factor: float) -> Self:
        """Return the visit with its brightness multiplied by `factor`."""
        return replace(self, value=self.value * factor, sigma=self.sigma * factor)


def coarsen(
    cells: SkyCells, axis: tuple[float, float], day: float, configuration: str, *, nadir: bool
) -> Visit:
    """Average a frame's cells in coarse ones.

    Parameters
    ----------
    axis
        The ecliptic longitude and latitude of the optical axis, in degrees.
    day, configuration, nadir
        As in `Visit`.

    Returns
    -------
    Visit
        In the unit of `cells`. Its `sigma` includes what the model may be wrong by.
    """
    channel = configuration.partition("/")[0]
    east, north = field_position(cells.lon, cells.lat, axis, channel)
    if nadir:
        row, column = np.log(cells.radius) / _RING_STEP, cells.azimuth / (2 * np.pi) % 1 * _SECTORS
    else:
        row, column = (side * FIELD_RADIUS[channel] / _SQUARE_DEGREES for side in (north, east))
    label = (_LABELS_A_ROW * np.floor(row) + np.floor(column)).astype(int)
    visit = _pool(Visit(day, configuration, nadir, label, east=east, north=north, **vars(cells)))
    floor = _NFI_ERROR * visit.value if channel == "NFI" else _model_error(visit)
    return replace(visit, sigma=np.hypot(visit.sigma, floor))


def stack(visits: Sequence[Visit]) -> Visit:
    """Average frames of one configuration, taken within a day.

    The sky moves by a degree in that time, and is so smooth that the mean of the frames is the sky at
    the mean of their directions.

    Returns
    -------
    Visit
        The cells that nearly all of the frames hold.
    """
    labels, counts = np.unique(np.concatenate([visit.label for visit in visits]), return_counts=True)
    attended = labels[counts >= _LEAST_ATTENDANCE * counts.max()]
    keeps = [np.isin(visit.label, attended) for visit in visits]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(visit, name)[keep] for visit, keep in zip(visits, keeps, strict=True)])
        for name, value in vars(visits[0]).items()
        if isinstance(value, np.ndarray)
    }
    pooled = _pool(replace(visits[0], day=float(np.mean([visit.day for visit in visits])), **columns))
    return replace(pooled, sigma=np.hypot(pooled.sigma, _model_error(pooled)))


def _pool(visit: Visit) -> Visit:
    """Average the cells that have the same label."""
    label, first, place, count = np.unique(
        visit.label, return_index=True, return_inverse=True, return_counts=True
    )

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, values) / count

    def mean_angle(angles: np.ndarray, turn: float) -> np.ndarray:
        return angles[first] + mean((angles - angles[first][place] + turn / 2) % turn - turn / 2)

    return replace(
        visit,
        label=label,
        lon=mean_angle(visit.lon, 360) % 360,
        radius=mean(visit.radius**-POWER) ** (-1 / POWER),  # Where a typical profile has its mean.
        azimuth=mean_angle(visit.azimuth, 2 * np.pi),
        sigma=np.sqrt(mean(visit.sigma**2) / count),
        lat=mean(visit.lat),
        east=mean(visit.east),
        north=mean(visit.north),
        value=mean(visit.value),
    )


def _model_error(visit: Visit) -> np.ndarray:
    """Return how far each cell may be from the model, however little noise it has."""
    exosphere = np.maximum(visit.value - np.median(visit.value), 0) if visit.nadir else 0
    return np.hypot(LEAST_ERROR * visit.value, _EXOSPHERE_TOLERANCE * exosphere)
