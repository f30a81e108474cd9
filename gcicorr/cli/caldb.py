"""``gcicorr caldb``: the actions that write."""

import logging
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from gcicorr.caldb import integrity, pruning
from gcicorr.caldb.backup import back_up
from gcicorr.caldb.catalog import Entry
from gcicorr.caldb.database import Database, is_database
from gcicorr.cli import console
from gcicorr.cli.batch import conclude
from gcicorr.cli.main import DONE, FAILED
from gcicorr.cli.options import product_folders
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.engine.batch.calibration.export import check_export
from gcicorr.engine.batch.maintenance import changes
from gcicorr.engine.batch.maintenance.rebuild import UNCLAIMED, rebuild_index
from gcicorr.engine.batch.maintenance.redo import redo_pending
from gcicorr.engine.batch.maintenance.reference_files import read_reference
from gcicorr.engine.batch.maintenance.stale_products import citations, find_products
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.tally import Tally, counted
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.engine.library import Library, required_caldb
from gcicorr.geometry import dates
from gcicorr.instrument.observation import Selector
from gcicorr.priors.iph import IphPriors
from gcicorr.references.iph_map import IphMap
from gcicorr.references.solar_flux import SolarFlux

log = logging.getLogger("gcicorr")


def add(arguments: Namespace) -> int:
    """Add references, and bring the calibrations built on them up to date."""
    if not arguments.files and not arguments.standins:
        raise ConfigError("give at least one reference file, or --standins")
    root, tally = required_caldb(arguments.caldb), Tally()
    with tempfile.TemporaryDirectory() as folder:
        paths = [file for path in arguments.files for file in changes.files_in(path)]
        if arguments.standins:
            from gcicorr.simulate.standins import write_standins

            paths += write_standins(Path(folder))
        outcomes = [(path, attempt(read_reference, path)) for path in paths]
        usable = [(path, outcome.value) for path, outcome in outcomes if tally.accept(path, outcome)]
        if not usable:
            return FAILED
        is_new = not is_database(root)
        with Database(root, create=True) as database:
            database.begin_changes()
            if is_new:
                log.info("made a new calibration database in %s", root)
            for path, reference in usable:
                entry, added = changes.add_reference(database, path, reference)
                log.info("%s: %s %s", entry.name, "added as" if added else "already there as", _title(entry))
            return _refresh(database, tally)


def verify(arguments: Namespace) -> int:
    """Check the index and the files."""
    with Database(required_caldb(arguments.caldb)) as database:
        faults = integrity.find_faults(database)
        for fault in faults:
            log.error("%s", fault.text)
        if faults and arguments.repair:
            return _repair(database, faults)
    print(_advice(faults) or "the index and every file are intact")
    return FAILED if faults else DONE


def backup(arguments: Namespace) -> int:
    """Copy the database as it is at one moment, and check the copy."""
    if len(targets := product_folders(arguments)) != 1:
        raise ConfigError("name one new folder for the backup")
    with Database(required_caldb(arguments.caldb)) as database:
        back_up(database, targets[0])
    with Database(targets[0]) as copy:
        faults = integrity.find_faults(copy)
    for fault in faults:
        log.error("%s", fault.text)
    log.info(
        "wrote %s%s", targets[0], ", with the faults above; see 'gcicorr caldb verify'" if faults else ""
    )
    return FAILED if faults else DONE


def rebuild(arguments: Namespace) -> int:
    """Make the index agree with the files again."""
    root, tally = required_caldb(arguments.caldb), Tally()
    rebuilt = rebuild_index(root, tally)
    print(f"started from {rebuilt.start or 'an empty index, since no sound one is left'}")
    for entry in rebuilt.recognised:
        print(console.printable(f"recognised {_title(entry)} ({entry.name})"))
    if rebuilt.recognised:
        log.warning("a file does not say whether it was withdrawn; check 'gcicorr caldb list'")
    if rebuilt.unclaimed:
        moved = f"{counted(rebuilt.unclaimed, 'file')} that no index names went to {root / UNCLAIMED}"
        log.warning("%s; give their frames to 'gcicorr process' again, and then delete that folder", moved)
    with Database(root) as database:
        database.begin_changes()
        changes.refresh(database, tally, everything=False)
    return FAILED if tally.failed else DONE


def withdraw(arguments: Namespace) -> int:
    """Stop using references or frames."""
    return _change_status(arguments, withdrawn=True)


def restore(arguments: Namespace) -> int:
    """Use withdrawn references or frames again."""
    return _change_status(arguments, withdrawn=False)


def redo(arguments: Namespace) -> int:
    """Finish pending work, and remake stale and missing products."""
    options = Options(
        required_caldb(arguments.caldb),
        jobs=arguments.jobs or console.default_jobs(),
        scheduler=arguments.scheduler,
        tolerance=arguments.tolerance,
    )
    with console.progress() as progress:
        tally = redo_pending(product_folders(arguments), options, progress)
    return conclude(tally)


def prune(arguments: Namespace) -> int:
    """Remove the superseded results that the products in the named folders do not need."""
    with Database(required_caldb(arguments.caldb)) as database:
        cited = _cited_in(product_folders(arguments))
        if arguments.dry_run:
            surplus = pruning.find_surplus(database, cited)
        else:
            database.begin_changes()
            surplus = pruning.prune(database, cited)
    verb = "would remove" if arguments.dry_run else "removed"
    for entry in surplus.results:
        print(console.printable(f"{verb} {_title(entry)} ({entry.name})"))
    if surplus.requests:
        pending = sum(bool(request.failures) for request in surplus.requests)
        inputs = counted(len(surplus.requests), "missing input")
        print(f"{verb} the record of {inputs}, {pending} of them pending")
    files = f"{counted(len(surplus.files), 'file')} of {sum(surplus.files.values()) / 1e6:.1f} MB in all"
    print(f"{verb} {files}; {counted(len(surplus.kept), 'superseded result')} still needed")
    return DONE


def write_map(arguments: Namespace) -> int:
    """Write the IPH map of one date."""
    try:
        date = dates.parse(arguments.date, hour=12)
    except InputError as error:
        raise ConfigError(f"--date: {error}") from error
    root, target = required_caldb(arguments.caldb), arguments.output_file
    if target.resolve().is_relative_to(root.resolve()):
        raise ConfigError(f"{target}: this is inside the database; write the map elsewhere")
    if arguments.rayleigh:  # Analysis is slow to import.
        from gcicorr.analysis import iph_map, outputs

        outputs.check_target(target, iph_map.KIND, (".fits",), overwrite=arguments.overwrite)
    else:
        check_export(target, IphMap.kind, overwrite=arguments.overwrite)
    needed = [IphMap.kind, *((SolarFlux.kind, "responsivity") if arguments.rayleigh else ())]
    refs = Library.open(root).load(needed, [SolarFlux.kind, "priors"], Selector("WFI", "LyaN", date))
    if days := round(refs.iph_map.age(date)):
        log.warning("the date is %s from the map's frames", counted(days, "day"))
    sky = refs.iph_map.at(date, refs.get(SolarFlux.kind), refs.priors_of(IphPriors))
    target.parent.mkdir(parents=True, exist_ok=True)
    if arguments.rayleigh:
        iph_map.write_iph_radiance(sky, date, refs.solar_flux, refs.responsivity, target)
    else:
        sky.write(target)
    log.info(
        "wrote %s; %s opens it",
        target,
        "CCDData.read" if arguments.rayleigh else "gcicorr.analysis.read_iph_map",
    )
    return DONE


def _cited_in(folders: Sequence[Path]) -> set[str]:
    """Return what the products in these folders cite. What is unclear is an error: pruning is final."""
    if not folders:
        log.warning("no folder of products is named, so none keeps a superseded result")
    cited, tally = set(), Tally()
    for folder in folders:
        with console.progress() as tally.progress:
            products = find_products([folder], Workers(), tally)
        if tally.failed:
            raise ConfigError(f"{folder}: cannot tell what every file here needs, so nothing was removed")
        if not products:
            raise ConfigError(f"{folder}: there is no product here, so nothing was removed; check the name")
        cited |= citations(products)
    return cited


def _change_status(arguments: Namespace, *, withdrawn: bool) -> int:
    with Database(required_caldb(arguments.caldb)) as database:
        database.begin_changes()
        before = database.catalog()
        for target in changes.set_withdrawn(database, arguments.names, withdrawn=withdrawn):
            name = _title(target) if isinstance(target, Entry) else f"frame {target.key}"
            log.info("%s %s", "withdrew" if withdrawn else "restored", name)
        status = _refresh(database, Tally())
        for loss in changes.losses(before, database.catalog()):
            log.warning("%s", loss)
        return status


def _repair(database: Database, faults: list[integrity.Fault]) -> int:
    database.begin_changes()
    left = integrity.repair(database, faults)
    if mended := sum(fault.is_lossless for fault in faults):
        print(f"files mended, with nothing lost: {mended}")
    if forgotten := len(faults) - len(left) - mended:
        print(f"damaged files forgotten: {forgotten}; process their frames again to restore summaries")
    status = _refresh(database, Tally())
    if left:
        print(_advice(left))
    return FAILED if left else status


def _advice(faults: list[integrity.Fault]) -> str:
    remedies = sorted({fault.remedy for fault in faults})
    return "; ".join([f"faults: {len(faults)}", *remedies]) if faults else ""


def _refresh(database: Database, tally: Tally) -> int:
    changes.refresh(database, tally)
    if tally.references:
        log.info("calibration results brought up to date: %d", len(tally.references))
    return FAILED if tally.failed else DONE


def _title(entry: Entry) -> str:
    return " ".join(filter(None, (f"reference {entry.id},", entry.channel, entry.kind)))
