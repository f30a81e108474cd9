"""The days that a database's frames and references cover, and where they fall short."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from gcicorr.caldb.catalog import ACTIVE, Entry
from gcicorr.caldb.frames import StoredFrame
from gcicorr.core.errors import ConfigError, GcicorrError, collect_warnings
from gcicorr.engine.library import Library, kind_of
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument.observation import Selector
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.solar_flux import LISIRD, SolarFlux

_LONG_AGO = 35.0
"""The days after which a result is old, if its kind does not say: flight's longest wait for a slew."""

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class FrameSpan:
    """The stored frames of one channel and pointing: how many serve, and when the first and last began."""

    channel: str
    nadir: bool
    count: int
    first: datetime
    last: datetime


@dataclass(frozen=True)
class FluxSpan:
    """The days that the solar flux has, and the first and last day of each run that it lacks between them."""

    first: date
    last: date
    gaps: list[tuple[date, date]]


@dataclass(frozen=True)
class ReferenceAge:
    """The newest reference of one kind, channel and source.

    Attributes
    ----------
    source
        The calibration that made it, or ``added``.
    date
        When its newest frame began, or from when it holds; None if it has no date.
    age_days
        The days from `date` to the newest frame in the database.
    frames
        The number of frames that it was made from, if that is known.
    """

    kind: str
    channel: str | None
    source: str
    name: str
    standin: bool
    date: datetime | None
    age_days: float | None
    frames: int | None


def span_text(first: date, last: date) -> str:
    """Return a range of days as text."""
    return f"{first:%Y-%m-%d}" if first == last else f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"


def frame_spans(frames: Sequence[StoredFrame]) -> list[FrameSpan]:
    """Return the span of the frames that are not withdrawn, for each channel and pointing."""
    starts = defaultdict(list)
    for frame in frames:
        if frame.status == ACTIVE:
            starts[frame.observation.channel, frame.observation.nadir].append(frame.observation.start)
    return [FrameSpan(*kind, len(times), min(times), max(times)) for kind, times in sorted(starts.items())]


def flux_span(library: Library, frames: Sequence[FrameSpan]) -> tuple[FluxSpan | None, list[str]]:
    """Return the span of the series, and warnings of the days that it lacks among those of the frames."""
    try:
        with collect_warnings():
            series = library.load((), [SolarFlux.kind], Selector()).get(SolarFlux.kind)
    except GcicorrError as error:
        return None, [str(error)]
    if series is None:
        return None, [f"there is no solar flux; LISIRD offers it at {LISIRD}"]
    if not (days := series.days):
        return None, []
    gaps = [(before + _DAY, after - _DAY) for before, after in pairwise(days) if after - before > _DAY]
    first = min((span.first.date() for span in frames), default=days[0])
    last = max((span.last.date() for span in frames), default=days[-1])
    warnings = [
        f"the solar flux lacks {span_text(*gap)}" for gap in gaps if gap[1] >= first and gap[0] <= last
    ]
    if first < days[0]:
        warnings.append(f"the solar flux begins on {days[0]}, and the frames on {first}")
    if last > days[-1]:
        warnings.append(
            f"the solar flux ends on {days[-1]}, and the frames on {last}; add more from {LISIRD}"
        )
    return FluxSpan(days[0], days[-1], gaps), warnings


def star_warnings(library: Library) -> list[str]:
    """Return where the stars contradict the responsivity in use."""
    try:
        with collect_warnings():
            refs = library.load((), ["star_trend", "responsivity", "priors"], Selector())
    except GcicorrError as error:
        return [str(error)]
    if not (refs.get("star_trend") and refs.get("responsivity")):
        return []
    return list(refs.star_trend.disagreements(refs.responsivity, refs.priors_of(ResponsivityPriors)))


def needs_solar_flux(calibrations: Collection[str]) -> bool:
    """Say whether any of these calibrations cannot do without the flux. Those that refine L1C can."""
    offers = registry().all("calibration")
    return any(SolarFlux.kind in offer.value.references for offer in offers if offer.name in calibrations)


def reference_ages(entries: Sequence[Entry], newest: datetime | None) -> list[ReferenceAge]:
    """Return the newest reference of each kind, channel and source, with its age at the time `newest`."""
    ages: dict[tuple[str, str, str], ReferenceAge] = {}
    for entry in (entry for entry in entries if entry.status == ACTIVE):
        covered = entry.coverage
        when = covered.last if covered else entry.time
        days = round((newest - when) / _DAY, 2) if newest and when else None
        source, count = entry.producer or "added", covered.frames if covered else None
        key = (entry.kind, entry.channel or "", source)
        rival = ages[key].date if key in ages else None
        if rival is None or (when is not None and when >= rival):
            ages[key] = ReferenceAge(
                entry.kind, entry.channel, source, entry.name, entry.standin, when, days, count
            )
    return [ages[key] for key in sorted(ages)]


def reference_warnings(ages: Sequence[ReferenceAge], entries: Sequence[Entry]) -> Iterator[str]:
    """Yield a sentence for each reference that is old, a stand-in, or gone."""
    for each in ages:
        title = " ".join(filter(None, (each.channel, each.kind)))
        if each.source != "added" and each.age_days is not None and each.age_days > _max_age(each.kind):
            yield f"the {title} from {each.source} is {each.age_days:.0f} days older than the newest frame"
        measured = (other for other in ages if other.kind == each.kind and not other.standin)
        if each.standin and all(other.channel != each.channel for other in measured):
            yield f"the {title} is a stand-in or derives from one, so radiances are not calibrated"
    has = {(each.kind, each.channel) for each in ages}
    for kind, channel in sorted({(entry.kind, entry.channel) for entry in entries} - has, key=str):
        if (kind, None) not in has:
            title = " ".join(filter(None, (channel, kind)))
            yield f"no {title} reference is left: the last was withdrawn, or lost a frame that it needs"


def _max_age(kind: str) -> float:
    with suppress(ConfigError):  # Its plugin may not be installed.
        stated = kind_of(kind).max_age  # A kind may leave this to each reference, or to its step.
        return stated if isinstance(stated, int | float) and math.isfinite(stated) else _LONG_AGO
    return _LONG_AGO
