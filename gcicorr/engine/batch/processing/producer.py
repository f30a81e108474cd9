"""Making the products of a batch, and skipping those that are up to date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

from gcicorr.caldb.catalog import Catalog, UsedReferences
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.inputs import Source, scan
from gcicorr.engine.batch.outputs import Naming, is_daily
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.geometry.clock import stamp
from gcicorr.io.netcdf.mission import file_day

_DAILY_FILES_AT_ONCE = 8
"""Images wait in the scratch folder for their daily file; this bounds the space that they take."""


@dataclass
class Producer:
    """Runs a pipeline's steps on many images.

    Attributes
    ----------
    tolerance
        A product stays if the references that it was made with have moved by no more than this share.
    checkpoints
        The numbers of slots after which calibration may have left an image in `scratch`.
    """

    pipeline: Pipeline
    catalog: Catalog
    naming: Naming
    workers: Workers
    scratch: Path
    tally: Tally
    tolerance: float
    checkpoints: frozenset[int] = frozenset()

    def __post_init__(self) -> None:
        self._near_midnight: list[Source] = []
        self._library = tasks.library_for_workers(self.pipeline, self.catalog)
        # The images of a daily file are asked about one after another.
        self._images_in = lru_cache(maxsize=1)(lambda file: attempt(scan, file).value or [])

    def make(self, products: Mapping[Path, Sequence[Source]], existing: Mapping[Path, Sequence[str]]) -> None:
        """Write each product that is not current. `existing` has the fingerprints in each old file."""
        stale = self._stale(products, existing)
        daily = [path for path in stale if is_daily(path)]
        # Version 0.1.0 filed an image by its UTC day. It must not stay there once its TT day's file has it.
        self._near_midnight = [
            source
            for path in daily
            for source in stale[path]
            if (start := source.selector.time) and file_day(start) != start.date()
        ]
        chunks = [[path for path in stale if not is_daily(path)]]
        chunks += [daily[i : i + _DAILY_FILES_AT_ONCE] for i in range(0, len(daily), _DAILY_FILES_AT_ONCE)]
        total, finished = sum(map(len, stale.values())), 0
        for chunk in chunks:
            targets = {source: path for path in chunk for source in stale[path]}
            self._make_some(targets, finished, total)
            finished += len(targets)

    def _stale(
        self, products: Mapping[Path, Sequence[Source]], existing: Mapping[Path, Sequence[str]]
    ) -> dict[Path, list[Source]]:
        """Return the images to make for each product. Count the others as skipped or as failed."""
        stale: dict[Path, list[Source]] = {}
        errors = {}
        for path, sources in products.items():
            for source in sources:
                if str(source) in self.tally.failed:
                    continue
                job = self._job(source)
                files = {**self.naming.intermediates(source, self.pipeline), path: len(self.pipeline.slots)}
                try:
                    current = [self._is_current(job, *file, existing) for file in files.items()]
                except GcicorrError as error:
                    errors[source] = error
                    continue
                if all(current):
                    self.tally.skipped.append(path)
                else:
                    stale.setdefault(path, []).append(source)
        self.tally.fail_each(errors)
        return stale

    def _is_current(
        self, job: tasks.Job, file: Path, count: int, existing: Mapping[Path, Sequence[str]]
    ) -> bool:
        """Say whether a file holds the image as the first `count` slots would now leave it."""
        used = job.references(count)
        compressed = self.naming.compress and file == self.naming.path(job.source)

        def made_from(references: UsedReferences) -> str:
            return tasks.product_fingerprint(job.fingerprint(count, references), compressed=compressed)

        if made_from(used) in existing.get(file, ()):
            return True
        if file not in existing or job.source.observation is None:
            return False
        return any(
            earlier.selector == job.source.selector
            and earlier.made_from == made_from(earlier.references)
            and job.movement(earlier.references, used, self.catalog) <= self.tolerance
            for earlier in self._images_in(file)
        )

    def _make_some(self, targets: Mapping[Source, Path], finished: int, total: int) -> None:
        pending = (
            tasks.ProductTask(self._job(source), self.naming, self._part(source, path), self.checkpoints)
            for source, path in targets.items()
        )
        waiting: dict[Path, dict[Source, Path]] = {}
        results = self.workers.map(tasks.make_product, pending)
        for task, outcome in self.tally.track("Correcting images", results, total, finished):
            source = task.job.source
            if not self.tally.accept(source, outcome):
                continue
            if is_daily(targets[source]):
                waiting.setdefault(targets[source], {})[source] = task.target
            else:
                self.tally.done.append(task.target)
        self._write_days(waiting)

    def _write_days(self, waiting: Mapping[Path, Mapping[Source, Path]]) -> None:
        """Gather into each daily file the images that wait for it in the scratch folder."""
        days = []
        for path, parts in sorted(waiting.items()):
            channel = next(iter(parts)).selector.channel
            moved = frozenset(
                _start(source)
                for source in self._near_midnight
                if source.selector.channel == channel and self.naming.path(source) != path
            )
            by_start = {_start(source): part for source, part in parts.items()}
            days.append(tasks.DailyTask(by_start, path, self.scratch, moved, self.naming.compress))
        results = self.workers.map(tasks.assemble_daily, days)
        for day, outcome in self.tally.track("Writing daily files", results, len(days)):
            if self.tally.accept(day.target, outcome, partial(self._fail_day, list(waiting[day.target]))):
                self.tally.done += [day.target] * len(day.parts)
            for part in day.parts.values():
                part.unlink()

    def _fail_day(self, sources: Sequence[Source], file: Path, cause: str, traceback: str) -> None:
        cause = cause.removeprefix(f"{file}: ")
        self.tally.fail_together(sources, f"cannot write {file}: {cause}", traceback)

    def _job(self, source: Source) -> tasks.Job:
        return tasks.Job(source, self.pipeline, self._library, self.scratch)

    def _part(self, source: Source, path: Path) -> Path:
        """Return where a worker writes an image: its product, or a file that waits for its day."""
        return self.scratch / f"part-{fingerprint(source)}.fits" if is_daily(path) else path


def _start(source: Source) -> str:
    assert source.observation is not None  # Else it could not have been given a daily file.
    return stamp(source.observation.start)
