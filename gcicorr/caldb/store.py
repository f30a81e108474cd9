"""The files of a database. Each is in place before the index names it, and is deleted only afterwards."""

import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gcicorr.caldb.index import Index
from gcicorr.io.atomic import atomic_path

FOLDERS = ("references", "summaries")

_STORED = re.compile(r"(references/[^/]+|summaries/[^/]+/[0-9a-f]{2})/[0-9a-f]{32}\.\w+")
"""The path of any file that a database stores."""

_TRASH = "deleting.json"
"""Lists the files that a transaction may leave without a row, so that a kill cannot strand them.

Each line is a JSON list. Any other file that the index does not name shows that the index is not whole.
"""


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
        """Return every stored file, named by the index or not."""
        return stored_files(self.root)

    def unindexed(self) -> set[str]:
        """Return the stored files that the index should name, and does not. Others may write meanwhile."""
        found = self.on_disk() - self._in_trash()
        return {path for path in found - {file.path for file in self.named()} if (self.root / path).exists()}

    def leftovers(self) -> set[str]:
        """Return the files that hold nothing: unfinished writes, and summaries that are no arrays."""
        parts = (path for folder in FOLDERS for path in (self.root / folder).rglob(".*.part"))
        named = {self.root / file.path for file in self.named()}
        unnamed = (path for path in (self.root / "summaries").rglob("*.npz") if path not in named)
        broken = (path for path in unnamed if not zipfile.is_zipfile(path))
        return {path.relative_to(self.root).as_posix() for path in (*parts, *broken)}

    def place(self, path: str, content: bytes) -> None:
        """Write a file, unless it is there already. Call it in a `transaction`, or for the spare index."""
        file = self.root / path
        if file.is_file() and file.read_bytes() == content:
            return
        file.parent.mkdir(parents=True, exist_ok=True)
        for unfinished in file.parent.glob(".*.part"):  # We hold the lock, so their writer was killed.
            unfinished.unlink()
        if _STORED.fullmatch(path):
            self._list_in_trash([path])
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
                    self._list_in_trash(unneeded)
            self._delete(unneeded)

    def finish_deleting(self) -> None:
        """Delete what a killed process left without a row: its new files, or those that they replaced."""
        if (self.root / _TRASH).exists():
            with self.index.locked():
                self._delete(sorted(self._in_trash() - {file.path for file in self.named()}))

    def _list_in_trash(self, paths: list[str]) -> None:
        with (self.root / _TRASH).open("a") as trash:
            trash.write(f"{json.dumps(paths)}\n")

    def _in_trash(self) -> set[str]:
        listed: set[str] = set()
        with suppress(FileNotFoundError, ValueError):  # What a line that is cut short lists was never done.
            for line in (self.root / _TRASH).read_text().splitlines():
                listed.update(json.loads(line))
        return listed

    def _delete(self, paths: list[str]) -> None:
        for path in map(Path, paths):
            # An index from elsewhere must not be able to delete the user's other files.
            if path.parts[0] in FOLDERS and ".." not in path.parts:
                (self.root / path).unlink(missing_ok=True)
        (self.root / _TRASH).unlink(missing_ok=True)


def stored_files(root: Path) -> set[str]:
    """Return the references and summaries in a database's folder. Other files there are passed over."""
    found = (path.relative_to(root).as_posix() for folder in FOLDERS for path in (root / folder).rglob("*.*"))
    return set(filter(_STORED.fullmatch, found))


def holds_files(root: Path) -> bool:
    """Say whether a folder holds any reference or summary of a database."""
    found = (path for pattern in ("references/*/*", "summaries/*/*/*") for path in root.glob(pattern))
    return any(_STORED.fullmatch(path.relative_to(root).as_posix()) for path in found)


def folder_name(name: str) -> str:
    """Return a plugin's name as one safe part of a path."""
    return "".join(c if c.isalnum() else "_" for c in name)
