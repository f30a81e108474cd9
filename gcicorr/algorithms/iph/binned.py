"""What the fit reads: a frame, or the mean of a day's frames, in a few hundred coarse cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gcicorr.algorithms.fitting.medians import median, quantile
from gcicorr.algorithms.flat.response import FIELD_RADIUS, field_position
from gcicorr.algorithms.iph.cells import MIN_ERROR, SkyCells
from gcicorr.algorithms.iph.sky_image import INNER_CELLS
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.exosphere import POWER

_POLAR_CELLS = PolarGrid.geometric(1.0, np.exp(0.1), 70, 24)
"""A nadir frame's cells are polar, like the exosphere: 0.1 wide in ln r, and 15 degrees round."""

_SQUARE_DEGREES = 1.0
"""The side of an off-nadir frame's cells."""

_EXOSPHERE_TOLERANCE = 0.001
"""The fraction of its own brightness by which the exosphere's model may be wrong in a coarse cell."""

_NFI_ERROR = 0.01
"""The minimum relative error of an NFI cell. It stands for NFI's flat field, which is not fitted here."""

_ROW_STRIDE = 1000
"""An off-nadir cell's label is its row times this, plus its column. No row has as many cells."""

_MIN_COVERAGE = 0.9
"""The fraction of a day's frames that must hold a cell, so that all its cells have the same mean time."""

_SKY_QUANTILE = 0.1
"""The quantile of a frame's cells that stands for its sky, with hardly any exosphere."""


@dataclass(frozen=True)
class BinnedFrame:
    """One frame, or the mean of a day's frames, in coarse cells.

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
    inner_ring, ring_spread
        The brightness in `INNER_RING`, NaN if it is unknown, and its relative scatter between the frames.
    pattern : ndarray, shape ``INNER_CELLS.shape``
        As in `SkyImage.pattern`.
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
    inner_ring: float = np.nan
    ring_spread: float = 0.0
    pattern: np.ndarray = field(default_factory=lambda: np.full(INNER_CELLS.shape, np.nan))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Undo ``vars(frame)``, as the database returns it."""
        stored = (arrays[item.name] for item in fields(cls))
        return cls(*(array if array.ndim else array.item() for array in stored))

    @cached_property
    def sky(self) -> float:
        """About the brightness of its sky, from its faintest cells."""
        return float(quantile(self.value, _SKY_QUANTILE))

    def scaled(self, factor: float) -> Self:
        """Return the frame with its brightness multiplied by `factor`."""
        return replace(
            self, value=self.value * factor, sigma=self.sigma * factor, inner_ring=self.inner_ring * factor
        )


def coarsen(
    cells: SkyCells, axis: tuple[float, float], day: float, configuration: str, *, nadir: bool
) -> BinnedFrame:
    """Average a frame's cells in coarse ones.

    Parameters
    ----------
    axis
        The ecliptic longitude and latitude of the optical axis, in degrees.
    day, configuration, nadir
        As in `BinnedFrame`.

    Returns
    -------
    BinnedFrame
        In the unit of `cells`. Its `sigma` includes what the model may be wrong by.
    """
    channel = configuration.partition("/")[0]
    east, north = field_position(cells.lon, cells.lat, axis, channel)
    if nadir:
        label = _POLAR_CELLS.labels(cells.radius, cells.azimuth)
    else:
        row, column = (np.floor(side * FIELD_RADIUS[channel] / _SQUARE_DEGREES) for side in (north, east))
        label = (_ROW_STRIDE * row + column).astype(int)
    frame = _pool(BinnedFrame(day, configuration, nadir, label, east=east, north=north, **vars(cells)))
    floor = _NFI_ERROR * frame.value if channel == "NFI" else _model_error(frame)
    return replace(frame, sigma=np.hypot(frame.sigma, floor))


def stack(frames: Sequence[BinnedFrame]) -> BinnedFrame:
    """Average frames of one configuration, taken within a day.

    The sky moves by a degree in that time, and is so smooth that the mean of the frames is the sky at
    the mean of their directions.

    Returns
    -------
    BinnedFrame
        The cells that nearly all of the frames hold.
    """
    labels, counts = np.unique(np.concatenate([frame.label for frame in frames]), return_counts=True)
    covered = labels[counts >= _MIN_COVERAGE * counts.max()]
    keeps = [np.isin(frame.label, covered) for frame in frames]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(frame, name)[keep] for frame, keep in zip(frames, keeps, strict=True)])
        for name, value in vars(frames[0]).items()
        if np.ndim(value) == 1
    }
    pooled = _pool(replace(frames[0], day=float(np.mean([frame.day for frame in frames])), **columns))
    rings = [frame.inner_ring for frame in frames if frame.inner_ring > 0] or [np.nan]
    ring, spread = float(np.mean(rings)), float(np.std(rings) / np.mean(rings))
    sigma = np.hypot(pooled.sigma, _model_error(pooled))
    pattern = np.ma.masked_invalid([frame.pattern for frame in frames]).mean(axis=0).filled(np.nan)
    return replace(pooled, sigma=sigma, inner_ring=ring, ring_spread=spread, pattern=pattern)


def _pool(frame: BinnedFrame) -> BinnedFrame:
    """Average the cells that have the same label."""
    label, first, place, count = np.unique(
        frame.label, return_index=True, return_inverse=True, return_counts=True
    )

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, values) / count

    def mean_angle(angles: np.ndarray, period: float) -> np.ndarray:
        return angles[first] + mean((angles - angles[first][place] + period / 2) % period - period / 2)

    return replace(
        frame,
        label=label,
        lon=mean_angle(frame.lon, 360) % 360,
        radius=mean(frame.radius**-POWER) ** (-1 / POWER),  # Where a typical profile has its mean.
        azimuth=mean_angle(frame.azimuth, 2 * np.pi),
        sigma=np.sqrt(mean(frame.sigma**2) / count),
        lat=mean(frame.lat),
        east=mean(frame.east),
        north=mean(frame.north),
        value=mean(frame.value),
    )


def _model_error(frame: BinnedFrame) -> np.ndarray:
    """Return how far each cell may be from the model, however little noise it has."""
    exosphere = np.maximum(frame.value - median(frame.value), 0) if frame.nadir else 0
    return np.hypot(MIN_ERROR * frame.value, _EXOSPHERE_TOLERANCE * exosphere)
