"""Making the products of a batch, and skipping those that are up to date."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path

from gcicorr.caldb.catalog import Catalog, UsedReferences
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.inputs import Source, scan
from gcicorr.engine.batch.inputs.reissues import Reissues
from gcicorr.engine.batch.inputs.versions import day_of, is_older
from gcicorr.engine.batch.outputs import Naming, StoredImage, is_daily
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Outcome, Workers, attempt
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.geometry.clock import stamp
from gcicorr.io.netcdf.mission import file_day


@dataclass
class Producer:
    """Runs a pipeline's steps on many images.

    Attributes
    ----------
    reissues
        Tells which of a daily file's earlier images the batch replaces.
    tolerance
        A product stays if the references that it was made with have moved by no more than this fraction.
    overwrite
        Whether even the current products are made again.
    checkpoints
        The numbers of slots after which calibration may have left an image in `scratch`.
    """

    pipeline: Pipeline
    catalog: Catalog
    naming: Naming
    workers: Workers
    scratch: Path
    tally: Tally
    reissues: Reissues
    tolerance: float
    overwrite: bool = False
    checkpoints: frozenset[int] = frozenset()

    def __post_init__(self) -> None:
        self._near_midnight: list[Source] = []
        self._failed: set[Source] = set()
        # For each daily file, the images that are still to be corrected, and those that wait in `scratch`.
        self._due: dict[Path, set[Source]] = {}
        self._waiting: dict[Path, list[Source]] = defaultdict(list)
        self._complete_days: list[tasks.DailyTask] = []
        self._library = tasks.library_for_workers(self.pipeline, self.catalog)
        # The images of a daily file are asked about one after another.
        self._images_in = lru_cache(maxsize=1)(lambda file: attempt(scan, file).value or [])

    def make(
        self, products: Mapping[Path, Sequence[Source]], existing: Mapping[Path, Sequence[StoredImage]]
    ) -> None:
        """Write each product that is not current. `existing` has the images in each old file."""
        stale = self._stale(products, existing)
        daily = [path for path in stale if is_daily(path)]
        # Version 0.1.0 filed an image by its UTC day. It must not stay there once its TT day's file has it.
        self._near_midnight = [
            source
            for path in daily
            for source in stale[path]
            if (start := source.selector.time) and file_day(start) != start.date()
        ]
        self._due = {path: set(stale[path]) for path in daily}
        targets = {source: path for path, sources in stale.items() for source in sources}
        for source, outcome in self.tally.track("Correcting images", self._correct(targets), len(targets)):
            self._take(source, targets[source], outcome)
        results = self.workers.map(tasks.assemble_daily, self._complete_days)
        for day, outcome in self.tally.track("Writing daily files", results, len(self._complete_days)):
            self._take_day(day, outcome)

    def _stale(
        self, products: Mapping[Path, Sequence[Source]], existing: Mapping[Path, Sequence[StoredImage]]
    ) -> dict[Path, list[Source]]:
        """Return the images to make for each product. Count the others as skipped or as failed."""
        stale: dict[Path, list[Source]] = {}
        errors = {}
        for path, sources in products.items():
            for source in self._not_older(sources, path, existing.get(path, ())):
                if str(source) in self.tally.failed:
                    self._failed.add(source)
                    continue
                job = self._job(source)
                files = {**self.naming.intermediates(source, self.pipeline), path: len(self.pipeline.slots)}
                try:
                    current = [
                        self._current(job, file, count, existing.get(file, ()))
                        for file, count in files.items()
                    ]
                except GcicorrError as error:
                    errors[source] = error
                    continue
                if all(current) and (stored := current[-1]):
                    self.tally.skipped.append(path)
                    self.tally.judge(_title(source, path), stored.verdict)
                else:
                    stale.setdefault(path, []).append(source)
        self._failed |= errors.keys()
        self.tally.fail_each(errors)
        return stale

    def _not_older(
        self, sources: Sequence[Source], path: Path, stored: Sequence[StoredImage]
    ) -> list[Source]:
        """Set aside the images whose product holds a newer version of their day, and return the others."""
        names = sorted({image.input_name for image in stored})
        kept: list[Source] = []
        for file, images in groupby(sources, key=lambda source: source.path):
            rivals = (name for name in names if not is_daily(path) or day_of(name) == day_of(file.name))
            if newer := next((name for name in rivals if is_older(file.name, name)), None):
                reason = (
                    f"set aside: its product was made from the newer version {newer}; delete that to go back"
                )
                self.tally.put_aside(list(images), reason, name=file)
            else:
                kept += images
        return kept

    def _current(
        self, job: tasks.Job, file: Path, count: int, stored: Sequence[StoredImage]
    ) -> StoredImage | None:
        """Return the stored image that is as the first `count` slots would now leave it, or None."""
        used = job.references(count)
        compressed = self.naming.compress and file == self.naming.path(job.source)

        def made_from(references: UsedReferences) -> str:
            return tasks.product_fingerprint(job.fingerprint(count, references), compressed=compressed)

        if not stored or self.overwrite:
            return None
        by_fingerprint = {image.made_from: image for image in stored}
        if exact := by_fingerprint.get(made_from(used)):
            return exact
        for earlier in self._images_in(file) if job.source.observation else ():
            if (
                earlier.selector == job.source.selector
                and earlier.made_from == made_from(earlier.references)
                and job.movement(earlier.references, used, self.catalog) <= self.tolerance
            ):
                return by_fingerprint.get(earlier.made_from)
        return None

    def _correct(self, targets: Mapping[Source, Path]) -> Iterator[tuple[Source, Outcome]]:
        """Yield the outcome for each image. Complete days are written in between, so that no worker idles."""

        def pending() -> Iterator[tasks.ProductTask | tasks.DailyTask]:
            for source, path in targets.items():
                while self._complete_days:
                    yield self._complete_days.pop(0)
                yield tasks.ProductTask(
                    self._job(source), self.naming, self._part(source, path), self.checkpoints
                )

        for task, outcome in self.workers.map(tasks.make_product_or_day, pending()):
            if isinstance(task, tasks.DailyTask):
                self._take_day(task, outcome)
            else:
                yield task.job.source, outcome

    def _take(self, source: Source, path: Path, outcome: Outcome) -> None:
        """Count a corrected image, or keep it for its daily file, which is complete with its last image."""
        if self.tally.accept(source, outcome):
            self.tally.judge(_title(source, path), outcome.value)
            if is_daily(path):
                self._waiting[path].append(source)
            else:
                self.tally.done.append(path)
        else:
            self._failed.add(source)
        if is_daily(path):
            self._due[path].remove(source)
            if self._waiting[path] and not self._due[path]:
                self._complete_days.append(self._day(path, self._waiting[path]))

    def _day(self, path: Path, sources: Sequence[Source]) -> tasks.DailyTask:
        """Return the task that gathers a daily file's images from the scratch folder."""
        moved = frozenset(
            _start(source)
            for source in self._near_midnight
            if source.selector.channel == sources[0].selector.channel and self.naming.path(source) != path
        )
        parts = {_start(source): self._part(source, path) for source in sources}
        gone = moved | self._replaced(path, sources)
        return tasks.DailyTask(parts, path, self.scratch, gone, self.naming.compress)

    def _take_day(self, day: tasks.DailyTask, outcome: Outcome) -> None:
        sources = sorted(self._waiting[day.target], key=_start)
        if self.tally.accept(day.target, outcome, partial(self._fail_day, sources)):
            self.tally.done += [day.target] * len(day.parts)
        for part in day.parts.values():
            part.unlink()

    def _replaced(self, path: Path, new: Iterable[Source]) -> set[str]:
        """Return the starts of a daily product's images that its `new` ones replace under other times."""
        gone, files = set(), {source.path for source in new}
        for earlier in self._images_in(path) if path.exists() else ():
            successor = earlier.observation and self.reissues.successor(
                earlier.observation, earlier.input_name or ""
            )
            if successor and successor.path in files and successor not in self._failed:
                gone.add(_start(earlier))
                replaced = (
                    f"{successor.path.name} was issued again, and replaces its image of {_start(earlier)}"
                )
                self.tally.warn(path, replaced, topic="replaces an image")
        return gone

    def _fail_day(self, sources: Sequence[Source], file: Path, cause: str, traceback: str) -> None:
        for source in sources:
            self.tally.verdicts.pop(_title(source, file), None)
        cause = cause.removeprefix(f"{file}: ")
        self.tally.fail_together(sources, f"cannot write {file}: {cause}", traceback)

    def _job(self, source: Source) -> tasks.Job:
        return tasks.Job(source, self.pipeline, self._library, self.scratch)

    def _part(self, source: Source, path: Path) -> Path:
        """Return where a worker writes an image: its product, or a file that waits for its day."""
        return self.scratch / f"part-{fingerprint(source)}.fits" if is_daily(path) else path


def _start(source: Source) -> str:
    return stamp(source.exposure().start)


def _title(source: Source, product: Path) -> str:
    """Return how a product's image is named. Its index in a daily file may still change, and its time not."""
    return f"{product} at {source.exposure().start:%Y-%m-%dT%H:%M:%S}" if is_daily(product) else str(product)
