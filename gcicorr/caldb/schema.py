"""The layout of the index, and its format version."""

import sqlite3
from pathlib import Path

from filelock import BaseFileLock

from gcicorr.core.errors import ConfigError

FORMAT = 1
INDEX = "index.sqlite"

_TABLES = f"""
BEGIN;
CREATE TABLE reference (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, sha256 TEXT NOT NULL,
    path TEXT NOT NULL, channel TEXT, filter TEXT, time REAL, standin INTEGER NOT NULL,
    status TEXT NOT NULL, producer TEXT, label TEXT, fingerprint TEXT
);
CREATE TABLE frame (
    key TEXT PRIMARY KEY, start REAL NOT NULL, channel TEXT NOT NULL, filter TEXT NOT NULL,
    exposure REAL NOT NULL, nadir INTEGER NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL
);
CREATE TABLE summary (
    calibration TEXT NOT NULL, key TEXT NOT NULL, fingerprint TEXT NOT NULL, sha256 TEXT NOT NULL,
    path TEXT NOT NULL, PRIMARY KEY (calibration, key)
);
CREATE TABLE calibration (name TEXT PRIMARY KEY, settings TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def connect(root: Path, lock: BaseFileLock) -> sqlite3.Connection:
    """Open a database's index. An empty one gets its tables, and one of a newer format is refused."""
    connection = sqlite3.connect(root / INDEX, timeout=600, isolation_level=None)
    try:
        if not _stored_format(connection, root):
            with lock:
                if not _stored_format(connection, root):
                    connection.executescript(_TABLES)
    except BaseException:
        connection.close()
        raise
    return connection


def _stored_format(connection: sqlite3.Connection, root: Path) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise ConfigError(
            f"{root}: the database has format {version}, and this gcicorr reads up to format {FORMAT}; "
            "install a newer gcicorr"
        )
    return version
