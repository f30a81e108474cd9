"""The tables of the index, format by format."""

INDEX = "index.sqlite"

TABLES = {
    1: {
        "reference": """
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, sha256 TEXT NOT NULL,
    path TEXT NOT NULL, channel TEXT, filter TEXT, time REAL, standin INTEGER NOT NULL,
    status TEXT NOT NULL, producer TEXT, label TEXT, fingerprint TEXT""",
        "frame": """
    key TEXT PRIMARY KEY, start REAL NOT NULL, channel TEXT NOT NULL, filter TEXT NOT NULL,
    exposure REAL NOT NULL, nadir INTEGER NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL""",
        "summary": """
    calibration TEXT NOT NULL, key TEXT NOT NULL, fingerprint TEXT NOT NULL, sha256 TEXT NOT NULL,
    path TEXT NOT NULL, PRIMARY KEY (calibration, key)""",
        "calibration": "name TEXT PRIMARY KEY, settings TEXT NOT NULL",
    },
    2: {
        # Settings and lists of references that many rows share, as JSON under its checksum.
        "document": "id TEXT PRIMARY KEY, json TEXT NOT NULL",
        # The references that a frame's summary was made with.
        "summary_references": """
    calibration TEXT NOT NULL, key TEXT NOT NULL, document TEXT NOT NULL, PRIMARY KEY (calibration, key)""",
        # The frames behind a calibration's result: their number, and the start of the first and the last.
        "coverage": """
    reference INTEGER PRIMARY KEY, frames INTEGER NOT NULL, first REAL NOT NULL, last REAL NOT NULL""",
        # The frames that the latest fit of each group did not use.
        "left_out": """
    calibration TEXT NOT NULL, label TEXT NOT NULL, key TEXT NOT NULL, cause TEXT NOT NULL,
    PRIMARY KEY (calibration, label, key)""",
        # Each file that `process` was given, where its products go, and (as JSON) what failed.
        "request": """
    input BLOB NOT NULL, folder BLOB NOT NULL, suffix TEXT NOT NULL, document TEXT NOT NULL,
    failures TEXT, PRIMARY KEY (input, folder, suffix)""",
    },
}
"""For each format, the columns of the tables that it adds."""

FORMAT = max(TABLES)


def missing_tables(version: int, where: str) -> list[str]:
    """Return the SQL that makes, in ``main`` or ``temp``, the tables that an index of this format lacks."""
    return [
        f"CREATE TABLE {where}.{name} ({columns})"
        for added_in, tables in TABLES.items()
        if added_in > version
        for name, columns in tables.items()
    ]


def migration_from(version: int) -> list[str]:
    """Return the SQL that brings an index to the current format. A new index has format 0."""
    # Memos are partial sums that only the version that made them can use. The frames' summaries stay.
    drop_memos = ["DELETE FROM summary WHERE key LIKE 'memo %'"] if version == 1 else []
    return missing_tables(version, "main") + drop_memos
