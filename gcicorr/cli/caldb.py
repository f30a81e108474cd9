"""``gcicorr caldb``."""

import logging
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

from gcicorr.caldb import integrity
from gcicorr.caldb.catalog import SUPERSEDED, Entry
from gcicorr.caldb.database import Database
from gcicorr.cli.console import print_table
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch import curating
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import attempt
from gcicorr.engine.library import required_caldb

log = logging.getLogger("gcicorr")


def add(arguments: Namespace) -> int:
    """Add references, and bring the calibrations built on them up to date."""
    if not arguments.files and not arguments.standins:
        raise ConfigError("give at least one reference file, or --standins")
    tally = Tally()
    with _open(arguments, create=True) as database, tempfile.TemporaryDirectory() as folder:
        database.check_writable()
        paths = [file for path in arguments.files for file in curating.files_in(path)]
        if arguments.standins:
            from gcicorr.simulate.standins import write_standins

            paths += write_standins(Path(folder))
        for path in paths:
            outcome = attempt(partial(curating.add_reference, database), path)
            if tally.accept(path, outcome) and outcome.value:
                entry, is_new = outcome.value
                log.info("%s: %s %s", entry.name, "added as" if is_new else "already there as", _title(entry))
        return _refresh(database, tally)


def show(arguments: Namespace) -> int:
    """List the references, or the frames."""
    with _open(arguments, create=True) as database:
        if arguments.frames:
            rows = [
                (key, "nadir" if frame.observation.nadir else "off-nadir", frame.status, frame.name)
                for key, frame in database.frames().items()
            ]
            print_table(("FRAME", "POINTING", "STATUS", "FILE"), rows)
        else:
            entries = [e for e in database.catalog().entries if arguments.all or e.status != SUPERSEDED]
            headings = ("ID", "KIND", "CHANNEL", "FILTER", "TIME", "STATUS", "SOURCE", "NAME", "FILE")
            print_table(headings, [_row(entry, database) for entry in entries])
    return DONE


def verify(arguments: Namespace) -> int:
    """Check the index and the files."""
    with _open(arguments) as database:
        faults = integrity.find_faults(database)
        for fault in faults:
            log.error("%s", fault.text)
        if faults and arguments.repair:
            return _repair(database, faults)
    print(_advice(faults) or "the index and every file are intact")
    return FAILED if faults else DONE


def withdraw(arguments: Namespace) -> int:
    """Stop using references or frames."""
    return _change_status(arguments, withdrawn=True)


def restore(arguments: Namespace) -> int:
    """Use withdrawn references or frames again."""
    return _change_status(arguments, withdrawn=False)


def _change_status(arguments: Namespace, *, withdrawn: bool) -> int:
    with _open(arguments) as database:
        database.check_writable()
        for target in curating.set_withdrawn(database, arguments.names, withdrawn=withdrawn):
            name = _title(target) if isinstance(target, Entry) else f"frame {target.key}"
            log.info("%s %s", "withdrew" if withdrawn else "restored", name)
        return _refresh(database, Tally())


def _repair(database: Database, faults: list[integrity.Fault]) -> int:
    database.check_writable()
    left = integrity.repair(database, faults)
    print(
        f"damaged files forgotten: {len(faults) - len(left)}; process their frames again to restore summaries"
    )
    status = _refresh(database, Tally())
    if left:
        print(_advice(left))
    return FAILED if left else status


def _advice(faults: list[integrity.Fault]) -> str:
    remedies = sorted({fault.remedy for fault in faults})
    return "; ".join([f"faults: {len(faults)}", *remedies]) if faults else ""


def _refresh(database: Database, tally: Tally) -> int:
    curating.refresh(database, tally)
    if tally.references:
        log.info("calibration results brought up to date: %d", len(tally.references))
    return FAILED if tally.failed else DONE


def _open(arguments: Namespace, *, create: bool = False) -> Database:
    return Database(required_caldb(arguments.caldb), create=create)


def _title(entry: Entry) -> str:
    return " ".join(filter(None, (f"reference {entry.id},", entry.channel, entry.kind)))


def _row(entry: Entry, database: Database) -> tuple[object, ...]:
    time = entry.time and f"{entry.time:%Y-%m-%dT%H:%M}"
    source = (entry.producer or "added") + (" (stand-in)" if entry.standin else "")
    file = entry.path.relative_to(database.root)
    return entry.id, entry.kind, entry.channel, entry.filter, time, entry.status, source, entry.name, file
