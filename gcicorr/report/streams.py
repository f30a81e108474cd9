"""The frames of one channel in time order, with the solar flux and a quiet day to compare them with."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import TypeVar

import numpy as np

from gcicorr.core.errors import ConfigError, GcicorrError, collect_warnings
from gcicorr.instrument.observation import view_of
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.report.curves import PROFILE_RADII, RING_EDGES, sector_columns
from gcicorr.report.survey import Summary
from gcicorr.report.upright import Upright

T = TypeVar("T")

_MOST_QUIET_FRAMES = 8
"""The frames averaged for the quiet day. Their noise then adds 6% to that of a ratio."""


@dataclass(frozen=True)
class Stream:
    """Frames that may be compared with one another.

    Attributes
    ----------
    name
        The channel; with ``official``, ``refined`` or ``calibrated`` if the folder mixes these.
    flux : (frames,) array
        The solar flux at line centre, in photons/s/cm2/A; NaN where it is not known.
    """

    name: str
    frames: Sequence[Summary]
    flux: np.ndarray
    quiet_day: date

    @property
    def channel(self) -> str:
        """NFI or WFI."""
        return self.frames[0].observation.channel

    @property
    def reach(self) -> float:
        """The Earth radii from the middle to each side of a picture that holds any of the frames."""
        return max(frame.reach for frame in self.frames)

    @cached_property
    def times(self) -> np.ndarray:
        """The middle of each frame, in UTC."""
        return np.array([frame.observation.middle.replace(tzinfo=None) for frame in self.frames], "M8[s]")

    @cached_property
    def has_flux(self) -> bool:
        """Whether every frame can be divided by the solar flux."""
        return bool(np.isfinite(self.flux).all())

    def sunlight(self, index: int) -> float:
        """Return what to divide a frame by, to compare it with others: its solar flux, or else 1."""
        return float(self.flux[index]) if self.has_flux else 1.0

    def quiet_image(self, reach: float, size: int) -> np.ndarray:
        """Return the quiet day's mean over `sunlight`, as an upright (size, size) array with NaN in gaps."""
        day = [n for n, frame in enumerate(self.frames) if frame.observation.middle.date() == self.quiet_day]
        total, count = np.zeros((size, size)), np.zeros((size, size))
        for index in spread([n for n in day if not self.frames[n].spoiled] or day, _MOST_QUIET_FRAMES):
            with suppress(GcicorrError, OSError), collect_warnings():  # Its own picture reports any fault.
                frame = self.frames[index].place.read()
                values = Upright(view_of(frame), reach, size).values(frame.data) / self.sunlight(index)
                total += np.nan_to_num(values)
                count += np.isfinite(values)
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)

    def rings(self, *sectors: str) -> dict[str, np.ndarray]:
        """Return the light curves of these sectors, in the columns of `gcicorr.analysis.time_series`."""
        quarters = np.array([frame.curves.quarters for frame in self.frames])
        edges = np.array(RING_EDGES[self.channel], float)
        parts = [self._table(edges, sector, sector_columns(quarters, sector)) for sector in sectors]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def profiles(self) -> dict[str, np.ndarray]:
        """Return the radial profiles, in the columns of `gcicorr.analysis.time_series` that they have."""
        half_step = np.sqrt(PROFILE_RADII[1] / PROFILE_RADII[0])
        edges = np.append(PROFILE_RADII / half_step, PROFILE_RADII[-1] * half_step)
        return self._table(edges, "all", {"mean": np.array([frame.curves.profile for frame in self.frames])})

    def _table(self, edges: np.ndarray, sector: str, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Flatten (frames, rings) arrays into rows. Spoiled frames and unmeasured rings get none."""
        columns = values | {"inner": edges[:-1], "outer": edges[1:], "time": np.c_[self.times]}
        columns |= {"channel": np.array(self.channel), "sector": np.array(sector)}
        columns["systematic_additive"] = np.c_[[frame.findings["SYSADD"] for frame in self.frames]]
        if self.has_flux:
            columns["solar_flux"] = np.c_[self.flux]
        kept = np.isfinite(values["mean"]) & ~np.c_[[frame.spoiled for frame in self.frames]]
        return {name: np.broadcast_to(column, kept.shape)[kept] for name, column in columns.items()}


def streams_of(
    frames: Sequence[Summary], solar_flux: SolarFlux | None, quiet_day: date | None
) -> list[Stream]:
    """Sort frames into streams, WFI first. One with no frame on `quiet_day` takes its nearest day."""
    if quiet_day and quiet_day not in (days := [frame.observation.middle.date() for frame in frames]):
        nearest = min(days, key=lambda day: abs(day - quiet_day))
        raise ConfigError(f"no frame was taken on the quiet day {quiet_day}; the nearest day is {nearest}")
    mixed = len({frame.recipe.origin for frame in frames}) > 1
    groups = defaultdict(list)
    for frame in frames:
        groups[frame.observation.channel + (f", {frame.recipe.origin}" if mixed else "")].append(frame)
    streams = []
    for name, own in sorted(groups.items(), reverse=True):
        flux = np.array([_flux_at(solar_flux, frame) for frame in own])
        streams.append(Stream(name, own, flux, _quiet_day(own, flux, quiet_day)))
    return streams


def as_day(value: date | str | None) -> date | None:
    """Read the quiet day that a user gives."""
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if isinstance(value, date | None) else date.fromisoformat(str(value).strip())
    except ValueError as error:
        raise ConfigError(f"the quiet day '{value}' is not a date of the form YYYY-MM-DD") from error


def spread(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spaced from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]


def _flux_at(solar_flux: SolarFlux | None, frame: Summary) -> float:
    """Return the flux from a table, or else as the product records it."""
    if solar_flux is not None:
        with suppress(GcicorrError), collect_warnings():
            return solar_flux.at(frame.observation.middle)
    recorded = frame.findings["SOLFLUX"]
    return recorded if recorded > 0 else np.nan


def _quiet_day(frames: Sequence[Summary], flux: np.ndarray, wanted: date | None) -> date:
    """Return the day nearest to the one `wanted`, or else the day of median brightness.

    A storm may brighten or dim the exosphere, at any radius. The median day lies outside it either way,
    as long as most days are quiet.
    """
    days = np.array([frame.observation.middle.date() for frame in frames])
    if wanted:
        return min(days, key=lambda day: abs(day - wanted))
    profiles = np.ma.masked_invalid([frame.curves.profile for frame in frames])
    profiles /= np.c_[flux] if np.isfinite(flux).all() else 1
    brightness = np.ma.median(profiles / np.ma.median(profiles, axis=0), axis=1).filled(np.nan)
    by_day = defaultdict(list)
    for day, value, frame in zip(days, brightness, frames, strict=True):
        if np.isfinite(value) and not frame.spoiled:
            by_day[day].append(value)
    ranked = sorted(by_day, key=lambda day: np.median(by_day[day]))
    return ranked[(len(ranked) - 1) // 2] if ranked else days[0]
