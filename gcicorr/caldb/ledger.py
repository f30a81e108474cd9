"""What `process` was asked to do, and what of that is still pending."""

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
        The cause, by frame key, for each image that failed and has no product yet.
    images
        What the headers said of the images that were given, as plain data. Format 2 did not record it.
    """

    input: Path
    folder: Path
    suffix: str
    settings: str
    failures: Mapping[str, str] = field(default_factory=dict)
    images: list[dict[str, Any]] | None = None


class Ledger:
    """The requests in a database.

    Paths are stored relative to the database. So a copy of a whole project refers to its own files, and
    never writes to those of the original. Only a path on another Windows drive is stored whole.
    """

    def __init__(self, index: Index) -> None:
        self._index = index
        self._settings: dict[str, dict[str, Any]] = {}

    def pending(self) -> list[Request]:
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
        if key not in self._settings:
            self._settings[key] = self._index.document(key)
        return self._settings[key]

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
                if each.images is not None:
                    images = json.dumps(each.images, separators=(",", ":"))
                    self._index.query("REPLACE INTO request_images VALUES (?, ?, ?, ?)", *key, images)

    def forget(self, request: Request) -> None:
        """Delete a request. Call it in a transaction."""
        key = self._key(request.input, request.folder, request.suffix)
        for table in ("request", "request_images"):
            self._index.query(f"DELETE FROM {table} WHERE input = ? AND folder = ? AND suffix = ?", *key)

    def _select(self, condition: str, *values: object) -> list[Request]:
        tables = "request LEFT JOIN request_images USING (input, folder, suffix)"
        rows = self._index.query(
            f"SELECT * FROM {tables} {condition} ORDER BY folder, input, suffix", *values
        )
        return [
            Request(
                *(self._path(file), self._path(folder), suffix, settings),
                failures=json.loads(failures or "{}"),
                images=json.loads(images or "null"),
            )
            for file, folder, suffix, settings, failures, images in rows
        ]

    def _key(self, file: Path, folder: Path, suffix: str) -> tuple[bytes, bytes, str]:
        return self._stored(file), self._stored(folder), suffix

    def _stored(self, path: Path) -> bytes:
        # Bytes, since SQLite refuses text that is not UTF-8, and a file's name need not be.
        try:
            return os.fsencode(os.path.relpath(path, self._index.root))
        except ValueError:  # No relative path leads from one drive to another.
            return os.fsencode(os.path.abspath(path))

    def _path(self, stored: bytes) -> Path:
        return Path(os.path.normpath(self._index.root / os.fsdecode(stored)))
