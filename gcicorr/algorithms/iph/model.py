"""The fitted sky of some weeks, and what it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gcicorr.algorithms.iph.nuisance import GROUPS
from gcicorr.algorithms.iph.parallax import MAX_ELONGATION, elongation, parallax_terms
from gcicorr.algorithms.iph.series import NadirSeries
from gcicorr.algorithms.iph.sunlight import SolarHistory, Sunlight, hat_weights, nodes
from gcicorr.algorithms.scene.exosphere import CHANGES, change_basis, radial_profile, shape_basis
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.priors.iph import IphPriors

CHANGE_STEP = 15.0
"""The days between the nodes at which the exosphere's slow change is fitted."""

_STORED_NAMES = {"fraction": "share"}
"""The attributes whose column in a file has another name."""


def ageing_error(days: float, priors: IphPriors) -> float:
    """Find the error that a map gains when it is used so many days from its frames.

    Returns
    -------
    float
        A fraction of IPH.
    """
    return min(priors.ageing * days, priors.max_ageing)


class _Tables(NamedTuple):
    """At every knot of the sphere: the sky, its relative error or infinity, and 1 if it was fitted."""

    sky: np.ndarray
    error: np.ndarray
    fitted: np.ndarray


@dataclass(frozen=True, eq=False)
class SkyModel:
    """IPH, the outer exosphere and WFI's flat field, as fitted to the frames of one window of time.

    Brightness is in DN/s/sr of WFI/LyaN for unit solar flux. Days count from 1970.

    Attributes
    ----------
    first_day, last_day
        The times of the first and the last frame.
    knot_spacing, knots, sky
        The `SkySpline`'s spacing in degrees, the knots that the data reach, and IPH at opposition at each.
    parallax, flat
        The coefficients of `parallax_terms` and of `response_terms`.
    fraction, delay, flux_correction, slow_correction
        The terms of the `Sunlight`.
    profile, shape, change
        The coefficients of `radial_basis`, of `shape_basis`, and of `change_basis` for each node in turn.
    nadir_days, nadir_scales
        The time of each nadir frame, and the factor by which its IPH was brighter than the model's.
    frame_sizes
        The typical size of each group of a nadir frame's `Nuisance`.
    sky_error
        The relative error of IPH at each knot.
    level_error
        The error of the exosphere's mean from 20 to 30 Earth radii: what may belong to the sky instead.
    flat_covariance
        The covariance of `flat`, flattened.
    separated
        Whether off-nadir frames told the sky from the exosphere.
    series
        What the checks of an image need of the nadir frames.
    """

    first_day: float
    last_day: float
    knot_spacing: float
    knots: np.ndarray
    sky: np.ndarray
    parallax: np.ndarray
    flat: np.ndarray
    fraction: np.ndarray
    delay: np.ndarray
    flux_correction: np.ndarray
    slow_correction: np.ndarray
    profile: np.ndarray
    shape: np.ndarray
    change: np.ndarray
    nadir_days: np.ndarray
    nadir_scales: np.ndarray
    frame_sizes: np.ndarray
    sky_error: np.ndarray
    level_error: float
    flat_covariance: np.ndarray
    separated: bool
    series: NadirSeries

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Undo `to_arrays`, as a file or the database returns it."""
        values: dict[str, Any] = {"series": NadirSeries.from_arrays(arrays)}
        for item in fields(cls)[:-1]:
            stored = arrays[_STORED_NAMES.get(item.name, item.name)]
            array = np.array(stored, int if item.name == "knots" else float, ndmin=1)
            values[item.name] = item.type(array[0]) if item.type in (float, bool) else array
        values["frame_sizes"] = np.pad(values["frame_sizes"], (0, GROUPS - len(values["frame_sizes"])))
        return cls(**values)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return every attribute as a one-dimensional array."""
        return {
            _STORED_NAMES.get(item.name, item.name): np.array(getattr(self, item.name), float, ndmin=1)
            for item in fields(self)[:-1]
        } | self.series.to_arrays()

    @property
    def sunlight(self) -> Sunlight:
        """The fitted terms of the sunlight."""
        corrections = self.flux_correction, self.slow_correction
        return Sunlight(self.first_day, self.last_day, self.fraction, self.delay, *corrections)

    def age(self, day: float) -> float:
        """Return the days by which a time lies outside the fitted ones."""
        return max(self.first_day - day, day - self.last_day, 0.0)

    def steady_iph(self, lon: np.ndarray, lat: np.ndarray, day: float) -> np.ndarray:
        """Return IPH under a steady Sun of unit flux, in directions given in ecliptic degrees, shape (n,).

        Beyond the knots that the data reach, the nearest knot's value is carried on.
        """
        motion = 1 + parallax_terms(lon, lat, elongation(lon, day)) @ self.parallax
        return SkySpline(self.knot_spacing).evaluate(self._tables.sky, lon, lat) * motion

    def illumination(self, lon: np.ndarray, day: float, sun: SolarHistory) -> np.ndarray:
        """Return the flux that IPH follows at some ecliptic longitudes, in the unit of `sun`."""
        return self.sunlight.on_sky(sun, day, elongation(lon, day))

    def iph_error(self, lon: np.ndarray, lat: np.ndarray, day: float, priors: IphPriors) -> np.ndarray:
        """Return the relative error of `steady_iph`. It grows away from the fitted dates and directions."""
        table = np.minimum(self._tables.error, priors.unknown_error)
        fitted = SkySpline(self.knot_spacing).evaluate(table, lon, lat, order=1)
        beyond = priors.far_elongation * np.maximum(np.abs(elongation(lon, day)) - MAX_ELONGATION, 0)
        return np.sqrt(fitted**2 + ageing_error(self.age(day), priors) ** 2 + beyond**2)

    def reaches(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return, for each direction (ecliptic degrees), whether the knots round it were fitted."""
        return SkySpline(self.knot_spacing).evaluate(self._tables.fitted, lon, lat, order=1) > 0.999

    def reaches_latitude(self, lat: np.ndarray) -> np.ndarray:
        """Return, for each latitude in degrees, whether it lies among the fitted knots."""
        fitted = SkySpline(self.knot_spacing).directions(self.knots)[1]
        return (lat >= fitted.min()) & (lat <= fitted.max())

    def exosphere(self, radius: np.ndarray, azimuth: np.ndarray, day: float) -> np.ndarray:
        """Return the exosphere's brightness for unit flux, at tangent radii and azimuths of shape (n,)."""
        held = min(max(day, self.first_day), self.last_day)
        used, weights = hat_weights(held, nodes(self.first_day, self.last_day, CHANGE_STEP))
        change = weights @ self.change.reshape(-1, CHANGES)[used]
        uneven = shape_basis(radius, azimuth) @ self.shape + change_basis(radius, azimuth) @ change
        return radial_profile(self.profile, radius) * (1 + uneven)

    @cached_property
    def _tables(self) -> _Tables:
        spline = SkySpline(self.knot_spacing)
        error, fitted = np.full(spline.shape, np.inf), np.zeros(spline.shape)
        error.flat[self.knots], fitted.flat[self.knots] = self.sky_error, 1
        return _Tables(spline.extended(self.knots, self.sky), error, fitted)
