"""Many inputs at once: ``process`` and ``run``."""

import shutil
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from gcicorr.caldb.catalog import Entry
from gcicorr.caldb.database import Database
from gcicorr.digest import file_digest
from gcicorr.engine import outputs
from gcicorr.engine.calibrating import Calibrator, active_calibrations, shared_slots
from gcicorr.engine.inputs import Source, gather
from gcicorr.engine.library import CALDB_VARIABLE, Library, caldb_path
from gcicorr.engine.pipeline import DEFAULT_PIPELINE, Pipeline
from gcicorr.engine.preflight import check_references
from gcicorr.engine.producing import Producer
from gcicorr.engine.roles import objection
from gcicorr.engine.tally import Progress, Tally
from gcicorr.engine.workers import Workers, start_workers
from gcicorr.errors import ConfigError
from gcicorr.io.atomic import atomic_path, scratch_folder

PathText = str | PathLike[str]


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
        return outputs.Naming(folder, self.suffix or pipeline.product_suffix, self.format, file)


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
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    options = Options(caldb_path(caldb), Path(output_dir), None, None, format, overwrite, jobs, scheduler)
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
    if calibrate and options.caldb is None:
        raise ConfigError(f"name the calibration database with --caldb DIR or {CALDB_VARIABLE}")
    with start_workers(options.jobs, options.scheduler) as workers, threadpool_limits(1):
        if pipeline.is_single_calibration:
            _calibrate_only(_usable(gather(inputs, workers, tally), tally), pipeline, options, workers, tally)
        else:
            _correct(gather(inputs, workers, tally), pipeline, options, naming, workers, tally, calibrate)
    return tally


def _correct(
    found: list[Source],
    pipeline: Pipeline,
    options: Options,
    naming: outputs.Naming,
    workers: Workers,
    tally: Tally,
    calibrate: bool,
) -> None:
    sources = _usable(found, tally) if calibrate else _readable(found, tally)
    science = [s for s in sources if not calibrate or (s.observation and s.observation.is_science)]
    products = outputs.assign(science, naming, tally)
    planned = [source for members in products.values() for source in members]
    saved = [naming.fits_path(s, slot.name) for s in planned for slot in pipeline.slots if slot.save_results]
    protected = [*planned, *(source for source in found if not source.is_earlier_product)]
    existing = outputs.check_targets([*products, *saved], protected, overwrite=options.overwrite)
    with ExitStack() as stack:
        database = (
            stack.enter_context(Database(options.caldb, create=True)) if calibrate and options.caldb else None
        )
        library = pipeline.library(Library.open(options.caldb))
        check_references(pipeline, library, planned or sources, calibrate=calibrate)
        outputs.make_folder(naming.folder)
        scratch = stack.enter_context(scratch_folder(naming.folder))
        if database:
            Calibrator(pipeline, database, workers, scratch, tally).update(sources, keep_science=True)
            library = pipeline.library(Library(database.catalog()))
        producer = Producer(
            pipeline, library, naming, workers, scratch, tally, shared_slots(pipeline) if calibrate else 0
        )
        producer.make(products, {} if options.overwrite else existing)


def _calibrate_only(
    sources: list[Source], pipeline: Pipeline, options: Options, workers: Workers, tally: Tally
) -> None:
    """Run one calibration. Its result goes to the database, to the output folder, or to both."""
    if options.caldb is None and options.output_dir is None:
        raise ConfigError(
            f"{pipeline.name} needs a place for its result: give --caldb DIR or --output-dir DIR"
        )
    home = options.output_dir or options.caldb or Path()
    outputs.make_folder(home)
    with (
        scratch_folder(home.absolute()) as scratch,
        Database(options.caldb or scratch / "caldb", create=True) as database,
    ):
        check_references(pipeline, pipeline.library(Library(database.catalog())), sources, calibrate=True)
        entries = Calibrator(pipeline, database, workers, scratch, tally).update(sources, keep_science=False)
        if not entries and not tally.failed and active_calibrations(pipeline):
            tally.fail(pipeline.name, f"no input is of use to it. {pipeline.description}")
        for entry in entries:
            if options.output_dir:
                _export(entry, database, options)
            (tally.done if entry.path in tally.references else tally.skipped).append(entry.path)


def _export(entry: Entry, database: Database, options: Options) -> None:
    target = (options.output_dir or Path()) / (options.output_file or entry.name)
    ours = {known.sha256 for known in database.catalog().entries}
    if target.exists() and not options.overwrite and file_digest(target) not in ours:
        raise ConfigError(
            f"{target}: this is not a result from this database; give --overwrite to replace it"
        )
    with atomic_path(target) as partial:
        shutil.copyfile(entry.path, partial)


def _usable(sources: Sequence[Source], tally: Tally) -> list[Source]:
    """Keep the images that can serve science or calibration. Our own L1C in a folder is passed over."""
    sources = [s for s in sources if not (s.is_earlier_product and s.level == "L1C")] or sources
    for source in sources:
        if reason := objection(source):
            tally.fail(source, reason)
    return [source for source in sources if not objection(source)]


def _readable(sources: Sequence[Source], tally: Tally) -> list[Source]:
    kept = []
    for source in sources:
        if source.unreadable:
            tally.fail(source, source.problem or "unreadable")
        else:
            kept.append(source)
    return kept
