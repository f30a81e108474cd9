"""Which frames a campaign takes, and when."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.geometry.clock import iso
from gcicorr.geometry.frames import ECLIPTIC_NORTH, separation, to_ecliptic, unit
from gcicorr.instrument.names import CHANNELS, FILTERS
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.settings import Schedule
from gcicorr.simulate.solar_system import geocentric

Positions = Callable[[Sequence[datetime]], np.ndarray]

_HOUR = timedelta(hours=1)
_SECONDS = {"NFI": 1800.0, "WFI": 3600.0}
_FILTER_CHANGE = timedelta(seconds=30)
_CLEAR_OF_EARTH = np.radians(15)  # keeps Earth out of WFI's field, whose corners are 9.4 degrees out
_WEEK, _HALF_YEAR = 7, 182  # days


@dataclass(frozen=True)
class Exposure:
    """One frame to take.

    Attributes
    ----------
    start
        A time without a zone is UTC.
    pointing
        The ecliptic longitude and latitude of pixel (N/2, N/2) in degrees, or None to track Earth.
    scored
        Whether the frame holds the ripple and gets a truth file.
    """

    channel: str
    filter: str
    start: datetime
    seconds: float
    pointing: tuple[float, float] | None = None
    scored: bool = False

    def __post_init__(self) -> None:
        for kind, name, choices in (("channel", self.channel, CHANNELS), ("filter", self.filter, FILTERS)):
            if name not in choices:
                raise ConfigError(f"unknown {kind} '{name}'. {did_you_mean(name, choices)}")
        if not self.seconds > 0:
            raise ConfigError(f"an exposure must be longer than 0 s, not {self.seconds}")
        start = self.start.astimezone(UTC) if self.start.tzinfo else self.start.replace(tzinfo=UTC)
        object.__setattr__(self, "start", start)

    @property
    def middle(self) -> datetime:
        """The time of mid-exposure."""
        return self.start + timedelta(seconds=self.seconds / 2)

    @property
    def end(self) -> datetime:
        """The time at which the exposure ends."""
        return self.start + timedelta(seconds=self.seconds)

    @property
    def identity(self) -> tuple[str, ...]:
        """What sets this exposure's random numbers apart from every other's."""
        return self.channel, self.filter, iso(self.start), str(self.pointing)

    @property
    def stem(self) -> str:
        """The start of the frame's file names, such as ``gci_nfi_20261207T061500``."""
        return f"gci_{self.channel.lower()}_{self.start:%Y%m%dT%H%M%S}"


def plan(campaign: Campaign, positions: Positions) -> list[Exposure]:
    """Return a campaign's exposures in time order. Routine frames give way to all others."""
    wanted, calendar = campaign.schedule, _Calendar(campaign)
    exposures: list[Exposure] = []
    for fraction in _spread(wanted.oob_sequences, 0.3):
        exposures += oob_sequence(calendar.book(fraction, hours=4), wanted.science_filter)
    for fraction in _spread(wanted.scored_pairs, 0.5):
        start = calendar.book((1 - wanted.scored_span) / 2 + wanted.scored_span * fraction, hours=1)
        exposures += _scored_pair(start, wanted.science_filter)
    slews = _along_track if wanted.slews == "track" else _to_stars
    exposures += slews(campaign, calendar, positions)
    for channel, hours in (("WFI", wanted.wfi_every_hours), ("NFI", wanted.nfi_every_hours)):
        for hour in np.arange(0, 24 * campaign.days, hours) if hours else ():
            start = campaign.start + timedelta(seconds=round(3600 * hour))
            routine = Exposure(channel, wanted.science_filter, start, _SECONDS[channel])
            if calendar.is_free(routine):
                exposures.append(routine)
    return sorted(exposures, key=lambda exposure: (exposure.start, exposure.channel))


class _Calendar:
    """The hours of a campaign in which the spacecraft is taken."""

    def __init__(self, campaign: Campaign) -> None:
        self.start, self.hours = campaign.start, int(24 * campaign.days)
        self.taken: set[int] = set()

    def book(self, fraction: float, *, hours: int) -> datetime:
        """Take the free hours that are nearest to a fraction of the campaign, and return their start."""
        wish = round(fraction * self.hours)
        for distance in range(self.hours + 1):
            for first in (wish + distance, wish - distance):
                block = range(first, first + hours)
                if first >= 0 and block.stop <= self.hours and self.taken.isdisjoint(block):
                    self.taken.update(block)
                    return self.start + first * _HOUR
        raise ConfigError(
            f"the schedule does not fit in {self.hours} hours: raise days, or ask for fewer frames"
        )

    def is_free(self, exposure: Exposure) -> bool:
        """Say whether an exposure ends within the campaign, and meets no hour that is taken."""
        first, last = ((time - self.start) / _HOUR for time in (exposure.start, exposure.end))
        return last <= self.hours and self.taken.isdisjoint(range(int(first), int(np.ceil(last))))


def _spread(count: int, offset: float) -> np.ndarray:
    return (np.arange(count) + offset) / max(count, 1)


def _scored_pair(start: datetime, filter_name: str) -> list[Exposure]:
    return [
        Exposure("WFI", filter_name, start, _SECONDS["WFI"], scored=True),
        Exposure("NFI", filter_name, start + _HOUR / 4, _SECONDS["NFI"], scored=True),
    ]


def oob_sequence(start: datetime, science_filter: str) -> Iterator[Exposure]:
    """Yield the five NFI frames and their WFI partners, then a LyaX pair to tie that filter in if needed."""
    filters: list[tuple[str, str | None]] = [
        ("LyaN", "LyaN"),
        ("Open", "Open"),
        ("CaF2", None),
        ("SrF2", None),
        ("LyaN", None),
    ]
    if science_filter == "LyaX":
        filters[4:] = [("LyaN", "LyaN"), ("LyaX", "LyaX")]
    for nfi, wfi in filters:
        exposure = Exposure("NFI", nfi, start, _SECONDS["NFI"])
        yield exposure
        if wfi:
            yield Exposure("WFI", wfi, start, exposure.seconds)
        start = exposure.end + _FILTER_CHANGE


def _along_track(campaign: Campaign, calendar: _Calendar, positions: Positions) -> Iterator[Exposure]:
    """Yield frames that look along Earth's track: ahead early in the campaign, and behind late in it."""
    wanted = campaign.schedule
    days = np.linspace(0, campaign.days, int(campaign.days) + 2)
    track_lon, track_lat = to_ecliptic(-positions([campaign.start + timedelta(days=day) for day in days]))
    for channel, count in (("WFI", wanted.off_nadir_wfi), ("NFI", wanted.off_nadir_nfi)):
        random = generator(campaign.seed, "off nadir", channel)
        for index, fraction in enumerate(_spread(count, 0.5)):
            early = fraction <= 0.5
            # In a short campaign, only frames near its ends can see sky that Earth also crosses.
            squeeze = np.clip(1 - wanted.off_nadir_degrees / campaign.days / 2, 0.3, 1)
            start = calendar.book(fraction * squeeze if early else 1 - (1 - fraction) * squeeze, hours=1)
            turn = wanted.off_nadir_degrees * random.uniform(0.9, 1.1) * (1 if early else -1)
            lon = (to_ecliptic(-positions([start]))[0][0] + turn) % 360
            lat = track_lat[np.argmax(np.cos(np.radians(track_lon - lon)))] + random.uniform(-2, 2)
            yield _slew(wanted, channel, index, start, (float(lon), float(lat)))


def _to_stars(campaign: Campaign, calendar: _Calendar, positions: Positions) -> Iterator[Exposure]:
    """Yield frames aimed anywhere near the anti-Sun direction. NFI joins WFI on some of the slews."""
    wanted, random = campaign.schedule, generator(campaign.seed, "slews")
    if wanted.slews == "weekly":
        fractions = _weekly_days(campaign, random) / campaign.days
    else:
        fractions = _spread(wanted.off_nadir_wfi, 0.5)
    with_nfi = (len(fractions) * _spread(wanted.off_nadir_nfi, 0.25)).astype(int)
    for index, fraction in enumerate(fractions):
        start = calendar.book(fraction, hours=1)
        target = _star_direction(start, -unit(positions([start])[0]), wanted.slew_limit_degrees, random)
        for channel in ("WFI", "NFI") if index in with_nfi else ("WFI",):
            yield _slew(wanted, channel, index, start, target)


def _weekly_days(campaign: Campaign, random: np.random.Generator) -> np.ndarray:
    """Return a day in each week, but for one long gap in every half year."""
    days = np.arange(_WEEK / 2, campaign.days, _WEEK)
    for first in np.arange(0, campaign.days, _HALF_YEAR):
        gap_start = _WEEK / 2 + first + _WEEK * random.integers(2, _HALF_YEAR // _WEEK - 6)
        days = days[(days <= gap_start) | (days >= gap_start + campaign.schedule.slew_gap_days)]
    return days


def _star_direction(
    time: datetime, nadir: np.ndarray, limit_degrees: float, random: np.random.Generator
) -> tuple[float, float]:
    """Return an ecliptic longitude and latitude, uniform within a cone round the anti-Sun direction."""
    anti_sun = -unit(geocentric(["sun"], [time])["sun"][0])
    ahead = np.cross(ECLIPTIC_NORTH, anti_sun)
    while True:
        cos, turn = random.uniform(np.cos(np.radians(limit_degrees)), 1), random.uniform(0, 2 * np.pi)
        target = cos * anti_sun + np.sqrt(1 - cos**2) * (np.cos(turn) * ahead + np.sin(turn) * ECLIPTIC_NORTH)
        if separation(target, nadir) > _CLEAR_OF_EARTH:
            lon, lat = to_ecliptic(target)
            return float(lon), float(lat)


def _slew(
    wanted: Schedule, channel: str, index: int, start: datetime, target: tuple[float, float]
) -> Exposure:
    is_open = wanted.off_nadir_open_every and (index + 1) % wanted.off_nadir_open_every == 0
    filter_name = "Open" if is_open else wanted.science_filter
    return Exposure(channel, filter_name, start, wanted.off_nadir_seconds, target)
