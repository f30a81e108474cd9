"""The SQLite index of a database: opening it, migrating it, and changing it under the writers' lock."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gcicorr.caldb import schema
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import ConfigError
from gcicorr.io.atomic import held_lock

LOCK = "writer.lock"

_BUSY_SECONDS = 600
"""How long to wait for SQLite's own lock. A transaction takes well under a second."""


class DamagedIndexError(ConfigError):
    """An index is lost, or is not whole."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        return "{}: {}; nothing was changed, and 'gcicorr caldb rebuild' makes a new index".format(*self.args)


def stored_format(connection: sqlite3.Connection, path: Path) -> int:
    """Return an index's format, after checking that it has the tables of that format; 0 if it is empty."""
    ((version, listed),) = connection.execute(
        "SELECT user_version, (SELECT group_concat(name, ' ') FROM sqlite_master WHERE type = 'table') "
        "FROM pragma_user_version"
    )
    if version > schema.FORMAT:
        raise ConfigError(
            f"{path.parent}: the database has format {version}, and this gcicorr reads up to format "
            f"{schema.FORMAT}; install a newer gcicorr"
        )
    tables = set((listed or "").split())
    if tables and version < 1:  # SQLite's .dump leaves the version out.
        version = max((each for each in schema.TABLES if schema.tables_of(each) <= tables), default=1)
    if lacking := sorted(schema.tables_of(version) - tables):
        raise DamagedIndexError(path, f"the index lacks the table '{lacking[0]}'")
    return version


def document_id(value: object) -> str:
    """Return the id under which `Index.put_document` stores plain data. The order of its keys counts."""
    return fingerprint(json.dumps(value))


class Index:
    """A connection to the index.

    Reading never changes the file. An index of an older format is read as it is, with empty temporary
    tables in place of those that it lacks, and is migrated just before the first change.
    """

    def __init__(self, root: Path) -> None:
        self.root, self.path = root, root / schema.INDEX
        self._has_lock = False
        # SQLite would make the file 0644 whatever the umask allows, and gives its journal the same mode.
        if not self.path.exists():
            self.path.touch()
        self._connection = sqlite3.connect(self.path, timeout=_BUSY_SECONDS, isolation_level=None)
        try:
            self.format = stored_format(self._connection, self.path)
            self.query("PRAGMA temp_store = MEMORY")
            for statement in schema.missing_tables(self.format, "temp"):
                self.query(statement)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the connection."""
        self._connection.close()

    @staticmethod
    def empty() -> bytes:
        """Return the file of an index that has its tables, and no rows."""
        with closing(sqlite3.connect(":memory:")) as connection:
            connection.executescript(
                ";".join([*schema.missing_tables(0, "main"), f"PRAGMA user_version = {schema.FORMAT}"])
            )
            return connection.serialize()

    def as_bytes(self) -> bytes:
        """Return the file as the last finished transaction left it."""
        return self._connection.serialize()

    def query(self, sql: str, *values: object) -> list[Any]:
        """Run one statement, and return its rows."""
        try:
            return self._connection.execute(sql, values).fetchall()
        except sqlite3.OperationalError as error:
            raise OSError(f"{self.path}: {error}") from error
        except sqlite3.DatabaseError as error:
            raise DamagedIndexError(self.path, str(error)) from error

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers waiting. A process may take the lock again while it holds it."""
        if self._has_lock:
            yield
            return
        with held_lock(self.root / LOCK):
            self._has_lock = True
            try:
                yield
            finally:
                self._has_lock = False

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make changes that a kill leaves either whole or undone."""
        with self.locked():
            self.migrate()
            with self._atomic():
                yield

    def migrate(self) -> None:
        """Bring the file to the current format, in one transaction."""
        if self.format == schema.FORMAT:
            return
        with self.locked(), self._atomic():
            for (name,) in self.query("SELECT name FROM sqlite_temp_master WHERE type = 'table'"):
                self.query(f"DROP TABLE temp.{name}")
            # Another process may have migrated it since it was opened.
            for statement in schema.missing_tables(stored_format(self._connection, self.path), "main"):
                self.query(statement)
            self.query(f"PRAGMA user_version = {schema.FORMAT}")
        self.format = schema.FORMAT

    def put_document(self, value: object) -> str:
        """Store plain data once, however many rows share it, and return its id. Call it in a transaction."""
        key = document_id(value)
        self.query("INSERT OR IGNORE INTO document VALUES (?, ?)", key, json.dumps(value))
        return key

    def document(self, key: str) -> Any:
        """Return what `put_document` stored under an id."""
        return json.loads(self.query("SELECT json FROM document WHERE id = ?", key)[0][0])

    @contextmanager
    def _atomic(self) -> Iterator[None]:
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.query("COMMIT")
        finally:
            self._connection.rollback()


def from_timestamp(seconds: float) -> datetime:
    """Return a time that the index keeps as seconds since 1970."""
    return datetime.fromtimestamp(seconds, UTC)


def storable(name: str) -> str:
    """Return a file's name with the bytes escaped that are not UTF-8, which SQLite refuses."""
    return name.encode(errors="backslashreplace").decode()
