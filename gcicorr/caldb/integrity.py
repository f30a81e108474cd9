"""Checking a database's index and files, and mending what can be mended."""

import io
import zipfile
from dataclasses import dataclass

from gcicorr.caldb.database import Database
from gcicorr.caldb.store import StoredFile
from gcicorr.core.checksums import file_digest

_STRAY_ARRAY = "allow_pickle.npy"
"""Version 0.1.0 gave `numpy.savez` this option, and NumPy 2.0 and 2.1 stored it as one more array."""

_HAS_STRAY_ARRAY = "has an extra array, from gcicorr 0.1.0 under NumPy 2.0 or 2.1"


@dataclass(frozen=True)
class Fault:
    """Damage to a file, or to the index if `file` is None."""

    text: str
    file: StoredFile | None = None

    @property
    def remedy(self) -> str:
        """What the user can do about it."""
        if self.file is None:
            return "run 'gcicorr caldb rebuild', or restore a backup"
        if self.file.derived:
            return "give --repair for what calibrations made"
        return "add damaged references again"

    @property
    def is_lossless(self) -> bool:
        """Whether `repair` keeps all that the file holds."""
        return self.text.endswith(_HAS_STRAY_ARRAY)


def find_faults(database: Database) -> list[Fault]:
    """Return the faults of the index and of every file. Other processes may write meanwhile."""
    complaints = [text for (text,) in database.index.query("PRAGMA integrity_check") if text != "ok"]
    faults = [Fault(f"{database.index.path}: {text}") for text in complaints]
    if unindexed := sorted(database.store.unindexed() - database.store.leftovers()):
        files = f"{unindexed[0]} and {len(unindexed) - 1} more files" if unindexed[1:] else unindexed[0]
        faults.append(
            Fault(f"{database.index.path}: it does not name {files}, so it is not this database's latest")
        )
    damaged = {file: cause for file in database.store.named() if (cause := _damage(database, file))}
    still_named = sorted(damaged.keys() & database.store.named(), key=lambda file: file.path)
    return faults + [Fault(f"{database.root / file.path}: {damaged[file]}", file) for file in still_named]


def repair(database: Database, faults: list[Fault]) -> list[Fault]:
    """Mend the files that can be mended, forget those that can be made again, and return the other faults."""
    left = []
    for fault in faults:
        if fault.file and fault.is_lossless:
            mended = _without_stray_array((database.root / fault.file.path).read_bytes())
            database.frames.rewrite_summary(fault.file, mended)
        elif fault.file and fault.file.derived:
            database.forget(fault.file)
        else:
            left.append(fault)
    return left


def _damage(database: Database, file: StoredFile) -> str | None:
    path = database.root / file.path
    try:
        if file_digest(path) != file.sha256:
            return "does not match its checksum"
        if file.path.startswith("summaries/"):
            with zipfile.ZipFile(path) as arrays:
                return _HAS_STRAY_ARRAY if _STRAY_ARRAY in arrays.namelist() else None
    except FileNotFoundError:
        return "is missing"
    except zipfile.BadZipFile:
        return "is not a file of arrays"
    except OSError as error:
        return f"cannot be read: {error.strerror}"
    return None


def _without_stray_array(packed: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(packed)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.infolist():
            if member.filename != _STRAY_ARRAY:
                new.writestr(member, old.read(member))
    return buffer.getvalue()
