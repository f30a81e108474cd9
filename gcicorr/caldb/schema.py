"""The tables of the index, format by format. A new format only adds tables, so no stored row changes."""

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


def statements_after(version: int, *, temporary: bool = False) -> list[str]:
    """Return the SQL that makes the tables which an index of this format lacks. A new index has format 0."""
    return [
        f"CREATE {'TEMP ' if temporary else ''}TABLE {'' if temporary else 'main.'}{name} ({columns})"
        for added_in, tables in TABLES.items()
        if added_in > version
        for name, columns in tables.items()
    ]
