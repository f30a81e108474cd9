"""The three kinds of batch: correcting images, calibrating and then correcting, and one calibration."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gcicorr.caldb.catalog import Catalog
from gcicorr.caldb.database import Database, is_database
from gcicorr.caldb.freshness import is_out_of_date
from gcicorr.core.errors import ConfigError, MissingReferenceError
from gcicorr.engine.batch import outputs
from gcicorr.engine.batch.calibration.calibrator import Calibrator
from gcicorr.engine.batch.calibration.export import check_export, export
from gcicorr.engine.batch.calibration.summaries import active_calibrations, kinds_for_summaries
from gcicorr.engine.batch.inputs import Source, gather, one_of_each
from gcicorr.engine.batch.inputs.reissues import Reissues
from gcicorr.engine.batch.inputs.versions import original_name
from gcicorr.engine.batch.processing.bookkeeper import Bookkeeper
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.processing.preflight import check_batch
from gcicorr.engine.batch.processing.producer import Producer
from gcicorr.engine.batch.processing.roles import objection, objection_to_run
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.files import split_index
from gcicorr.engine.library import Library, required_caldb
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.instrument.observation import Selector

log = logging.getLogger("gcicorr")


@dataclass
class Batch:
    """The inputs and settings of one command. Each method checks all that it can before any work."""

    inputs: Sequence[Path]
    pipeline: Pipeline
    options: Options
    naming: outputs.Naming
    workers: Workers
    tally: Tally
    only: Collection[Selector] | None
    unreadable: list[Path] = field(default_factory=list)

    def run(self) -> None:
        """Correct every image, against the database as it stands."""
        library = Library.open(self.options.caldb)
        if library.catalog.entries and self.only is None:
            self._warn_of_outdated()
        found = self._gather()
        self.tally.images = len(found) + len(self.tally.failed)
        sources = self._distinct(self._without(found, objection_to_run))
        products, existing = self._plan(sources, found)
        check_batch(self.pipeline, library, sources, self.tally)
        with outputs.workspace(self.naming.folder) as scratch:
            self._producer(library.catalog, scratch, Reissues(sources, found)).make(products, existing)

    def process(self) -> None:
        """Update the database from every image, and then correct the science images."""
        found = self._gather()
        self.tally.images = len(found) + len(self.tally.failed)
        sources = self._one_of_each(self._without(found, objection))
        # Whoever has only L1C needs no database, and is told that the pipeline is the wrong one.
        caldb = (
            required_caldb(self.options.caldb)
            if sources and not self.pipeline.refines
            else self.options.caldb
        )
        science = [source for source in sources if source.is_science]
        products, existing = self._plan(science, found)
        if sources and not science:
            log.info("no input is a nadir LyaN or LyaX image, so there is no L1C to write")
        try:
            self._check_calibrating(caldb, science or sources)
        except MissingReferenceError as error:
            # The whole batch is pending, and 'caldb redo' does it once the reference has been added.
            if caldb:
                with Database(caldb) as database:
                    database.begin_changes()
                    causes = dict.fromkeys(map(str, sources), str(error))
                    self._bookkeeper(database, found).finish(causes | self.tally.failed)
            raise
        with (
            outputs.workspace(self.naming.folder) as scratch,
            _opened(caldb, scratch, create=bool(sources)) as database,
        ):
            bookkeeper = self._bookkeeper(database, found)
            bookkeeper.begin()
            calibrator, reissues = self._calibrator(database, scratch), Reissues(sources, found)

            def make_products() -> None:
                producer = self._producer(database.catalog(), scratch, reissues, calibrator.checkpoints)
                producer.make(products, existing)

            calibrator.update(sources, reissues, make_products)
            bookkeeper.finish(self.tally.failed)

    def fit(self) -> None:
        """Run one calibration. Its result goes to the database, to the output folder, or to both."""
        caldb, exporting = self.options.caldb, self.options.output_dir or self.options.output_file
        if not (home := self.naming.folder if exporting else caldb):
            raise ConfigError(
                f"{self.pipeline.name} needs a place for its result: give --caldb or --output-dir"
            )
        self._check_overrides()
        found = self._gather()
        sources = self._one_of_each(self._without(found, objection))
        self._check_result_file(sources)
        self._check_calibrating(caldb, sources)
        with (
            outputs.workspace(home) as scratch,
            _opened(caldb, scratch, create=bool(sources)) as database,
        ):
            calibrator = self._calibrator(database, scratch)
            entries = calibrator.update(sources, Reissues(sources, found))
            if not entries and not self.tally.failed and active_calibrations(self.pipeline):
                cause = f"no input is of use to it. {self.pipeline.description}"
                self.tally.fail_fit(self.pipeline.name, cause)
            if exporting:
                export(entries, self.naming, scratch, self.tally, overwrite=self.options.overwrite)
            else:
                self.tally.done += self.tally.references
                self.tally.skipped += [entry.path for entry in entries if entry.path not in self.tally.done]

    def _gather(self) -> list[Source]:
        found = gather(self.inputs, self.workers, self.tally, unique=False)
        self.unreadable = [path for path in map(Path, self.tally.failed) if os.path.isfile(path)]
        found = [source for source in found if self.only is None or source.selector in self.only]
        return outputs.without_own_products(found, self.naming, self.pipeline)

    def _one_of_each(self, sources: Sequence[Source]) -> list[Source]:
        return one_of_each(sources, self.tally, self.workers, as_input=True)

    def _distinct(self, sources: Sequence[Source]) -> list[Source]:
        """Keep one image of each exposure, and also the FITS files of it that a user has named differently.

        Their products are named after them, so ``run`` can compare variants of a frame.
        """
        rivals: dict[object, list[Source]] = defaultdict(list)
        for source in sources:
            names_its_product = (
                source.format != "netcdf" and source.count == 1 and not self.naming.is_netcdf(source)
            )
            rivals[names_its_product and (source.digest, original_name(source.path.name))].append(source)
        kept = {source for alike in rivals.values() for source in self._one_of_each(alike)}
        return [source for source in sources if source in kept]

    def _without(
        self, sources: Sequence[Source], fault_of: Callable[[Source, Pipeline], str | None]
    ) -> list[Source]:
        """Fail the images that have a fault, and return the others."""
        faults = {source: fault for source in sources if (fault := fault_of(source, self.pipeline))}
        by_fault = defaultdict(list)
        for source, fault in faults.items():
            by_fault[fault].append(source)
        for fault, alike in by_fault.items():
            self.tally.fail_together(alike, fault)
        return [source for source in sources if source not in faults]

    def _plan(
        self, sources: Sequence[Source], found: Sequence[Source]
    ) -> tuple[dict[Path, list[Source]], dict[Path, list[outputs.StoredImage]]]:
        """Return the images of each product, and those in the files that are there already."""
        products = outputs.assign(sources, self.naming, self.tally)
        members = [source for members in products.values() for source in members]
        saved = [path for source in members for path in self.naming.intermediates(source, self.pipeline)]
        inputs = [*(split_index(path)[0] for path in self.inputs), *(source.path for source in found)]
        if self.pipeline.refines:
            outputs.spare_official_files(products)
        targets, overwrite = [*products, *saved], self.options.overwrite
        return products, outputs.check_targets(targets, inputs, self.workers, overwrite=overwrite)

    def _warn_of_outdated(self) -> None:
        with Database(required_caldb(self.options.caldb)) as database:
            makers = {slot.action.name for slot in active_calibrations(self.pipeline)}
            for name in sorted(name for name in makers if is_out_of_date(database, name)):
                self.tally.warn(name, "its results are out of date; 'gcicorr caldb redo' fits them again")

    def _check_overrides(self) -> None:
        """Warn of an override that a calibration never reads. One of its own result is refused."""
        (slot,) = (slot for slot in self.pipeline.calibration_slots if slot.name == self.pipeline.only)
        uses = {*slot.action.all_references(), *kinds_for_summaries(self.pipeline, slot)}
        for kind in sorted(self.pipeline.overrides.keys() - uses):
            if kind == slot.action.makes:
                raise ConfigError(
                    f"{slot.name} makes the {kind} reference and reads none, so drop --override_{kind}"
                )
            self.tally.warn(slot.name, f"it reads no {kind} reference, so --override_{kind} changes nothing")

    def _check_result_file(self, sources: Sequence[Source]) -> None:
        if self.naming.file and self.pipeline.only:
            target = self.naming.folder / self.naming.file
            kind = self.pipeline.calibrations[self.pipeline.only].makes
            outputs.check_targets([target], (source.path for source in sources), Workers(), overwrite=True)
            check_export(target, kind, overwrite=self.options.overwrite)

    def _check_calibrating(self, caldb: Path | None, sources: Sequence[Source]) -> None:
        """Check a batch that writes to a database. It may make a new one only if an empty one serves."""
        catalog, exists = Catalog(), caldb is not None and is_database(caldb)
        if caldb and exists:
            with Database(caldb) as database:
                database.check_writable()
                catalog = database.catalog()
        try:
            check_batch(
                self.pipeline, Library(catalog), sources, self.tally, active_calibrations(self.pipeline)
            )
        except MissingReferenceError as error:
            if caldb is None or exists:
                raise
            raise ConfigError(
                f"{caldb}: no calibration database here, and {self.pipeline.name} cannot start from an empty "
                f"one, so check --caldb. A new database would fail with: {error}"
            ) from error

    def _bookkeeper(self, database: Database, sources: Sequence[Source]) -> Bookkeeper:
        return Bookkeeper(database.ledger, self.pipeline, self.options, sources, self.unreadable)

    def _calibrator(self, database: Database, scratch: Path) -> Calibrator:
        return Calibrator(self.pipeline, database, self.workers, scratch, self.tally, self.options.tolerance)

    def _producer(
        self, catalog: Catalog, scratch: Path, reissues: Reissues, checkpoints: Iterable[int] = ()
    ) -> Producer:
        return Producer(
            self.pipeline,
            catalog,
            self.naming,
            self.workers,
            scratch,
            self.tally,
            reissues,
            tolerance=self.options.tolerance,
            overwrite=self.options.overwrite,
            checkpoints=frozenset(checkpoints),
        )


def _opened(caldb: Path | None, scratch: Path, *, create: bool) -> Database:
    """Open the user's database, or make it if `create` allows. Otherwise one in `scratch` serves."""
    if not (caldb and (create or is_database(caldb))):
        return Database(scratch / "caldb", create=True)
    if not is_database(caldb):
        log.info("making a new calibration database in %s", caldb)
    database = Database(caldb, create=True)
    database.begin_changes()
    return database
