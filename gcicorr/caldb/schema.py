"""The tables of the index, format by format."""

INDEX = "index.sqlite"

SPARE_INDEX = "spare-index.sqlite"
"""A copy of the index as the last command that wrote to it left it, for ``caldb rebuild``."""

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
    3: {
        # What the headers said (as JSON) of the images of each request.
        "request_images": """
    input BLOB NOT NULL, folder BLOB NOT NULL, suffix TEXT NOT NULL, images TEXT NOT NULL,
    PRIMARY KEY (input, folder, suffix)""",
        # The kinds of reference (as JSON) that each calibration's fits use, and a checksum of their inputs.
        "fitted_to": "calibration TEXT PRIMARY KEY, kinds TEXT NOT NULL, fingerprint TEXT NOT NULL",
    },
}
"""For each format, the columns of the tables that it adds."""

FORMAT = max(TABLES)


def tables_of(version: int) -> set[str]:
    """Return the names of the tables that an index of this format has."""
    return {name for added_in, tables in TABLES.items() if added_in <= version for name in tables}


def missing_tables(version: int, where: str) -> list[str]:
    """Return the SQL that makes, in ``main`` or ``temp``, the tables that an index of this format lacks."""
    return [
        f"CREATE TABLE {where}.{name} ({columns})"
        for added_in, tables in TABLES.items()
        if added_in > version
        for name, columns in tables.items()
    ]
