"""What a database covers, and what needs an operator's attention."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import LeftOut
from gcicorr.caldb.freshness import is_out_of_date
from gcicorr.engine.batch.maintenance import coverage
from gcicorr.engine.batch.maintenance.coverage import FluxSpan, FrameSpan, ReferenceAge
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
from gcicorr.engine.library import Library, required_caldb

FORMAT = 1
"""The version of the layout of `Status.as_dict`."""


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
        spans = coverage.frame_spans(frames)
        newest = max((span.last for span in spans), default=None)
        flux, flux_warnings = coverage.flux_span(Library(catalog), spans)
        if flux is None and frames and not coverage.needs_solar_flux(database.calibrations()):
            flux_warnings = []
        status = Status(
            database.root,
            spans,
            flux,
            coverage.reference_ages(catalog.entries, newest),
            database.frames.left_out(),
            [frame.key for frame in database.frames.withdrawn()],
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
    warnings = [
        *flux_warnings,
        *coverage.reference_warnings(status.references, catalog.entries),
        *_work_warnings(status),
    ]
    warnings += [*summary_warnings, *coverage.star_warnings(Library(catalog))]
    warnings += [f"{name} cannot be read: {cause}" for name, cause in tally.failed.items()]
    # A fitted reference may repeat the warning of the supplied one.
    return replace(status, warnings=list(dict.fromkeys(warnings)))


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


def _described(stale: StaleProduct) -> Stale:
    moved = {kind: change if math.isfinite(change) else None for kind, change in stale.moved.items()}
    return Stale(str(stale.source), moved, stale.made_with)


def _work_warnings(status: Status) -> Iterator[str]:
    by_calibration = defaultdict(list)
    for row in status.left_out:
        by_calibration[row.calibration].append(row)
    for name, rows in by_calibration.items():
        frames = counted(len({row.key for row in rows}), "frame")
        yield f"{name} left out {frames}; the last, {rows[-1].key}: {rows[-1].cause}"
    if status.owed:
        first = status.owed[0]
        yield f"pending inputs: {len(status.owed)}; the first, {first.input.name}: {first.cause}"
    for each in status.outdated:
        yield f"{each.calibration} is out of date: {each.cause}"
    if status.missing:
        yield f"missing products: {len(status.missing)}; the first, {status.missing[0].product.name}"
    if status.stale:
        changes = [change for each in status.stale for change in each.moved.values() if change is not None]
        extent = f"; their calibration has moved by up to {max(changes):.2%}" if changes else ""
        yield f"stale products: {len(status.stale)} of {status.products}{extent}"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%S}"
    return str(value) if isinstance(value, date | Path) else value
