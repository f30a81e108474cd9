"""Whether each calibration's results still follow from what the database holds.

A change and the fits that it calls for are separate transactions, and a command can be stopped between them.
So each fit records a checksum of its inputs, which any reader can compare with the database as it stands.
"""

import json
from collections.abc import Iterable

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED
from gcicorr.caldb.database import Database
from gcicorr.core.checksums import fingerprint


def mark_up_to_date(database: Database, name: str, kinds: Iterable[str], hidden: Iterable[str]) -> None:
    """Record that a calibration has been fitted to the database as it stands. The caller holds the lock.

    Parameters
    ----------
    kinds, hidden
        The kinds of reference that its fits use, and those of which they see only the files that users added.
    """
    uses = {kind: kind in set(hidden) for kind in sorted(kinds)}
    row = (name, json.dumps(uses), _checksum(database, name, uses))
    if database.index.query("SELECT * FROM fitted_to WHERE calibration = ?", name) != [row]:
        with database.index.transaction():
            database.index.query("REPLACE INTO fitted_to VALUES (?, ?, ?)", *row)


def is_out_of_date(database: Database, name: str) -> bool | None:
    """Say whether a calibration's inputs have changed since its last fit; None if that was not recorded."""
    rows = database.index.query("SELECT kinds, fingerprint FROM fitted_to WHERE calibration = ?", name)
    return _checksum(database, name, json.loads(rows[0][0])) != rows[0][1] if rows else None


def _checksum(database: Database, name: str, hidden_by_kind: dict[str, bool]) -> str:
    summaries = database.index.query(
        "SELECT key, sha256 FROM summary JOIN frame USING (key) WHERE calibration = ? AND status = ? "
        "ORDER BY key",
        *(name, ACTIVE),
    )
    entries = database.catalog().entries
    used = [
        entry.sha256
        for entry in entries
        if entry.status == ACTIVE
        and entry.kind in hidden_by_kind
        and not (entry.producer and hidden_by_kind[entry.kind])
    ]
    own = [(e.label, e.sha256, e.status) for e in entries if e.producer == name and e.status != SUPERSEDED]
    return fingerprint(database.calibrations().get(name), summaries, used, own)
