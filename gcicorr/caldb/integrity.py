"""Checking a database's index and files."""

from dataclasses import dataclass

from gcicorr.caldb import schema
from gcicorr.caldb.database import Database, StoredFile
from gcicorr.core.checksums import file_digest


@dataclass(frozen=True)
class Fault:
    """Damage to a file, or to the index if `file` is None."""

    text: str
    file: StoredFile | None = None

    @property
    def remedy(self) -> str:
        """What the user can do about it."""
        if self.file is None:
            return "restore the index from a backup, or make a new database"
        return (
            "give --repair for what calibrations made"
            if self.file.derived
            else "add damaged references again"
        )


def find_faults(database: Database) -> list[Fault]:
    """Check the index and every file's checksum. Other processes may write meanwhile."""
    faults = [Fault(f"{database.root / schema.INDEX}: {text}") for text in database.index_faults()]
    damaged = {file: cause for file in database.files() if (cause := _damage(database, file))}
    still_named = sorted(damaged.keys() & database.files(), key=lambda file: file.path)
    return faults + [Fault(f"{database.root / file.path}: {damaged[file]}", file) for file in still_named]


def repair(database: Database, faults: list[Fault]) -> list[Fault]:
    """Forget the damaged files that can be made again, and return the faults that are left."""
    left = []
    for fault in faults:
        if fault.file and fault.file.derived:
            database.forget(fault.file)
        else:
            left.append(fault)
    return left


def _damage(database: Database, file: StoredFile) -> str | None:
    try:
        return (
            None if file_digest(database.root / file.path) == file.sha256 else "does not match its checksum"
        )
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read: {error.strerror}"
