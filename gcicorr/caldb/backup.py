"""Copying a database while it is in use."""

import os
import shutil
from contextlib import nullcontext
from pathlib import Path

from gcicorr.caldb import schema
from gcicorr.caldb.database import Database
from gcicorr.core.errors import ConfigError
from gcicorr.io.atomic import atomic_path, scratch_folder


def back_up(database: Database, target: Path) -> None:
    """Copy the index and the files as they are at one moment, to a folder that appears whole or not at all.

    Other processes can read meanwhile, and those that write wait.
    """
    target = target.resolve()
    if target.is_relative_to(database.root):
        raise ConfigError(f"{target}: this is inside the database; put the backup elsewhere")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise ConfigError(f"{target}: it exists already, and a backup replaces nothing; give a new folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    # Without the right to write there is no lock to take. Checking the copy shows if a writer interfered.
    lock = database.index.locked() if os.access(database.root, os.W_OK) else nullcontext()
    with scratch_folder(target.parent) as scratch:
        (draft := scratch / "caldb").mkdir()
        with lock:
            index = database.index.as_bytes()
            named = {file.path for file in database.store.named()} & database.store.on_disk()
            for path in sorted(named | database.store.unindexed()):
                (draft / path).parent.mkdir(parents=True, exist_ok=True)
                with atomic_path(draft / path) as partial:
                    shutil.copy2(database.root / path, partial)
        for name in (schema.INDEX, schema.SPARE_INDEX):
            with atomic_path(draft / name) as partial:
                partial.write_bytes(index)
        if target.exists():
            target.rmdir()
        draft.rename(target)
