"""Opening a calibration database, and reading and changing its references."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from gcicorr.caldb import schema
from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, Catalog, Coverage, Entry
from gcicorr.caldb.frames import Frames
from gcicorr.caldb.index import DamagedIndexError, Index, from_timestamp, storable
from gcicorr.caldb.ledger import Ledger
from gcicorr.caldb.store import Store, StoredFile, folder_name, holds_files
from gcicorr.core.checksums import SHORT
from gcicorr.core.errors import ConfigError
from gcicorr.instrument.observation import Observation
from gcicorr.references.base import Reference

_COLUMNS = tuple(field.name for field in fields(Entry) if field.name != "coverage")
"""The columns of the table ``reference``, which are named like the attributes of an `Entry`."""


@dataclass(frozen=True, slots=True)
class NewReference:
    """A reference's file on its way to the database. Its other attributes are those of an `Entry`."""

    content: bytes
    kind: str
    name: str
    channel: str | None
    filter: str | None
    time: datetime | None
    standin: bool
    producer: str | None = None
    label: str | None = None
    fingerprint: str | None = None
    coverage: Coverage | None = None

    @classmethod
    def of(cls, reference: Reference, content: bytes, name: str, **made: Any) -> Self:
        """Return the description of a reference. `made` has the attributes of a calibration's result."""
        selection = (reference.channel, reference.filter, reference.time, reference.standin)
        return cls(content, reference.kind, name, *selection, **made)


def is_database(root: Path) -> bool:
    """Say whether a folder holds a calibration database, even one that has lost its index."""
    return _has_index(root) or holds_files(root)


def _has_index(root: Path) -> bool:
    """SQLite takes a file of no bytes, as an interrupted copy leaves it, for a sound database."""
    return (root / schema.INDEX).is_file() and (root / schema.INDEX).stat().st_size > 0


class Database:
    """An open calibration database.

    A file is in place before the index names it, and every change is made under one lock, so
    processes can share a database and a kill leaves it whole.

    Attributes
    ----------
    index, store
        The SQLite file, and the files that it names.
    frames, ledger
        What calibrations keep of each frame, and what ``process`` was asked to do.
    """

    def __init__(self, root: Path, *, create: bool = False) -> None:
        self.root = root.resolve()
        self._keeps_spare = False
        has_files = holds_files(root)  # First, since another process may be making the database.
        if has_files and not _has_index(root):
            raise DamagedIndexError(
                root / schema.INDEX, "the database has files, and its index is missing or empty"
            )
        if not create and not is_database(root):
            raise ConfigError(f"{root}: no calibration database here; make one with 'gcicorr caldb add'")
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self.index = Index(self.root)
            if has_files and not self.index.format:
                self.index.close()
                raise DamagedIndexError(
                    self.index.path, "the database has files, and its index has no tables"
                )
            if create and not self.index.format:
                self.index.migrate()
        except (OSError, sqlite3.OperationalError) as error:
            raise ConfigError(f"{root}: cannot open the calibration database: {error}") from error
        except sqlite3.DatabaseError as error:
            raise DamagedIndexError(root, f"cannot open the calibration database: {error}") from error
        self.store, self.ledger = Store(self.index), Ledger(self.index)
        self.frames = Frames(self.index, self.store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._keeps_spare:
                with suppress(OSError, ConfigError, sqlite3.Error):  # The spare that is there still serves.
                    self._renew_spare()
        finally:
            self.index.close()

    def begin_changes(self) -> None:
        """Check that this process may change the database. The spare index is renewed when it closes."""
        self.check_writable()
        self._keeps_spare = True

    def check_writable(self) -> None:
        """Raise `ConfigError` unless this process may change the database."""
        if not all(os.access(path, os.W_OK) for path in (self.root, self.root / schema.INDEX)):
            raise ConfigError(f"{self.root}: the database is read-only; 'gcicorr run' can use it as it is")

    def catalog(self) -> Catalog:
        """Return a snapshot of all references."""
        return Catalog(tuple(self._entries("ORDER BY id")))

    def add(self, new: NewReference) -> Entry:
        """Store a reference's file, and return its entry.

        A calibration's result supersedes the last of its producer and label. If the two are the same bytes,
        the entry stays and only its fingerprint changes.
        """
        sha256 = hashlib.sha256(new.content).hexdigest()
        suffix = "".join(c for c in Path(new.name).suffix.lower() if c.isalnum())
        path = f"references/{folder_name(new.kind)}/{sha256[: 2 * SHORT]}.{suffix or 'dat'}"
        selection = (new.channel, new.filter, new.time.timestamp() if new.time else None, new.standin)
        query, last = self.index.query, (new.producer, new.label, ACTIVE)
        is_last = "producer = ? AND label = ? AND status = ?"
        with self.store.transaction():
            self.store.place(path, new.content)
            same = query(f"SELECT id FROM reference WHERE {is_last} AND sha256 = ?", *last, sha256)
            query(f"UPDATE reference SET status = ? WHERE {is_last}", SUPERSEDED, *last)
            query(
                "REPLACE INTO reference VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(same[0][0] if same else None, new.kind, storable(new.name), sha256, path, *selection),
                *(ACTIVE, new.producer, new.label, new.fingerprint),
            )
            ((number,),) = query("SELECT last_insert_rowid()")
            if covered := new.coverage:
                span = (covered.frames, covered.first.timestamp(), covered.last.timestamp())
                query("REPLACE INTO coverage VALUES (?, ?, ?, ?)", number, *span)
            return next(self._entries("WHERE id = ?", number))

    def set_status(self, target: Entry | Observation, status: str) -> None:
        """Withdraw, supersede or restore a reference or a frame."""
        with self.index.transaction():
            if isinstance(target, Entry):
                self.index.query("UPDATE reference SET status = ? WHERE id = ?", status, target.id)
            else:
                self.index.query("UPDATE frame SET status = ? WHERE key = ?", status, target.key)

    def calibrations(self) -> dict[str, dict[str, Any]]:
        """Return the settings that each calibration was last run with."""
        rows = self.index.query("SELECT name, settings FROM calibration ORDER BY rowid")
        return {name: json.loads(settings) for name, settings in rows}

    def remember_calibration(self, name: str, settings: dict[str, Any]) -> None:
        """Keep a calibration's settings, so that it can be brought up to date without its pipeline."""
        if self.calibrations().get(name) != settings:
            with self.index.transaction():
                self.index.query("REPLACE INTO calibration VALUES (?, ?)", name, json.dumps(settings))

    def forget(self, file: StoredFile) -> None:
        """Remove a summary or a calibration's result that is damaged or missing."""
        with self.store.transaction() as unneeded:
            self.index.query("DELETE FROM summary WHERE path = ?", file.path)
            self.index.query("DELETE FROM reference WHERE path = ? AND producer IS NOT NULL", file.path)
            self.index.query("DELETE FROM coverage WHERE reference NOT IN (SELECT id FROM reference)")
            if not self.index.query("SELECT id FROM reference WHERE path = ?", file.path):
                unneeded.append(file.path)

    def mend(self, entry: Entry, content: bytes) -> None:
        """Put a reference's file back, if it is missing or damaged."""
        with self.store.transaction():
            self.store.place(entry.path.relative_to(self.root).as_posix(), content)

    def _renew_spare(self) -> None:
        """Copy the index, unless it is damaged or has lost files that the spare may still know."""
        with self.index.locked():
            is_whole = not ((self.root / schema.SPARE_INDEX).exists() and self.store.unindexed())
            if is_whole and self.index.query("PRAGMA quick_check") == [("ok",)]:
                self.store.place(schema.SPARE_INDEX, self.index.as_bytes())

    def _entries(self, clause: str, *values: object) -> Iterator[Entry]:
        table = "reference LEFT JOIN coverage ON coverage.reference = id"
        query = f"SELECT {', '.join(_COLUMNS)}, frames, first, last FROM {table} {clause}"
        for *stored, count, first, last in self.index.query(query, *values):
            row = dict(zip(_COLUMNS, stored, strict=True))
            row["path"], row["standin"] = self.root / row["path"], bool(row["standin"])
            if row["time"] is not None:
                row["time"] = from_timestamp(row["time"])
            if count is not None:
                row["coverage"] = Coverage(count, from_timestamp(first), from_timestamp(last))
            yield Entry(**row)
