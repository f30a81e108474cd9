"""The layout of the index, and its format version."""

import sqlite3
from pathlib import Path

from gcicorr.errors import ConfigError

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


def stored_format(connection: sqlite3.Connection, root: Path) -> int:
    """Return the index's format, 0 if it is still empty. A newer one is refused."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise ConfigError(
            f"{root}: the database has format {version}, and this gcicorr reads up to format {FORMAT}; "
            "install a newer gcicorr"
        )
    return version


def create(connection: sqlite3.Connection) -> None:
    """Make the tables of an empty index."""
    connection.executescript(_TABLES)
