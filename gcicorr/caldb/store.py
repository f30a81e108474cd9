"""The files of a database. Each is in place before the index names it, and is deleted only afterwards."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gcicorr.caldb.index import Index
from gcicorr.io.atomic import atomic_path

FOLDERS = ("references", "summaries")

_TRASH = "deleting.json"
"""Lists the files that a transaction leaves without a row, so that a kill cannot strand them."""


@dataclass(frozen=True, slots=True)
class StoredFile:
    """A file that the index names. It is `derived` if a calibration made it."""

    path: str
    sha256: str
    derived: bool


class Store:
    """Writes and deletes a database's files, in step with its index. Paths are relative to the database."""

    def __init__(self, index: Index) -> None:
        self.index, self.root = index, index.root

    def named(self) -> set[StoredFile]:
        """Return every file that the index names."""
        rows = self.index.query(
            "SELECT path, sha256, producer IS NOT NULL FROM reference "
            "UNION SELECT path, sha256, 1 FROM summary"
        )
        return {StoredFile(path, sha256, bool(derived)) for path, sha256, derived in rows}

    def on_disk(self) -> set[str]:
        """Return every file in the folders of references and summaries, named by the index or not."""
        found = (path for folder in FOLDERS for path in (self.root / folder).rglob("*") if path.is_file())
        return {path.relative_to(self.root).as_posix() for path in found}

    def place(self, path: str, content: bytes) -> None:
        """Write a file, unless it is there already. The caller holds the lock."""
        file = self.root / path
        if file.is_file() and file.read_bytes() == content:
            return
        file.parent.mkdir(parents=True, exist_ok=True)
        for unfinished in file.parent.glob(".*.part"):  # We hold the lock, so their writer was killed.
            unfinished.unlink()
        with atomic_path(file) as partial:
            partial.write_bytes(content)

    @contextmanager
    def transaction(self) -> Iterator[list[str]]:
        """Run a transaction, and then delete the files that it has put in the yielded list."""
        unneeded: list[str] = []
        with self.index.locked():
            self.finish_deleting()
            with self.index.transaction():
                yield unneeded
                if unneeded:
                    (self.root / _TRASH).write_text(json.dumps(unneeded))
            self._delete(unneeded)

    def finish_deleting(self) -> None:
        """Delete what a killed process meant to delete, if its transaction went through."""
        if not (trash := self.root / _TRASH).exists():
            return
        with self.index.locked():
            listed = []
            with suppress(FileNotFoundError, ValueError):  # If it is cut short, nothing was committed.
                listed = json.loads(trash.read_text())
            self._delete(sorted(set(listed) - {file.path for file in self.named()}))

    def _delete(self, paths: list[str]) -> None:
        for path in map(Path, paths):
            # An index from elsewhere must not be able to delete the user's other files.
            if path.parts[0] in FOLDERS and ".." not in path.parts:
                (self.root / path).unlink(missing_ok=True)
        (self.root / _TRASH).unlink(missing_ok=True)


def folder_name(name: str) -> str:
    """Return a plugin's name as one safe part of a path."""
    return "".join(c if c.isalnum() else "_" for c in name)
