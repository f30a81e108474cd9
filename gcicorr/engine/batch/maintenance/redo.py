"""Doing again what is owed or stale, from the database's record of each `process`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from gcicorr.caldb.database import Database
from gcicorr.caldb.ledger import Request
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.maintenance.stale_products import find_products, find_stale
from gcicorr.engine.batch.processing.bookkeeper import from_settings
from gcicorr.engine.batch.processing.commands import run_batch
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.library import required_caldb
from gcicorr.instrument.observation import Selector
from gcicorr.io.atomic import scratch_folder


def redo_pending(folders: Sequence[Path], options: Options, progress: Progress | None = None) -> Tally:
    """Process the inputs that are owed, and then remake the stale products in `folders`.

    Each gets the pipeline, settings and output folder with which it was last given. The stale products come
    second and leave the calibrations alone, so that all of them are current at the end.

    Parameters
    ----------
    options
        The database, the tolerance and the workers.
    """
    total = Tally(progress=progress)
    with Database(required_caldb(options.caldb)) as database:
        database.begin_changes()
        if missing := [folder for folder in folders if not folder.exists()]:
            raise ConfigError(f"{missing[0]}: no such folder of products")
        _repeat(database.ledger.pending(), database, options, total)
        stale = find_stale(database, find_products(folders, Workers(), total), options.tolerance)
        unknown = [product.source for product in stale if product.request is None]
        total.fail_together(
            unknown, "the database has no record of its input; give that to 'gcicorr process'"
        )
        requests = [product.request for product in stale if product.request]
        _repeat(requests, database, options, total, only={product.source.selector for product in stale})
        for folder in {request.folder for request in database.ledger.all()}:
            if any(folder.glob(".gcicorr-*.lock")):
                with scratch_folder(folder):  # Which clears away what a kill left after the last product.
                    pass
    return total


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
    batches: dict[tuple[Path, str, str], set[Path]] = defaultdict(set)
    for request in requests:
        if request.input.exists():
            batches[request.folder, request.suffix, request.settings].add(request.input)
        else:
            total.fail(request.input, "no such file any more; put it back, or forget it with 'caldb prune'")
    for (folder, suffix, settings), inputs in batches.items():
        try:
            pipeline, recorded = from_settings(database.ledger.settings(settings))
            own = replace(options, output_dir=folder, suffix=suffix, **recorded)
            total.absorb(
                run_batch(
                    sorted(inputs), pipeline, own, calibrate=only is None, progress=total.progress, only=only
                )
            )
        except ConfigError as error:  # The other batches may have what they need.
            total.fail_together(sorted(inputs), str(error))
