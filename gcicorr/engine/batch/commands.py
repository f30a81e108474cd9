"""Many inputs at once: ``process`` and ``run``."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from gcicorr.caldb.catalog import Catalog
from gcicorr.caldb.database import Database, is_database
from gcicorr.core.errors import ConfigError, MissingReferenceError
from gcicorr.engine.batch import outputs
from gcicorr.engine.batch.calibrating import Calibrator, active_calibrations
from gcicorr.engine.batch.exporting import check_export, export
from gcicorr.engine.batch.inputs import Source, gather
from gcicorr.engine.batch.preflight import check_batch
from gcicorr.engine.batch.producing import Producer
from gcicorr.engine.batch.roles import objection, objection_to_run
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Workers, start_workers
from gcicorr.engine.library import Library, caldb_path, required_caldb
from gcicorr.engine.pipeline.pipeline import DEFAULT_PIPELINE, Pipeline

PathText = str | PathLike[str]

log = logging.getLogger("gcicorr")


@dataclass(frozen=True)
class Options:
    """Where a batch's results go, and what runs it."""

    caldb: Path | None = None
    output_dir: Path | None = None
    output_file: Path | None = None
    suffix: str | None = None
    format: str | None = None
    overwrite: bool = False
    jobs: int = 1
    scheduler: str | None = None

    def naming(self, pipeline: Pipeline) -> outputs.Naming:
        """Return the rule for the products' names."""
        folder, file = (self.output_dir or Path()).absolute(), self.output_file
        if file is not None:
            folder, file = (folder / file).parent, Path(file.name)
        suffix = self.suffix or pipeline.product_suffix
        return outputs.Naming(folder, suffix, self.format, file, pipeline.makes_radiance)


def process(
    inputs: PathText | Iterable[PathText],
    *,
    output_dir: PathText,
    caldb: PathText | None = None,
    pipeline: Pipeline | PathText = DEFAULT_PIPELINE,
    format: str | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Tally:
    """Do what ``gcicorr process`` does: update the database from the inputs, then write their L1C.

    A wrong configuration raises `ConfigError` before any work. Inputs that fail are logged to the
    ``gcicorr`` logger and listed in the result. With `jobs` above 1, call this under
    ``if __name__ == "__main__":``.
    """
    paths = [Path(path).expanduser() for path in ([inputs] if isinstance(inputs, str | PathLike) else inputs)]
    folder = Path(output_dir).expanduser()
    options = Options(
        caldb_path(caldb), folder, format=format, overwrite=overwrite, jobs=jobs, scheduler=scheduler
    )
    loaded = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline)
    return run_batch(paths, loaded, options, calibrate=True, progress=progress)


def run_batch(
    inputs: Sequence[Path],
    pipeline: Pipeline,
    options: Options,
    *,
    calibrate: bool,
    progress: Progress | None = None,
) -> Tally:
    """Run a pipeline on many inputs, after its calibrations if `calibrate` is set."""
    tally, naming = Tally(progress=progress), options.naming(pipeline)
    with start_workers(options.jobs, options.scheduler) as workers, threadpool_limits(1):
        batch = _Batch(inputs, pipeline, options, naming, workers, tally)
        if pipeline.is_single_calibration:
            batch.fit()
        elif calibrate:
            batch.process()
        else:
            batch.run()
    return tally


@dataclass
class _Batch:
    """The three kinds of batch. Each checks all that it can, and only then starts to work."""

    inputs: Sequence[Path]
    pipeline: Pipeline
    options: Options
    naming: outputs.Naming
    workers: Workers
    tally: Tally

    def run(self) -> None:
        """Correct every image, against the database as it stands."""
        library, found = Library.open(self.options.caldb), self._gather()
        sources = self._without(found, lambda source: objection_to_run(source, self.pipeline))
        products, existing = self._plan(sources, found)
        check_batch(self.pipeline, library, sources)
        with outputs.workspace(self.naming.folder) as scratch:
            self._producer(library, scratch).make(products, existing)

    def process(self) -> None:
        """Update the database from every image, and then correct the science images."""
        caldb = self.options.caldb if self.pipeline.refines else required_caldb(self.options.caldb)
        found = self._gather()
        sources = self._without(found, lambda source: objection(source, self.pipeline))
        science = [source for source in sources if source.is_science]
        products, existing = self._plan(science, found)
        if sources and not science:
            log.info("no input is a nadir LyaN or LyaX image, so there is no L1C to write")
        self._check_calibrating(caldb, science or sources)
        with (
            outputs.workspace(self.naming.folder) as scratch,
            Database(caldb or scratch / "caldb", create=True) as database,
        ):
            calibrator = Calibrator(self.pipeline, database, self.workers, scratch, self.tally)
            calibrator.update(sources, keep_science=True)
            producer = self._producer(Library(database.catalog()), scratch, frozenset(calibrator.checkpoints))
            producer.make(products, existing)

    def fit(self) -> None:
        """Run one calibration. Its result goes to the database, to the output folder, or to both."""
        caldb, exporting = self.options.caldb, self.options.output_dir or self.options.output_file
        if not (home := self.naming.folder if exporting else caldb):
            raise ConfigError(
                f"{self.pipeline.name} needs a place for its result: give --caldb or --output-dir"
            )
        sources = self._without(self._gather(), lambda source: objection(source, self.pipeline))
        self._check_result_file(sources)
        self._check_calibrating(caldb, sources)
        with (
            outputs.workspace(home) as scratch,
            Database(caldb or scratch / "caldb", create=True) as database,
        ):
            calibrator = Calibrator(self.pipeline, database, self.workers, scratch, self.tally)
            entries = calibrator.update(sources, keep_science=False)
            if not entries and not self.tally.failed and active_calibrations(self.pipeline):
                self.tally.fail(self.pipeline.name, f"no input is of use to it. {self.pipeline.description}")
            if exporting:
                export(entries, self.naming, scratch, self.tally, overwrite=self.options.overwrite)
            else:
                self.tally.done += self.tally.references
                self.tally.skipped += [entry.path for entry in entries if entry.path not in self.tally.done]

    def _gather(self) -> list[Source]:
        found = gather(self.inputs, self.workers, self.tally)
        return outputs.without_own_products(found, self.naming, self.pipeline)

    def _without(self, sources: Sequence[Source], fault_of: Callable[[Source], str | None]) -> list[Source]:
        """Fail the images that have a fault, and return the others."""
        faults = {source: fault for source in sources if (fault := fault_of(source))}
        for source, fault in faults.items():
            self.tally.fail(source, fault)
        return [source for source in sources if source not in faults]

    def _plan(
        self, sources: Sequence[Source], found: Sequence[Source]
    ) -> tuple[dict[Path, list[Source]], dict[Path, list[str]]]:
        """Return the images of each product, and the fingerprints in the files that may stay."""
        products = outputs.assign(sources, self.naming, self.tally)
        members = [source for members in products.values() for source in members]
        saved = [path for source in members for path in self.naming.intermediates(source, self.pipeline)]
        inputs = [*self.inputs, *(source.path for source in found)]
        existing = outputs.check_targets([*products, *saved], inputs, overwrite=self.options.overwrite)
        return products, {} if self.options.overwrite else existing

    def _check_result_file(self, sources: Sequence[Source]) -> None:
        if self.naming.file and self.pipeline.only:
            target = self.naming.folder / self.naming.file
            kind = self.pipeline.calibrations[self.pipeline.only].makes
            outputs.check_targets([target], (source.path for source in sources), overwrite=True)
            check_export(target, kind, overwrite=self.options.overwrite)

    def _check_calibrating(self, caldb: Path | None, sources: Sequence[Source]) -> None:
        """Check a batch that writes to a database. It may make a new one only if an empty one serves."""
        catalog, exists = Catalog(), caldb is not None and is_database(caldb)
        if caldb and exists:
            with Database(caldb) as database:
                database.check_writable()
                catalog = database.catalog()
        try:
            check_batch(self.pipeline, Library(catalog), sources, active_calibrations(self.pipeline))
        except MissingReferenceError as error:
            if caldb is None or exists:
                raise
            raise ConfigError(
                f"{caldb}: no calibration database here, and {self.pipeline.name} cannot start with an empty "
                f"one. Check --caldb. For a new database: {error}"
            ) from error

    def _producer(self, library: Library, scratch: Path, kept: frozenset[int] = frozenset()) -> Producer:
        own = self.pipeline.library(library)
        return Producer(self.pipeline, own, self.naming, self.workers, scratch, self.tally, kept)
