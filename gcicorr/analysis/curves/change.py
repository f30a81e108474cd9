"""The change of each bin from its mean over a quiet interval. Errors that the images share cancel in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from gcicorr.analysis.binned.measurement import Bins
from gcicorr.analysis.binned.systematics import Effect, total_error
from gcicorr.analysis.products import ImageInfo
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.geometry import dates
from gcicorr.geometry.clock import iso
from gcicorr.priors.analysis import AnalysisPriors


@dataclass(frozen=True)
class Interval:
    """A span of time, with both its ends."""

    start: datetime
    end: datetime

    @classmethod
    def of(cls, value: Any) -> Self:
        """Read ``"START,END"``, a pair of times, or one day. An end with no time of day includes that day."""
        parts = value.split(",") if isinstance(value, str) else list(np.ravel(value))
        advice = "give the quiet interval as START,END, such as 2026-03-13T09:00,2026-03-14"
        if len(parts) not in (1, 2):
            raise ConfigError(f"{advice}, not {value!r}")
        try:
            start, end = (
                _moment(parts[0], timedelta()),
                _moment(parts[-1], timedelta(days=1, milliseconds=-1)),
            )
        except InputError as error:
            raise ConfigError(f"{advice}: {error}") from None
        if end <= start:
            raise ConfigError(f"the quiet interval must end after it starts; {advice}")
        return cls(start, end)

    def __contains__(self, time: datetime) -> bool:
        return self.start <= time <= self.end

    def __str__(self) -> str:
        return f"{iso(self.start)},{iso(self.end)}"

    def require_any(self, times: Sequence[datetime]) -> None:
        """Raise `ConfigError` if there are images, and the middle of none lies in the interval."""
        if times and not any(time in self for time in times):
            nearest = min(times, key=lambda time: min(abs(time - self.start), abs(time - self.end)))
            raise ConfigError(f"no image lies in the quiet interval {self}; the nearest is at {iso(nearest)}")


class Point(NamedTuple):
    """One image on a light curve, whose values are those of `bins` times `scale`."""

    info: ImageInfo
    bins: Bins
    scale: float = 1.0

    @property
    def own_error(self) -> np.ndarray:
        """The 1-sigma error (bins,) that no other image shares: the random one, and the systematic."""
        own = total_error((effect for effect in self.bins.even_effects if not effect.shared), self.bins.mean)
        return self.scale * np.hypot(self.bins.error, own)


class QuietLevel:
    """The mean of each bin over one camera's quiet images, and the errors of that mean.

    The images count equally. A bad one never counts, and one whose errors are in doubt at those radii only
    if there is no other. If the points are `over_flux`, a change also has the error of the solar flux.
    """

    def __init__(self, points: Sequence[Point], priors: AnalysisPriors, *, over_flux: bool) -> None:
        self._patch_width, self._flux_error = priors.patch_width, priors.solar_flux_change * over_flux
        values = np.array([point.bins.even_mean * point.scale for point in points])
        known = np.isfinite(values) & [[point.info.quality != "bad"] for point in points]
        usable = known & [point.bins.usable for point in points]
        counts = np.where(usable.any(axis=0), usable, known)
        weights = counts / np.maximum(counts.sum(axis=0), 1)
        level = (weights * np.nan_to_num(values)).sum(axis=0)
        self._level = np.where(level > 0, level, np.nan)
        self._weights = {point.info.time: weight for point, weight in zip(points, weights, strict=True)}
        self._own_variance = np.zeros(len(level))
        self._shared: dict[tuple[Any, ...], Effect] = {}
        for point, weight in zip(points, weights, strict=True):
            self._own_variance += np.where(weight > 0, weight * point.own_error, 0) ** 2
            for key, effect in _shared_effects(point, self._patch_width).items():
                modes = np.where(weight > 0, weight * effect.modes, 0)
                earlier = self._shared[key].modes if key in self._shared else 0
                self._shared[key] = replace(effect, modes=earlier + modes)

    def change(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's change and its 1-sigma error, as fractions of the quiet level."""
        ratio = point.bins.even_mean * point.scale / self._level
        # A quiet image's own error is also in the level, where part of it cancels.
        weight = self._weights.get(point.info.time, 0)
        variance = point.own_error**2 * (1 - 2 * ratio * weight) + ratio**2 * self._own_variance
        shared = _shared_effects(point, self._patch_width)
        for key, effect in (self._shared | shared).items():
            sides = ((shared, 1), (self._shared, -ratio))
            variance += (
                effect.error_of(*(factor * side[key].modes for side, factor in sides if key in side)) ** 2
            )
        return ratio - 1, np.hypot(np.sqrt(np.maximum(variance, 0)) / self._level, ratio * self._flux_error)


def _shared_effects(point: Point, patch_width: float) -> dict[tuple[Any, ...], Effect]:
    """Return the shared terms, under keys that are equal in images that have the same error."""
    effects = {}
    for effect in (effect for effect in point.bins.even_effects if effect.shared):
        modes = point.scale * effect.modes
        if effect.pattern == "patchy":
            # A ring moves over the detector's patches as the distance changes, so it cancels only in part.
            phase = np.pi / 2 * np.log(point.bins.distance) / patch_width
            modes = np.vstack([np.cos(phase) * modes, np.sin(phase) * modes])
        effects[point.info.settings, effect.name, effect.pattern, effect.known] = replace(effect, modes=modes)
    return effects


def _moment(value: Any, time_of_day: timedelta) -> datetime:
    """Return a time in UTC. A date alone stands for that `time_of_day`."""
    if isinstance(value, datetime):
        return value if value.tzinfo else value.replace(tzinfo=UTC)
    midnight, since = dates.split(str(value.utc.isot if hasattr(value, "isot") else value))
    return midnight + (time_of_day if since is None else since)
