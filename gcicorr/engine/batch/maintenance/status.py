"""What a database covers, and what needs an operator's attention."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.caldb.catalog import ACTIVE, WITHDRAWN, Entry
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import LeftOut, StoredFrame
from gcicorr.caldb.freshness import is_out_of_date
from gcicorr.core.errors import ConfigError, GcicorrError, collect_warnings
from gcicorr.engine.batch.maintenance.history import History
from gcicorr.engine.batch.maintenance.stale_products import (
    ProductJudge,
    StaleProduct,
    existing_folders,
    find_products,
    without_superseded,
)
from gcicorr.engine.batch.tally import Tally, counted
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.library import Library, kind_of, required_caldb
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument.observation import Selector
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.solar_flux import LISIRD, SolarFlux

FORMAT = 1
"""The version of the layout of `Status.as_dict`."""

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


@dataclass(frozen=True)
class Pending:
    """An image that is still to be processed. `frame` is its key, or None for a whole file."""

    input: Path
    frame: str | None
    folder: Path
    cause: str


@dataclass(frozen=True)
class Stale:
    """A product that would be made again. `moved` is None for a kind whose change cannot be measured."""

    product: str
    moved: dict[str, float | None]
    made_with: str | None


@dataclass(frozen=True)
class Missing:
    """A product, or an image of a daily one, that ``process`` made and that is no longer there."""

    product: Path
    frame: str
    input: Path


@dataclass(frozen=True)
class Outdated:
    """A calibration whose results would change if it were run again.

    Attributes
    ----------
    frames
        How many of its frames must be summarized again; 0 if only its fits must be repeated.
    """

    calibration: str
    frames: int
    cause: str


@dataclass(frozen=True)
class Status:
    """The state of a database, and of the products in some folders.

    Attributes
    ----------
    withdrawn
        The keys of the frames that users have withdrawn.
    owed
        The pending images: those that failed, whose command was stopped, or whose file has changed since.
    products
        The number of images in the folders. Of them, `stale` are not current.
    outdated
        The calibrations that ``caldb redo`` would run again. The products that use them are stale.
    missing
        The products that were made in the folders, and are gone.
    superseded
        The products beside which lies that of a newer issue of their input. They are not judged, and can go.
    warnings
        A sentence for each thing that needs attention.
    """

    caldb: Path
    frames: list[FrameSpan]
    solar_flux: FluxSpan | None
    references: list[ReferenceAge]
    left_out: list[LeftOut]
    withdrawn: list[str]
    owed: list[Pending]
    products: int
    stale: list[Stale]
    warnings: list[str] = field(default_factory=list)
    outdated: list[Outdated] = field(default_factory=list)
    missing: list[Missing] = field(default_factory=list)
    superseded: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """Return everything as plain data for JSON, with dates in ISO form."""
        return {"format": FORMAT, **_plain(asdict(self))}


def database_status(
    caldb: str | PathLike[str] | None = None,
    folders: Iterable[str | PathLike[str]] = (),
    *,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Status:
    """Do what ``gcicorr caldb status`` does. Nothing is changed, so the database may be read-only.

    Parameters
    ----------
    caldb
        The calibration database. The default is ``GCICORR_CALDB``.
    folders
        Where to look for stale and missing products.
    tolerance
        A product is stale once the reference values that it uses have moved by more than this fraction.

    Returns
    -------
    Status
        Its `warnings` say what needs attention.
    """
    with Database(required_caldb(caldb)) as database:
        tally = Tally()
        paths = [Path(folder).expanduser() for folder in folders]
        products = find_products(existing_folders(paths, database), Workers(), tally)
        counting, history = without_superseded(products), History(database)
        outdated, summary_warnings = _outdated(database, history, tolerance)
        judge = ProductJudge(database, {each.calibration for each in outdated}, history.changed)
        frames, catalog = list(database.frames.all().values()), database.catalog()
        spans = _frame_spans(frames)
        newest = max((span.last for span in spans), default=None)
        flux, flux_warnings = _solar_flux(Library(catalog), spans)
        if flux is None and frames and not _needs_solar_flux(database.calibrations()):
            flux_warnings = []
        status = Status(
            database.root,
            spans,
            flux,
            _ages(catalog.entries, newest),
            database.frames.left_out(),
            [frame.observation.key for frame in frames if frame.status == WITHDRAWN],
            [
                Pending(request.input, key or None, request.folder, cause)
                for request in history.pending()
                for key, cause in request.failures.items()
            ],
            len(products),
            [_described(product) for product in judge.find_stale(counting, tolerance)],
            outdated=outdated,
            missing=[
                Missing(path, given.source.exposure().key, given.request.input)
                for path, given in history.missing_products(paths, products)
            ],
            superseded=sorted(map(str, set(products).difference(counting))),
        )
    warnings = [*flux_warnings, *_reference_warnings(status, catalog.entries), *_work_warnings(status)]
    warnings += [*summary_warnings, *_star_warnings(Library(catalog))]
    warnings += [f"{name} cannot be read: {cause}" for name, cause in tally.failed.items()]
    # A fitted reference may repeat the warning of the supplied one.
    return replace(status, warnings=list(dict.fromkeys(warnings)))


def span_text(first: date, last: date) -> str:
    """Return a range of days as text."""
    return f"{first:%Y-%m-%d}" if first == last else f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"


def _outdated(database: Database, history: History, tolerance: float) -> tuple[list[Outdated], list[str]]:
    """Return the calibrations that ``redo`` would run again, and warnings of what it could not mend."""
    at_hand: dict[str, set[str]] = defaultdict(set)
    lost: set[Path] = set()
    for each in history.outdated_summaries(tolerance):
        for name, sources in each.frames.items():
            at_hand[name] |= {source.exposure().key for source in sources if source.path.exists()}
            lost |= {source.path for source in sources if not source.path.exists()}
    outdated = []
    for name in database.calibrations():
        if count := len(at_hand[name]):
            outdated.append(Outdated(name, count, f"{counted(count, 'frame')} must be summarized again"))
        elif (changed := is_out_of_date(database, name)) is not False:
            cause = (
                "its frames or references changed after its last fit"
                if changed
                else "no finished fit is on record"
            )
            outdated.append(Outdated(name, 0, cause))
    gone = (
        f"summaries are out of date, and their inputs are gone: {len(lost)}, such as {min(lost, default='')}"
    )
    return outdated, [f"{gone}; put them back, or forget them with 'caldb prune'"] if lost else []


def _frame_spans(frames: Sequence[StoredFrame]) -> list[FrameSpan]:
    starts = defaultdict(list)
    for frame in frames:
        if frame.status == ACTIVE:
            starts[frame.observation.channel, frame.observation.nadir].append(frame.observation.start)
    return [FrameSpan(*kind, len(times), min(times), max(times)) for kind, times in sorted(starts.items())]


def _solar_flux(library: Library, frames: Sequence[FrameSpan]) -> tuple[FluxSpan | None, list[str]]:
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


def _star_warnings(library: Library) -> list[str]:
    """Return where the stars contradict the responsivity in use."""
    try:
        with collect_warnings():
            refs = library.load((), ["star_trend", "responsivity", "priors"], Selector())
    except GcicorrError as error:
        return [str(error)]
    if not (refs.get("star_trend") and refs.get("responsivity")):
        return []
    return list(refs.star_trend.disagreements(refs.responsivity, refs.priors_of(ResponsivityPriors)))


def _needs_solar_flux(calibrations: Collection[str]) -> bool:
    """Say whether any of these calibrations cannot do without the flux. Those that refine L1C can."""
    offers = registry().all("calibration")
    return any(SolarFlux.kind in offer.value.references for offer in offers if offer.name in calibrations)


def _ages(entries: Sequence[Entry], newest: datetime | None) -> list[ReferenceAge]:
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


def _described(stale: StaleProduct) -> Stale:
    moved = {kind: change if math.isfinite(change) else None for kind, change in stale.moved.items()}
    return Stale(str(stale.source), moved, stale.made_with)


def _reference_warnings(status: Status, entries: Sequence[Entry]) -> Iterator[str]:
    for each in status.references:
        title = " ".join(filter(None, (each.channel, each.kind)))
        if each.source != "added" and each.age_days is not None and each.age_days > _max_age(each.kind):
            yield f"the {title} from {each.source} is {each.age_days:.0f} days older than the newest frame"
        measured = (other for other in status.references if other.kind == each.kind and not other.standin)
        if each.standin and all(other.channel != each.channel for other in measured):
            yield f"the {title} is a stand-in or derives from one, so radiances are not calibrated"
    has = {(each.kind, each.channel) for each in status.references}
    for kind, channel in sorted({(entry.kind, entry.channel) for entry in entries} - has, key=str):
        if (kind, None) not in has:
            title = " ".join(filter(None, (channel, kind)))
            yield f"no {title} reference is left: the last was withdrawn, or lost a frame that it needs"


def _work_warnings(status: Status) -> Iterator[str]:
    by_calibration = defaultdict(list)
    for row in status.left_out:
        by_calibration[row.calibration].append(row)
    for name, rows in by_calibration.items():
        frames = counted(len({row.key for row in rows}), "frame")
        yield f"{name} left out {frames}; the last, {rows[-1].key}: {rows[-1].cause}"
    if status.owed:
        first = status.owed[0]
        yield f"failed and still pending: {len(status.owed)}; the first, {first.input.name}: {first.cause}"
    for each in status.outdated:
        yield f"{each.calibration} is out of date: {each.cause}"
    if status.missing:
        yield f"missing products: {len(status.missing)}; the first, {status.missing[0].product.name}"
    if status.stale:
        changes = [change for each in status.stale for change in each.moved.values() if change is not None]
        extent = f"; their calibration has moved by up to {max(changes):.2%}" if changes else ""
        yield f"stale products: {len(status.stale)} of {status.products}{extent}"


def _max_age(kind: str) -> float:
    with suppress(ConfigError):  # Its plugin may not be installed.
        stated = kind_of(kind).max_age  # A kind may leave this to each reference, or to its step.
        return stated if isinstance(stated, int | float) and math.isfinite(stated) else _LONG_AGO
    return _LONG_AGO


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%S}"
    return str(value) if isinstance(value, date | Path) else value
