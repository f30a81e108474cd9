"""Making a database's index agree with its files again."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from astropy.io import fits

from gcicorr.caldb import integrity, schema
from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, Entry
from gcicorr.caldb.database import Database, NewReference, is_database
from gcicorr.caldb.index import LOCK, DamagedIndexError, Index, stored_format
from gcicorr.caldb.store import folder_name, stored_files
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import ConfigError, InputError, collect_warnings
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.atomic import atomic_path, held_lock
from gcicorr.references.base import Reference
from gcicorr.references.fitted import FittedReference

UNCLAIMED = "unclaimed"
"""The folder in a database for the files that a rebuilt index cannot name. Nothing reads or deletes them."""


@dataclass
class Rebuilt:
    """What `rebuild_index` did.

    Attributes
    ----------
    start
        The name of the index that it started from, or None if it had only the files.
    recognised
        The references that it took from their contents, since no index named them.
    unclaimed
        The number of files that it moved to `UNCLAIMED`.
    """

    start: str | None
    recognised: list[Entry] = field(default_factory=list)
    unclaimed: int = 0


def rebuild_index(root: Path, tally: Tally) -> Rebuilt:
    """Start from the better of the index and its spare, and add the references that it lacks.

    Returns what was done. No file is deleted. A reference that stays missing or unreadable fails in `tally`.
    """
    if not (is_database(root) or (root / schema.SPARE_INDEX).is_file()):
        raise ConfigError(f"{root}: no calibration database here, so there is nothing to rebuild")
    with held_lock(root / LOCK):
        rebuilt = Rebuilt(_restore_best_index(root))
    with Database(root) as database, database.index.locked():
        database.begin_changes()
        database.store.finish_deleting()
        for path in sorted(
            database.store.unindexed(), key=lambda path: ((root / path).stat().st_mtime, path)
        ):
            if not path.startswith("references/") or not file_digest(root / path).startswith(Path(path).stem):
                _put_away(root, path)
                rebuilt.unclaimed += 1
                continue
            try:
                rebuilt.recognised.append(_adopt(database, root / path, fits_are_lost=not rebuilt.start))
            except InputError as error:
                tally.fail(root / path, str(error))
        for fault in integrity.repair(database, integrity.find_faults(database)):
            if fault.file:
                tally.fail(root / fault.file.path, f"{fault.text}; add this reference again")
    return rebuilt


def _restore_best_index(root: Path) -> str | None:
    """Put in place the sound index that agrees best with the files, or else an empty one. Return its name."""
    on_disk = stored_files(root)
    named = {name: paths for name in (schema.INDEX, schema.SPARE_INDEX) if (paths := _named_by(root / name))}
    best = min(named, key=lambda name: len(named[name] ^ on_disk), default=None)
    if best == schema.INDEX:
        return best
    # SQLite would apply the old index's journal to the new one.
    for name in (f"{schema.INDEX}-journal", schema.INDEX):
        if (root / name).exists():
            _put_away(root, name)
    with atomic_path(root / schema.INDEX) as partial:
        partial.write_bytes((root / best).read_bytes() if best else Index.empty())
    return best


def _named_by(index: Path) -> set[str]:
    """Return the files that an index names; none if it is missing or damaged."""
    if not index.is_file():
        return set()
    try:
        with closing(sqlite3.connect(index)) as connection:
            if stored_format(connection, index) and connection.execute(
                "PRAGMA integrity_check"
            ).fetchall() == [("ok",)]:
                rows = connection.execute("SELECT path FROM reference UNION SELECT path FROM summary")
                return {path for (path,) in rows}
    except (sqlite3.DatabaseError, DamagedIndexError):
        pass
    return set()


def _put_away(root: Path, path: str) -> None:
    places = (root / UNCLAIMED / (f"{path}.{number}" if number else path) for number in count())
    place = next(place for place in places if not place.exists())
    place.parent.mkdir(parents=True, exist_ok=True)
    (root / path).rename(place)


def _adopt(database: Database, file: Path, *, fits_are_lost: bool) -> Entry:
    """Enter a reference from its contents. A calibration's result serves only if the index has no other."""
    kinds = {folder_name(offer.value.kind): offer.value for offer in registry().all("reference")}
    if file.parent.name not in kinds:
        raise InputError(f"no installed plugin reads the kind {file.parent.name}; give --plugin")
    with collect_warnings():
        reference = kinds[file.parent.name].read(file)
    made = {}
    if _is_result(reference, file):
        # Of the results for one camera and date, the last written supersedes the others.
        made = {"producer": reference.made_by, "label": f"recovered {reference.channel} {reference.time}"}
    name = f"{reference.kind}_{file.stem[:8]}{file.suffix}"
    entry = database.add(NewReference.of(reference, file.read_bytes(), name, **made))
    if made and not fits_are_lost and entry.status == ACTIVE:
        database.set_status(entry, SUPERSEDED)
    return entry


def _is_result(reference: Reference, file: Path) -> bool:
    """Say whether a calibration made a reference. In doubt it counts as a user's, which is never pruned."""
    if reference.made_by and isinstance(reference, FittedReference):
        return "GCIVERS" in fits.getheader(file)
    return bool(reference.made_by and getattr(reference, "measurement", None))
