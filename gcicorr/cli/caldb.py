"""``gcicorr caldb``."""

import logging
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

from gcicorr.caldb.catalog import SUPERSEDED, Entry
from gcicorr.caldb.database import Database
from gcicorr.cli.console import print_table
from gcicorr.cli.main import DONE, FAILED
from gcicorr.engine import curating
from gcicorr.engine.library import CALDB_VARIABLE, caldb_path
from gcicorr.engine.tally import Tally
from gcicorr.engine.workers import attempt
from gcicorr.errors import ConfigError

log = logging.getLogger("gcicorr")


def add(arguments: Namespace) -> int:
    """Add references, and bring the calibrations built on them up to date."""
    if not arguments.files and not arguments.standins:
        raise ConfigError("give at least one reference file, or --standins")
    tally = Tally()
    with _open(arguments, create=True) as database, tempfile.TemporaryDirectory() as folder:
        paths = [file for path in arguments.files for file in _files(path)]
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
        faults = database.verify(repair=arguments.repair)
    for fault in faults:
        log.error("%s", fault)
    advice = "add damaged references again; for the rest, use --repair and process the frames again"
    print(f"{len(faults)} faults: {advice}" if faults else "the index and every file are intact")
    return FAILED if faults else DONE


def withdraw(arguments: Namespace) -> int:
    """Stop using references or frames."""
    return _change_status(arguments, withdrawn=True)


def restore(arguments: Namespace) -> int:
    """Use withdrawn references or frames again."""
    return _change_status(arguments, withdrawn=False)


def _change_status(arguments: Namespace, *, withdrawn: bool) -> int:
    with _open(arguments) as database:
        for target in curating.set_withdrawn(database, arguments.names, withdrawn=withdrawn):
            name = _title(target) if isinstance(target, Entry) else f"frame {target.key}"
            log.info("%s %s", "withdrew" if withdrawn else "restored", name)
        return _refresh(database, Tally())


def _refresh(database: Database, tally: Tally) -> int:
    """Update the calibrations. One that can no longer be made does not undo what the user asked for."""
    updates = Tally()
    curating.refresh(database, updates)
    if updates.references:
        log.info("brought %d calibration results up to date", len(updates.references))
    return FAILED if tally.failed else DONE


def _open(arguments: Namespace, *, create: bool = False) -> Database:
    if (root := caldb_path(arguments.caldb)) is None:
        raise ConfigError(f"name the calibration database with --caldb DIR or {CALDB_VARIABLE}")
    return Database(root, create=create)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")]


def _title(entry: Entry) -> str:
    return " ".join(filter(None, (f"reference {entry.id},", entry.channel, entry.kind)))


def _row(entry: Entry, database: Database) -> tuple[object, ...]:
    time = entry.time and f"{entry.time:%Y-%m-%dT%H:%M}"
    source = (entry.producer or "added") + (" (stand-in)" if entry.standin else "")
    file = entry.path.relative_to(database.root)
    return entry.id, entry.kind, entry.channel, entry.filter, time, entry.status, source, entry.name, file
