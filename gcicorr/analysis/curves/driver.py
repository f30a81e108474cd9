"""A light curve beside the indices that may drive it: their values at each image, and each bin's lag."""

import logging
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from gcicorr.analysis.curves.change import Point
from gcicorr.analysis.curves.lag import MIN_IMAGES, Lag, fit_lag
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.indices.index import Index
from gcicorr.analysis.indices.reading import Indices
from gcicorr.analysis.products import ImageInfo
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.units import parse_unit
from gcicorr.engine.batch.tally import counted
from gcicorr.priors.analysis import AnalysisPriors

log = logging.getLogger("gcicorr")

_SOLAR_FLUX_UNIT = u.Unit(1e-22 * u.W / u.m**2 / u.Hz)
_MAX_LOGGED = 8
"""The lags of one camera that the log gives. The table has all."""


class _Sample(NamedTuple):
    """What the lag needs of one image, with a value for each bin; or of all images, along a first axis."""

    time: Any
    settings: Any
    value: np.ndarray
    error: np.ndarray
    usable: np.ndarray


class Driver:
    """Give it each image with `add`, call `fit`, and then ask for each image's `columns`."""

    def __init__(self, indices: Indices, grid: BinGrid, priors: AnalysisPriors) -> None:
        self._indices, self._grid, self._priors = indices, grid, priors
        self._samples: dict[str, list[_Sample]] = defaultdict(list)
        self._lags: dict[str, np.ndarray] = {}
        self._uncovered = 0

    def add(self, point: Point) -> None:
        """Take one image. A bad one, or one that the driver does not cover, does not count for the lag."""
        info, bins = point.info, point.bins
        samples = self._samples[info.camera]
        if np.isnan(_during(self._indices.driver, info)):
            self._uncovered += 1
        elif info.quality != "bad":
            # An error that is unknown shows in the scatter, which the fit measures.
            error = np.fmax(point.own_error, point.scale * bins.error)
            value = point.scale * bins.even_mean
            samples.append(_Sample(info.time.timestamp(), info.settings, value, error, bins.usable))

    def fit(self) -> None:
        """Measure the lag of each camera's bins, and log it."""
        label = self._indices.driver.label
        if self._uncovered:
            images = counted(self._uncovered, "image")
            warn(InputWarning(f"there is no value of {label} for {images}; give the files for those dates"))
        for camera, samples in self._samples.items():
            if len(samples) < MIN_IMAGES:
                log.info("%s: a lag behind %s needs %d images or more", camera, label, MIN_IMAGES)
                continue
            columns = _Sample(*map(np.array, zip(*samples, strict=True)))
            lags = [self._lag(columns, number) for number in range(len(self._grid))]
            self._lags[camera] = np.transpose(lags)
            seen = np.flatnonzero(np.isfinite(columns.value).any(axis=0))
            for number in seen[:_MAX_LOGGED]:
                hours, error, _ = lags[number]
                result = f"lags {label} by {hours:.1f} +- {error:.1f} h"
                result = result if np.isfinite(hours) else f"does not clearly follow {label}, so has no lag"
                log.info("%s, %s: %s", camera, self._grid.title(number), result)

    def columns(self, info: ImageInfo) -> dict[str, Any]:
        """Return each index's mean over the exposure, and each bin's lag."""
        hours, error, correlation = self._lags.get(info.camera, Lag())
        columns = {f"index_{each.name}": _during(each, info) * _unit(each) for each in self._indices.all}
        lag = {"lag": hours * u.h, "lag_error": error * u.h, "lag_correlation": correlation}
        return columns | lag | {"lag_index": self._indices.driver.name}

    def _lag(self, columns: _Sample, number: int) -> Lag:
        """Return one bin's lag. Images whose errors are in doubt there count only if few others are left."""
        value, error = columns.value[:, number], np.nan_to_num(columns.error[:, number])
        known = np.isfinite(value)
        usable = known & columns.usable[:, number]
        kept = usable if usable.sum() >= max(MIN_IMAGES, known.sum() / 2) else known
        curve = columns.time[kept], value[kept], error[kept], columns.settings[kept]
        return fit_lag(*curve, self._indices.driver, self._priors)


def _during(index: Index, info: ImageInfo) -> float:
    middle = info.time.timestamp()
    return index.mean_over(middle - info.exposure / 2, middle + info.exposure / 2)


def _unit(index: Index) -> Any:
    return _SOLAR_FLUX_UNIT if index.unit == "sfu" else (index.unit and parse_unit(index.unit)) or 1.0
