"""Reading and changing a calibration database."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from gcicorr.caldb import schema
from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, Catalog, Coverage, Entry, UsedReferences
from gcicorr.caldb.index import Index
from gcicorr.caldb.ledger import Ledger
from gcicorr.caldb.store import Store, StoredFile
from gcicorr.core.checksums import SHORT, fingerprint
from gcicorr.core.errors import ConfigError
from gcicorr.instrument.observation import Observation
from gcicorr.references.base import Reference


@dataclass(frozen=True, slots=True)
class StoredSummary:
    """Where the arrays are that a calibration kept under one key, and what they were made from."""

    fingerprint: str
    sha256: str
    path: str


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
        """Describe a reference. `made` has the attributes of a calibration's result."""
        selection = (reference.channel, reference.filter, reference.time, reference.standin)
        return cls(content, reference.kind, name, *selection, **made)


@dataclass(frozen=True, slots=True)
class NewSummary:
    """A calibration's summary of one frame, on its way to the database."""

    fingerprint: str
    references: UsedReferences
    packed: bytes


@dataclass(frozen=True, slots=True)
class LeftOut:
    """A frame that a calibration's latest fit of the group `label` did not use, and why."""

    calibration: str
    label: str
    key: str
    cause: str


@dataclass(frozen=True, slots=True)
class StoredFrame:
    """A frame that calibrations have summarized."""

    observation: Observation
    name: str
    status: str


def is_database(root: Path) -> bool:
    """Say whether a folder holds a calibration database."""
    return (root / schema.INDEX).is_file()


class Database:
    """An open calibration database.

    A file is in place before the index names it, and every change is made under one lock, so
    processes can share a database and a kill leaves it whole.
    """

    def __init__(self, root: Path, *, create: bool = False) -> None:
        self.root = root.resolve()
        if not create and not is_database(root):
            raise ConfigError(f"{root}: no calibration database here; make one with 'gcicorr caldb add'")
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self.index = Index(self.root)
            if create and not self.index.format:
                self.index.migrate()
        except (OSError, sqlite3.Error) as error:
            raise ConfigError(f"{root}: cannot open the calibration database: {error}") from error
        self.store, self.ledger = Store(self.index), Ledger(self.index)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.index.close()

    def check_writable(self) -> None:
        """Raise `ConfigError` unless this process may change the database."""
        if not all(os.access(path, os.W_OK) for path in (self.root, self.root / schema.INDEX)):
            raise ConfigError(f"{self.root}: the database is read-only; 'gcicorr run' can use it as it is")

    def catalog(self) -> Catalog:
        """Return a snapshot of all references."""
        return Catalog(tuple(self._entries("ORDER BY id")))

    def add(self, new: NewReference) -> Entry:
        """Store a reference's file.

        A calibration's result supersedes the last of its producer and label. If the two are the same bytes,
        the entry stays and only its fingerprint changes.
        """
        sha256 = hashlib.sha256(new.content).hexdigest()
        suffix = "".join(c for c in Path(new.name).suffix.lower() if c.isalnum())
        path = f"references/{_folder(new.kind)}/{sha256[: 2 * SHORT]}.{suffix or 'dat'}"
        selection = (new.channel, new.filter, new.time.timestamp() if new.time else None, new.standin)
        query, last = self.index.query, (new.producer, new.label, ACTIVE)
        is_last = "producer = ? AND label = ? AND status = ?"
        with self.store.transaction():
            self.store.place(path, new.content)
            same = query(f"SELECT id FROM reference WHERE {is_last} AND sha256 = ?", *last, sha256)
            query(f"UPDATE reference SET status = ? WHERE {is_last}", SUPERSEDED, *last)
            query(
                "REPLACE INTO reference VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(same[0][0] if same else None, new.kind, _storable(new.name), sha256, path, *selection),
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

    def frames(self) -> dict[str, StoredFrame]:
        """Return the frames that have summaries, by key."""
        return {
            key: StoredFrame(
                Observation(_time(start), channel, filter_name, seconds, bool(nadir)), name, status
            )
            for key, start, channel, filter_name, seconds, nadir, name, status in self.index.query(
                "SELECT * FROM frame ORDER BY start, key"
            )
        }

    def add_frame(self, observation: Observation, name: str, summaries: Mapping[str, NewSummary]) -> None:
        """Store one frame's summaries, which are given by calibration."""
        row = (
            observation.start.timestamp(),
            observation.channel,
            observation.filter,
            observation.exposure,
            observation.nadir,
            _storable(name),
        )
        with self.store.transaction() as replaced:
            self.index.query(
                "INSERT INTO frame VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET "
                "start = excluded.start, exposure = excluded.exposure, nadir = excluded.nadir, "
                "name = excluded.name",
                *(observation.key, *row, ACTIVE),
            )
            for calibration, summary in summaries.items():
                replaced += self._put(calibration, observation.key, summary.fingerprint, summary.packed)
                used = (calibration, observation.key, self.index.put_document(summary.references))
                self.index.query("REPLACE INTO summary_references VALUES (?, ?, ?)", *used)

    def summary_references(self, calibration: str, key: str) -> UsedReferences | None:
        """Return the references that a frame's summary was made with. Format 1 did not record them."""
        query = "SELECT document FROM summary_references WHERE calibration = ? AND key = ?"
        rows = self.index.query(query, calibration, key)
        return self.index.document(rows[0][0]) if rows else None

    def left_out(self) -> list[LeftOut]:
        """Return the frames that the latest fits did not use."""
        return [LeftOut(*row) for row in self.index.query("SELECT * FROM left_out ORDER BY calibration, key")]

    def set_left_out(self, calibration: str, label: str, causes: Mapping[str, str]) -> None:
        """Record, by key, the frames that a fit did not use, in place of those of the fit before."""
        group = "FROM left_out WHERE calibration = ? AND label = ?"
        if dict(self.index.query(f"SELECT key, cause {group}", calibration, label)) == causes:
            return
        with self.index.transaction():
            self.index.query(f"DELETE {group}", calibration, label)
            for key, cause in causes.items():
                row = (calibration, label, key, _storable(cause))
                self.index.query("INSERT INTO left_out VALUES (?, ?, ?, ?)", *row)

    def add_memos(self, calibration: str, memos: Mapping[str, tuple[str, bytes]]) -> None:
        """Store what a calibration derived from several frames: by key, a fingerprint and packed arrays."""
        if not memos:
            return
        with self.store.transaction() as replaced:
            for key, (made_from, packed) in memos.items():
                replaced += self._put(calibration, key, made_from, packed)

    def drop_summaries(self, key: str) -> None:
        """Forget what every calibration kept of a frame."""
        with self.store.transaction() as replaced:
            replaced += [path for (path,) in self.index.query("SELECT path FROM summary WHERE key = ?", key)]
            for table in ("summary", "summary_references", "left_out"):
                self.index.query(f"DELETE FROM {table} WHERE key = ?", key)
            self.index.query("DELETE FROM frame WHERE key = ? AND status = ?", key, ACTIVE)

    def summaries(self, calibration: str) -> dict[str, StoredSummary]:
        """Return what a calibration has kept, by key."""
        query = "SELECT key, fingerprint, sha256, path FROM summary WHERE calibration = ?"
        return {key: StoredSummary(*rest) for key, *rest in self.index.query(query, calibration)}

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
        """Take a summary or a calibration's result out of the index."""
        with self.index.transaction():
            self.index.query("DELETE FROM summary WHERE path = ?", file.path)
            self.index.query("DELETE FROM reference WHERE path = ? AND producer IS NOT NULL", file.path)
            self.index.query("DELETE FROM coverage WHERE reference NOT IN (SELECT id FROM reference)")

    def rewrite_summary(self, file: StoredFile, packed: bytes) -> None:
        """Replace the arrays of a summary, and keep the record of what it was made from."""
        with self.store.transaction() as replaced:
            for row in self.index.query(
                "SELECT calibration, key, fingerprint FROM summary WHERE path = ?", file.path
            ):
                replaced += self._put(*row, packed=packed)

    def mend(self, entry: Entry, content: bytes) -> None:
        """Put a reference's file back, if it is missing or damaged."""
        with self.index.locked():
            self.store.place(str(entry.path.relative_to(self.root)), content)

    def _put(self, calibration: str, key: str, made_from: str, packed: bytes) -> list[str]:
        sha256 = hashlib.sha256(packed).hexdigest()
        name = fingerprint(key, sha256)
        path = f"summaries/{_folder(calibration)}/{name[:2]}/{name}.npz"
        self.store.place(path, packed)
        old = self.index.query("SELECT path FROM summary WHERE calibration = ? AND key = ?", calibration, key)
        self.index.query(
            "REPLACE INTO summary VALUES (?, ?, ?, ?, ?)", calibration, key, made_from, sha256, path
        )
        return [previous for (previous,) in old if previous != path]

    def _entries(self, clause: str, *values: object) -> Iterator[Entry]:
        table = "reference LEFT JOIN coverage ON coverage.reference = id"
        for row in self.index.query(
            f"SELECT reference.*, frames, first, last FROM {table} {clause}", *values
        ):
            number, kind, name, sha256, path, channel, filter_name, time, standin = row[:9]
            status, producer, label, made_from, count, first, last = row[9:]
            selection = (channel, filter_name, None if time is None else _time(time), bool(standin))
            coverage = None if count is None else Coverage(count, _time(first), _time(last))
            yield Entry(
                number,
                kind,
                name,
                sha256,
                self.root / path,
                *selection,
                status,
                producer,
                label,
                made_from,
                coverage,
            )


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _storable(name: str) -> str:
    """Escape the bytes of a file's name that are not UTF-8, which SQLite refuses."""
    return name.encode(errors="backslashreplace").decode()


def _folder(name: str) -> str:
    """Return a plugin's name as one safe part of a path."""
    return "".join(c if c.isalnum() else "_" for c in name)
