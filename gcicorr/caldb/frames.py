"""The frames that calibrations have seen: their summaries, and which of them the fits left out."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from gcicorr.caldb.catalog import ACTIVE, WITHDRAWN, UsedReferences
from gcicorr.caldb.index import Index, from_timestamp, storable
from gcicorr.caldb.store import Store, StoredFile, folder_name
from gcicorr.core.checksums import fingerprint
from gcicorr.instrument.observation import Observation

NOT_SUMMARIZED = "(summary)"
"""The label under which a frame is left out of a calibration because its summary failed."""


@dataclass(frozen=True, slots=True)
class StoredFrame:
    """A frame that calibrations have summarized."""

    observation: Observation
    name: str
    status: str


@dataclass(frozen=True, slots=True)
class StoredSummary:
    """Where the arrays are that a calibration kept under one key, and what they were made from."""

    fingerprint: str
    sha256: str
    path: str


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


class Frames:
    """What a database keeps of each frame, so that no calibration needs an old L1B file."""

    def __init__(self, index: Index, store: Store) -> None:
        self._index, self._store = index, store
        # A batch asks for all frames a dozen times, and a year has 23,000, so each is built only once.
        self._built: dict[tuple, StoredFrame] = {}

    def all(self) -> dict[str, StoredFrame]:
        """Return the frames that have summaries, by key."""
        rows = self._index.query("SELECT * FROM frame ORDER BY start, key")
        for row in rows:
            if row not in self._built:
                _, start, channel, filter_name, seconds, nadir, name, status = row
                observation = Observation(from_timestamp(start), channel, filter_name, seconds, bool(nadir))
                self._built[row] = StoredFrame(observation, name, status)
        return {row[0]: self._built[row] for row in rows}

    def withdrawn(self) -> list[Observation]:
        """Return the frames that users have withdrawn, in time order."""
        return [frame.observation for frame in self.all().values() if frame.status == WITHDRAWN]

    def add(self, observation: Observation, name: str, summaries: Mapping[str, NewSummary]) -> None:
        """Store one frame's summaries, which are given by calibration."""
        row = (
            observation.start.timestamp(),
            observation.channel,
            observation.filter,
            observation.exposure,
            observation.nadir,
            storable(name),
        )
        with self._store.transaction() as replaced:
            self._index.query(
                "INSERT INTO frame VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET "
                "start = excluded.start, exposure = excluded.exposure, nadir = excluded.nadir, "
                "name = excluded.name",
                *(observation.key, *row, ACTIVE),
            )
            for calibration, summary in summaries.items():
                replaced += self._put(calibration, observation.key, summary.fingerprint, summary.packed)
                used = (calibration, observation.key, self._index.put_document(summary.references))
                self._index.query("REPLACE INTO summary_references VALUES (?, ?, ?)", *used)
                failure = (calibration, NOT_SUMMARIZED, observation.key)
                self._index.query(
                    "DELETE FROM left_out WHERE calibration = ? AND label = ? AND key = ?", *failure
                )

    def summaries(self, calibration: str) -> dict[str, StoredSummary]:
        """Return what a calibration has kept, by key."""
        query = "SELECT key, fingerprint, sha256, path FROM summary WHERE calibration = ?"
        return {key: StoredSummary(*rest) for key, *rest in self._index.query(query, calibration)}

    def summary_references(self, calibration: str, key: str) -> UsedReferences | None:
        """Return the references that a frame's summary was made with. Format 1 did not record them."""
        query = "SELECT document FROM summary_references WHERE calibration = ? AND key = ?"
        rows = self._index.query(query, calibration, key)
        return self._index.document(rows[0][0]) if rows else None

    def add_memos(self, calibration: str, memos: Mapping[str, tuple[str, bytes]]) -> None:
        """Store what a calibration derived from several frames: by key, a fingerprint and packed arrays."""
        if not memos:
            return
        with self._store.transaction() as replaced:
            for key, (made_from, packed) in memos.items():
                replaced += self._put(calibration, key, made_from, packed)

    def drop_summaries(self, key: str) -> None:
        """Forget what every calibration kept of a frame."""
        with self._store.transaction() as replaced:
            replaced += [path for (path,) in self._index.query("SELECT path FROM summary WHERE key = ?", key)]
            for table in ("summary", "summary_references", "left_out"):
                self._index.query(f"DELETE FROM {table} WHERE key = ?", key)
            self._index.query("DELETE FROM frame WHERE key = ? AND status = ?", key, ACTIVE)

    def rewrite_summary(self, file: StoredFile, packed: bytes) -> None:
        """Replace the arrays of a summary, and keep the record of what it was made from."""
        with self._store.transaction() as replaced:
            query = "SELECT calibration, key, fingerprint FROM summary WHERE path = ?"
            for calibration, key, made_from in self._index.query(query, file.path):
                replaced += self._put(calibration, key, made_from, packed)

    def left_out(self) -> list[LeftOut]:
        """Return the frames that the latest fits did not use, by calibration and then by time."""
        rows = [LeftOut(*row) for row in self._index.query("SELECT * FROM left_out ORDER BY key")]
        return sorted(rows, key=lambda row: (row.calibration, row.key.rpartition("_")[2]))

    def set_left_out(self, calibration: str, label: str, causes: Mapping[str, str]) -> None:
        """Record, by key, the frames that a fit did not use, in place of those of the fit before."""
        group = "FROM left_out WHERE calibration = ? AND label = ?"
        if dict(self._index.query(f"SELECT key, cause {group}", calibration, label)) == causes:
            return
        with self._index.transaction():
            self._index.query(f"DELETE {group}", calibration, label)
            for key, cause in causes.items():
                row = (calibration, label, key, storable(cause))
                self._index.query("INSERT INTO left_out VALUES (?, ?, ?, ?)", *row)

    def set_not_summarized(self, calibration: str, key: str, cause: str) -> None:
        """Record that a calibration could not summarize a frame, and forget any earlier summary of it."""
        own = "WHERE calibration = ? AND key = ?"
        with self._store.transaction() as replaced:
            replaced += [
                path for (path,) in self._index.query(f"SELECT path FROM summary {own}", calibration, key)
            ]
            for table in ("summary", "summary_references"):
                self._index.query(f"DELETE FROM {table} {own}", calibration, key)
            row = (calibration, NOT_SUMMARIZED, key, storable(cause))
            self._index.query("REPLACE INTO left_out VALUES (?, ?, ?, ?)", *row)

    def _put(self, calibration: str, key: str, made_from: str, packed: bytes) -> list[str]:
        sha256 = hashlib.sha256(packed).hexdigest()
        name = fingerprint(key, sha256)
        path = f"summaries/{folder_name(calibration)}/{name[:2]}/{name}.npz"
        self._store.place(path, packed)
        old = self._index.query(
            "SELECT path FROM summary WHERE calibration = ? AND key = ?", calibration, key
        )
        self._index.query(
            "REPLACE INTO summary VALUES (?, ?, ?, ?, ?)", calibration, key, made_from, sha256, path
        )
        return [previous for (previous,) in old if previous != path]
