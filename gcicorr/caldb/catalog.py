"""A snapshot of the database's references, and the rule that chooses among them."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from gcicorr.instrument.observation import Selector

ACTIVE, SUPERSEDED, WITHDRAWN = "active", "superseded", "withdrawn"


@dataclass(frozen=True)
class Entry:
    """One reference file.

    Attributes
    ----------
    producer, label, fingerprint
        For the result of a calibration: its name, the group of frames, and the checksum of all that
        went in. None for a file that a user added.
    """

    id: int
    kind: str
    name: str
    sha256: str
    path: Path
    channel: str | None = None
    filter: str | None = None
    time: datetime | None = None
    standin: bool = False
    status: str = ACTIVE
    producer: str | None = None
    label: str | None = None
    fingerprint: str | None = None


@dataclass(frozen=True)
class Catalog:
    """The references at one moment. Workers get this, and never open the index."""

    entries: tuple[Entry, ...] = ()

    def candidates(self, kind: str, selector: Selector, producer: str | None = None) -> list[Entry]:
        """Return the active files for a channel and filter, oldest first.

        Measured values leave out stand-ins, and `producer`'s results leave out other calibrations'.
        """
        found = [
            entry
            for entry in self.entries
            if (entry.kind, entry.status) == (kind, ACTIVE)
            and entry.channel in (None, selector.channel)
            and entry.filter in (None, selector.filter)
        ]
        found = [entry for entry in found if not entry.standin] or found
        return [entry for entry in found if entry.producer in (None, producer)] or found

    def best(self, kind: str, selector: Selector, producer: str | None = None) -> Entry | None:
        """Return the latest file that is not later than the image, or else the earliest.

        Among files of one time, one that a user added wins, and then the one added last.
        """

        def rank(entry: Entry) -> tuple[bool, float, bool, int]:
            seconds = entry.time.timestamp() if entry.time else -float("inf")
            past = selector.time is None or seconds <= selector.time.timestamp()
            return past, seconds if past else -seconds, entry.producer is None, entry.id

        return max(self.candidates(kind, selector, producer), key=rank, default=None)
