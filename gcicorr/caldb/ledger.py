"""What `process` was asked to do, and what of that is still owed."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gcicorr.caldb.index import Index

WHOLE_FILE = ""
"""Stands for a frame's key in a failure that concerns a whole file."""


@dataclass(frozen=True)
class Request:
    """One input file, and where its products go.

    Attributes
    ----------
    settings
        The id of the pipeline and options with which it was last given; see `Ledger.settings`.
    failures
        The cause, by frame key, for each image that failed and is still owed.
    """

    input: Path
    folder: Path
    suffix: str
    settings: str
    failures: Mapping[str, str] = field(default_factory=dict)


class Ledger:
    """The requests in a database.

    Paths are stored relative to the database. So a copy of a whole project refers to its own files, and
    never writes to those of the original.
    """

    def __init__(self, index: Index) -> None:
        self._index = index

    def owed(self) -> list[Request]:
        """Return the requests that have a failure."""
        return self._select("WHERE failures IS NOT NULL")

    def all(self) -> list[Request]:
        """Return every request."""
        return self._select("")

    def find(self, file: Path, folder: Path, suffix: str) -> Request | None:
        """Return the request for this input and destination, if there has been one."""
        found = self._select(
            "WHERE input = ? AND folder = ? AND suffix = ?", *self._key(file, folder, suffix)
        )
        return found[0] if found else None

    def settings(self, key: str) -> dict[str, Any]:
        """Return the pipeline and the options that a request names."""
        return self._index.document(key)

    def save(self, requests: Iterable[Request], settings: Mapping[str, Any] | None = None) -> None:
        """Store the requests that have changed, with the `settings` that they name."""
        changed = [each for each in requests if each != self.find(each.input, each.folder, each.suffix)]
        if not changed:
            return
        with self._index.transaction():
            if settings is not None:
                self._index.put_document(settings)
            for each in changed:
                failures = json.dumps(each.failures, sort_keys=True) if each.failures else None
                key = self._key(each.input, each.folder, each.suffix)
                self._index.query(
                    "REPLACE INTO request VALUES (?, ?, ?, ?, ?)", *key, each.settings, failures
                )

    def forget(self, request: Request) -> None:
        """Delete a request. Call it in a transaction."""
        key = self._key(request.input, request.folder, request.suffix)
        self._index.query("DELETE FROM request WHERE input = ? AND folder = ? AND suffix = ?", *key)

    def _select(self, condition: str, *values: object) -> list[Request]:
        rows = self._index.query(f"SELECT * FROM request {condition} ORDER BY folder, input, suffix", *values)
        return [
            Request(self._path(file), self._path(folder), suffix, settings, json.loads(failures or "{}"))
            for file, folder, suffix, settings, failures in rows
        ]

    def _key(self, file: Path, folder: Path, suffix: str) -> tuple[bytes, bytes, str]:
        # Bytes, since SQLite refuses text that is not UTF-8, and a file's name need not be.
        root = self._index.root
        return os.fsencode(os.path.relpath(file, root)), os.fsencode(os.path.relpath(folder, root)), suffix

    def _path(self, stored: bytes) -> Path:
        return Path(os.path.normpath(self._index.root / os.fsdecode(stored)))
