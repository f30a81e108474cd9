"""What a database's record of each ``process`` shows: outdated summaries, and products that should exist."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import NOT_SUMMARIZED
from gcicorr.caldb.index import document_id
from gcicorr.caldb.ledger import WHOLE_FILE, Request
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.calibration.summaries import (
    Round,
    active_calibrations,
    plan_groups,
    stored_settings,
    summarized,
)
from gcicorr.engine.batch.inputs import Source, scan
from gcicorr.engine.batch.inputs.duplicates import displaced
from gcicorr.engine.batch.inputs.records import from_record
from gcicorr.engine.batch.inputs.versions import newer_versions
from gcicorr.engine.batch.processing.bookkeeper import Settings
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.processing.roles import objection
from gcicorr.engine.batch.workers import attempt
from gcicorr.instrument.identity import ExposureSet

_CHANGED = "the file has changed since it was processed"


@dataclass(frozen=True)
class Given:
    """An image that ``process`` was given, with the request that it came in."""

    source: Source
    request: Request

    @property
    def is_pending(self) -> bool:
        """Whether it failed, or its command was stopped."""
        return not self.request.failures.keys().isdisjoint((WHOLE_FILE, self.source.exposure().key))


@dataclass(frozen=True)
class OutdatedSummaries:
    """The summaries that one pipeline would make anew.

    Attributes
    ----------
    images
        All that count of those that were given with this pipeline, since one new summary can outdate others.
    frames
        For each calibration, the frames whose summaries are out of date, or that it wants and has none of.
    """

    settings: Settings
    images: list[Source]
    frames: dict[str, list[Source]]


class History:
    """The requests in a database, with their images.

    An input is opened only if its size or date is not as recorded, or if format 2 recorded it.

    Attributes
    ----------
    changed
        The inputs whose files are no longer those that were processed. They count as pending.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        requests = database.ledger.all()
        self.changed: set[Path] = set()
        self._requests: list[Request] = []
        for request in requests:
            if _has_changed(request):
                self.changed.add(request.input)
                request = replace(request, failures={WHOLE_FILE: _CHANGED})
            self._requests.append(request)
        self._settings: dict[str, Settings] = {}
        for key in {request.settings for request in requests}:
            with suppress(ConfigError):  # What cannot be repeated cannot be judged either.
                self._settings[key] = Settings.from_document(database.ledger.settings(key))

    def pending(self) -> list[Request]:
        """Return the requests that failed, were stopped, or whose files have changed."""
        return [request for request in self._requests if request.failures]

    def outdated_summaries(self, tolerance: float) -> list[OutdatedSummaries]:
        """Return what each pipeline would summarize again, if it were given all its inputs at once.

        Summaries are shared by name, so only a pipeline whose calibrations have the settings of their last
        run is asked. A summary that is current for one such pipeline counts as current for all.
        """
        by_pipeline = defaultdict(list)
        for given in self._given:
            document = self._database.ledger.settings(given.request.settings)
            by_pipeline[document_id([document["pipeline"], document.get("time_stamp")])].append(given)
        current: set[tuple[str, str]] = set()
        found = [
            self._judge(images, tolerance, current)
            for images in by_pipeline.values()
            if self._ran_last(self._settings[images[0].request.settings])
        ]
        for each in found:
            for name, sources in list(each.frames.items()):
                each.frames[name] = [one for one in sources if (name, one.exposure().key) not in current]
                if not each.frames[name]:
                    del each.frames[name]
        return [each for each in found if each.frames]

    def missing_products(
        self, folders: Sequence[Path], products: Iterable[Source]
    ) -> list[tuple[Path, Given]]:
        """Return each product that was made in these folders and is not among `products`, with its input."""
        present = {
            (os.path.realpath(each.path), each.observation.key) for each in products if each.observation
        }
        readable = {path for path, _ in present}
        by_destination = defaultdict(list)
        for given in self._given:
            request = given.request
            if given.source.is_science and any(request.folder.is_relative_to(f.resolve()) for f in folders):
                by_destination[request.folder, request.suffix].append(given)
        missing = []
        for images in by_destination.values():
            paths = {given.source: self._product_of(given) for given in images}
            made = {
                source
                for source, path in paths.items()
                if (os.path.realpath(path), source.exposure().key) in present
            }
            # Of two copies of an exposure either may have been processed. An older version will not do.
            rivals = displaced(paths, as_input=True)
            made |= {winner for loser, winner in rivals.items() if loser in made and loser.is_copy_of(winner)}
            for given in _counting(images):
                path = paths[given.source]
                # A file that cannot be read is reported as that.
                is_unreadable = path.exists() and os.path.realpath(path) not in readable
                if not (given.source in made or given.is_pending or is_unreadable):
                    missing.append((path, given))
        return sorted(missing, key=lambda each: (each[0], each[1].source.exposure()))

    @cached_property
    def _given(self) -> list[Given]:
        return [
            Given(source, request)
            for request in self._requests
            if (settings := self._settings.get(request.settings))
            for source in _sources(request)
            if not objection(source, settings.pipeline)
        ]

    def _product_of(self, given: Given) -> Path:
        settings = self._settings[given.request.settings]
        return settings.options(Options(), given.request).naming(settings.pipeline).path(given.source)

    def _ran_last(self, settings: Settings) -> bool:
        remembered = self._database.calibrations()
        return all(
            remembered.get(slot.action.name) == stored_settings(slot)
            for slot in active_calibrations(settings.pipeline)
        )

    def _judge(
        self, images: list[Given], tolerance: float, current: set[tuple[str, str]]
    ) -> OutdatedSummaries:
        """Return one pipeline's outdated summaries. Add each other's calibration and key to `current`."""
        database, settings = self._database, self._settings[images[0].request.settings]
        frames = database.frames.all()
        withdrawn = ExposureSet(database.frames.withdrawn())
        older = newer_versions(
            {*(frame.name for frame in frames.values()), *(each.source.path.name for each in images)}
        )
        counting = [given for given in _counting(images) if given.source.path.name not in older]
        offered = {
            given.source.exposure().key: given.source
            for given in counting
            if not (given.source.spoiled or given.is_pending or withdrawn.matching(given.source.exposure()))
        }
        failed = {
            (row.calibration, row.key) for row in database.frames.left_out() if row.label == NOT_SUMMARIZED
        }
        outdated = {}
        for round_ in Round.all(settings.pipeline, database, tolerance):
            for slot in round_.slots:
                name = slot.action.name
                known = summarized(database, database.frames.summaries(name))
                wanted, _ = plan_groups(slot, [source.exposure() for source in offered.values()], known)
                stale, _ = round_.stale(
                    slot, {key: offered[key] for key in wanted if (name, key) not in failed}
                )
                current |= {(name, key) for key in wanted.difference(stale)}
                outdated[name] = [offered[key] for key in stale]
        return OutdatedSummaries(settings, [given.source for given in counting], outdated)


def _counting(images: Sequence[Given]) -> Iterator[Given]:
    """Yield the image that stands for each exposure, as if all had been given at once."""
    older = newer_versions(each.source.path.name for each in images)
    by_source = {each.source: each for each in images if each.source.path.name not in older}
    losers = displaced(by_source, as_input=True)
    return (each for source, each in by_source.items() if source not in losers)


def _sources(request: Request) -> list[Source]:
    """Return a request's images, with the date that their file has now. One that is gone is the oldest."""
    if request.images is None:
        return attempt(partial(scan, checksum=True), request.input).value or []
    _, modified = _size_and_date(request.input) or (0, 0)
    return [replace(from_record(request.input, record), modified=modified) for record in request.images]


def _has_changed(request: Request) -> bool:
    """Say whether an input has other bytes than were recorded. Copying may change its date alone."""
    if not (found := _size_and_date(request.input)):
        return False
    return any(
        (record["size"], record["modified"]) != found and record["digest"] != _digest(request.input, found)
        for record in request.images or ()
    )


def _size_and_date(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


@cache
def _digest(path: Path, _size_and_date: tuple[int, int]) -> str | None:
    return attempt(file_digest, path).value
