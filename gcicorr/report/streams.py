"""The images of one channel in time order, with the solar flux and a quiet day to compare them with."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from gcicorr.core.budget import Budget
from gcicorr.core.errors import ConfigError, GcicorrError, collect_warnings
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.instrument.observation import view_of
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.report.curves import PROFILE_RADII
from gcicorr.report.ratios import reliable_values
from gcicorr.report.survey import Summary
from gcicorr.report.upright import Upright

T = TypeVar("T")

_MAX_QUIET_IMAGES = 8
"""The images averaged for the quiet day. Their noise then adds 6% to that of a ratio."""


@dataclass(frozen=True)
class Stream:
    """Images that may be compared with one another.

    Attributes
    ----------
    name
        The channel; with ``official``, ``refined`` or ``calibrated`` if the folder mixes these.
    flux : (images,) array
        The solar flux at line centre and at Earth's distance, in photons/s/cm2/A; NaN where it is not known.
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
        """The Earth radii from the middle to each side of a picture that holds any of the images."""
        return max(frame.reach for frame in self.frames)

    @cached_property
    def times(self) -> np.ndarray:
        """The middle of each image, in UTC."""
        return np.array([frame.observation.middle.replace(tzinfo=None) for frame in self.frames], "M8[s]")

    @cached_property
    def has_flux(self) -> bool:
        """Whether every image can be divided by the solar flux."""
        return bool(np.isfinite(self.flux).all())

    def sunlight(self, index: int) -> float:
        """Return what to divide an image by, to compare it with others: its solar flux, or else 1."""
        return float(self.flux[index]) if self.has_flux else 1.0

    @cached_property
    def trusted(self) -> list[int]:
        """The places of the images that set scales: those with no flaw, or all if every one has some."""
        return _soundest(self.frames, range(len(self.frames)))

    @cached_property
    def quiet_images(self) -> list[int]:
        """The places of the quiet day's images, without flawed ones if it has others."""
        days = (frame.observation.middle.date() for frame in self.frames)
        return _soundest(self.frames, [n for n, day in enumerate(days) if day == self.quiet_day])

    @property
    def most_changed(self) -> Summary:
        """The trusted image whose brightness is furthest from the usual."""
        change = np.nan_to_num(np.abs(_brightness(self.frames, self.flux) - 1))
        return self.frames[max(self.trusted, key=lambda index: change[index])]

    def quiet_image(self, reach: float, size: int) -> np.ndarray:
        """Return the quiet day's mean over `sunlight`, as an upright (size, size) array with NaN in gaps."""
        total, count = np.zeros((size, size)), np.zeros((size, size))
        for index in spread(self.quiet_images, _MAX_QUIET_IMAGES):
            with suppress(GcicorrError, OSError), collect_warnings():  # Its own picture reports any fault.
                frame = self.frames[index].place.read()
                grid = Upright(view_of(frame), reach, size)
                values = grid.values(reliable_values(frame)) / self.sunlight(index)
                total += np.nan_to_num(values)
                count += np.isfinite(values)
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)

    def profiles(self) -> dict[str, np.ndarray]:
        """Return the radial profiles where they can be trusted, as columns of `analysis.time_series`."""
        half_step = np.sqrt(PROFILE_RADII[1] / PROFILE_RADII[0])
        edges = np.append(PROFILE_RADII / half_step, PROFILE_RADII[-1] * half_step)
        mean = np.array([frame.profile for frame in self.frames])
        additive = [Budget(frame.errors).size("additive") or 0.0 for frame in self.frames]
        columns = {"mean": mean, "inner": edges[:-1], "outer": edges[1:], "time": np.c_[self.times]}
        columns |= {"channel": np.array(self.channel), "sector": np.array("all")}
        columns["systematic_additive"] = np.c_[additive]
        if self.has_flux:
            columns["solar_flux"] = np.c_[self.flux]
        doubt = np.zeros(mean.shape, int)
        for index in (n for n, frame in enumerate(self.frames) if frame.doubt()):
            doubt[index] = [self.frames[index].doubt(*ring) for ring in pairwise(edges)]
        # Where every image is in doubt, the doubtful ones are still all that there is to see.
        kept = np.isfinite(mean) & (doubt <= np.minimum(doubt.min(axis=0), 1))
        return {name: np.broadcast_to(column, kept.shape)[kept] for name, column in columns.items()}


def streams_of(
    frames: Sequence[Summary], solar_flux: SolarFlux | None, quiet_day: date | None
) -> list[Stream]:
    """Return the images' streams, WFI first. One with no image on `quiet_day` takes its nearest day."""
    if quiet_day and quiet_day not in (days := [frame.observation.middle.date() for frame in frames]):
        nearest = min(days, key=lambda day: abs(day - quiet_day))
        raise ConfigError(f"no image was taken on the quiet day {quiet_day}; the nearest day is {nearest}")
    mixed = len({frame.recipe.origin for frame in frames}) > 1
    groups = defaultdict(list)
    for frame in frames:
        groups[frame.observation.channel + (f", {frame.recipe.origin}" if mixed else "")].append(frame)
    streams = []
    for name, own in sorted(groups.items(), reverse=True):
        flux = np.array(
            [_flux_at(solar_flux, each) / sun_distance(each.observation.middle) ** 2 for each in own]
        )
        streams.append(Stream(name, own, flux, _quiet_day(own, flux, quiet_day)))
    return streams


def as_day(value: date | str | None) -> date | None:
    """Return the quiet day that a user gives as a date, or None for None."""
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if isinstance(value, date | None) else date.fromisoformat(str(value).strip())
    except ValueError as error:
        raise ConfigError(f"the quiet day '{value}' is not a date of the form YYYY-MM-DD") from error


def spread(items: Sequence[T], limit: int) -> list[T]:
    """Return at most so many items, evenly spaced from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(limit, len(items)))]


def _flux_at(solar_flux: SolarFlux | None, frame: Summary) -> float:
    """Return the flux at 1 au: from a table, or else as the product records it."""
    if solar_flux is not None:
        with suppress(GcicorrError), collect_warnings():
            return solar_flux.at(frame.observation.middle)
    recorded = frame.measured["SOLFLUX"]
    return recorded if recorded > 0 else np.nan


def _quiet_day(frames: Sequence[Summary], flux: np.ndarray, wanted: date | None) -> date:
    """Return the day nearest to the one `wanted`, or else the day of median brightness.

    A storm may brighten or dim the exosphere, at any radius. The median day lies outside it either way,
    as long as most days are quiet.
    """
    days = np.array([frame.observation.middle.date() for frame in frames])
    if wanted:
        return min(days, key=lambda day: abs(day - wanted))
    brightness, by_day = _brightness(frames, flux), defaultdict(list)
    for index in _soundest(frames, np.flatnonzero(np.isfinite(brightness)).tolist()):
        by_day[days[index]].append(brightness[index])
    ranked = sorted(by_day, key=lambda day: np.median(by_day[day]))
    return ranked[(len(ranked) - 1) // 2] if ranked else days[0]


def _brightness(frames: Sequence[Summary], flux: np.ndarray) -> np.ndarray:
    """Return each image's median, over radius, of its profile over the usual one; NaN if it has none."""
    profiles = np.ma.masked_invalid([frame.profile for frame in frames])
    profiles /= np.c_[flux] if np.isfinite(flux).all() else 1
    return np.ma.median(profiles / np.ma.median(profiles, axis=0), axis=1).filled(np.nan)


def _soundest(frames: Sequence[Summary], places: Iterable[int]) -> list[int]:
    """Return the places, among these, of the images that are least in doubt."""
    doubts = {place: frames[place].doubt() for place in places}
    lowest = min(doubts.values(), default=0)
    return [place for place, doubt in doubts.items() if doubt == lowest]
