"""Doing again what is pending, outdated, stale or missing, from the database's record of each `process`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path

from gcicorr.caldb.database import Database
from gcicorr.caldb.ledger import Request
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.calibration.calibrator import Calibrator
from gcicorr.engine.batch.inputs import scan
from gcicorr.engine.batch.inputs.reissues import Reissues
from gcicorr.engine.batch.maintenance.changes import refresh
from gcicorr.engine.batch.maintenance.history import History, OutdatedSummaries
from gcicorr.engine.batch.maintenance.stale_products import (
    ProductJudge,
    existing_folders,
    find_products,
    without_superseded,
)
from gcicorr.engine.batch.outputs import workspace
from gcicorr.engine.batch.processing.bookkeeper import Settings, inputs_of, with_images
from gcicorr.engine.batch.processing.commands import run_batch
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Workers, attempt, one_thread, start_workers
from gcicorr.engine.library import required_caldb
from gcicorr.instrument.observation import Selector
from gcicorr.io.atomic import scratch_folder
from gcicorr.io.stamps import assuming

_MAX_PASSES = 3
"""One pass settles the summaries of one pipeline. Two that share a database can outdate each other's."""


def redo_pending(folders: Sequence[Path], options: Options, progress: Progress | None = None) -> Tally:
    """Process the pending inputs, update the calibrations, and remake stale and missing products.

    Each input gets the pipeline, settings and output folder with which it was last given. The products come
    last and leave the calibrations alone, so that all of them are current at the end.

    Parameters
    ----------
    folders
        Where to look for the products.
    options
        The database, the tolerance and the workers.

    Returns
    -------
    Tally
        The sum of all the batches.
    """
    total = Tally(progress=progress)
    with Database(required_caldb(options.caldb)) as database:
        database.begin_changes()
        existing_folders(folders, database)
        _record_old_inputs(database)
        _repeat(History(database).pending(), database, options, total)
        _update_calibrations(database, options, total)
        _remake_products(folders, database, options, total)
        for folder in {request.folder for request in database.ledger.all()}:
            if any(folder.glob(".gcicorr-*.lock")):
                with scratch_folder(folder):  # Which clears away what a kill left after the last product.
                    pass
    return total


def _record_old_inputs(database: Database) -> None:
    """Record the images of the inputs that format 2 only named, so that no later command has to read them."""
    unrecorded = [request for request in database.ledger.all() if request.images is None]
    scanned = (
        (request, attempt(partial(scan, checksum=True), request.input).value) for request in unrecorded
    )
    database.ledger.save([with_images(request, sources) for request, sources in scanned if sources])


def _update_calibrations(database: Database, options: Options, total: Tally) -> None:
    """Repeat unfinished fits, and summarize again the frames whose calibrations have since improved."""

    def can_be_mended(outdated: OutdatedSummaries) -> bool:
        sources = (source for sources in outdated.frames.values() for source in sources)
        return any(source.path.exists() and str(source) not in total.failed for source in sources)

    refresh(database, total, everything=False)  # Summaries are judged against finished fits.
    for _ in range(_MAX_PASSES):
        mendable = list(filter(can_be_mended, History(database).outdated_summaries(options.tolerance)))
        if not mendable:
            return
        for outdated in mendable:
            total.absorb(_recalibrate(outdated, database, options, total.progress))
        refresh(database, total, everything=False)


def _recalibrate(
    outdated: OutdatedSummaries, database: Database, options: Options, progress: Progress | None
) -> Tally:
    """Offer a pipeline's calibrations all its frames at once. Only those that they need again are read."""
    tally, settings = Tally(progress=progress), outdated.settings
    sources = [source for source in outdated.images if source.path.exists()]
    with (
        assuming(settings.time_stamp),
        start_workers(options.jobs, options.scheduler) as workers,
        one_thread(),
        workspace(database.root) as scratch,
    ):
        calibrator = Calibrator(
            settings.pipeline, database, workers, scratch, tally, options.tolerance, repeating=True
        )
        calibrator.update(sources, Reissues(sources, sources))
    return tally


def _remake_products(folders: Sequence[Path], database: Database, options: Options, total: Tally) -> None:
    products = find_products(existing_folders(folders, database), Workers(), total)
    stale = ProductJudge(database).find_stale(without_superseded(products), options.tolerance)
    unknown = [product.source for product in stale if product.request is None]
    total.fail_together(unknown, "the database has no record of its input; give that to 'gcicorr process'")
    wanted = [(product.request, product.source) for product in stale if product.request]
    wanted += [
        (given.request, given.source) for _, given in History(database).missing_products(folders, products)
    ]
    by_folder = defaultdict(list)
    for request, source in wanted:
        by_folder[request.folder, request.suffix].append((request, source.selector))
    for pairs in by_folder.values():
        requests, selectors = zip(*pairs, strict=True)
        _repeat(requests, database, options, total, only=set(selectors))


def _repeat(
    requests: Iterable[Request],
    database: Database,
    options: Options,
    total: Tally,
    only: Collection[Selector] | None = None,
) -> None:
    """Run one batch for each destination and its settings, and add the results to `total`.

    With `only`, just those images are corrected, against the database as it stands.
    """
    batches: dict[tuple[Path, str, str], list[Request]] = defaultdict(list)
    for request in requests:
        if request.input.exists():
            batches[request.folder, request.suffix, request.settings].append(request)
        else:
            total.fail(request.input, "no such file any more; put it back, or forget it with 'caldb prune'")
    for alike in batches.values():
        inputs = inputs_of(alike)
        try:
            settings = Settings.from_document(database.ledger.settings(alike[0].settings))
            own = settings.options(options, alike[0])
            with assuming(settings.time_stamp):
                tally = run_batch(
                    inputs, settings.pipeline, own, calibrate=only is None, progress=total.progress, only=only
                )
        except ConfigError as error:  # The other batches may have what they need.
            total.fail_together(inputs, str(error))
        else:
            total.absorb(tally)
