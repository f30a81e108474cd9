"""A snapshot of the database's references, and the rule that chooses among them."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

from gcicorr.core.checksums import SHORT
from gcicorr.instrument.observation import Selector

ACTIVE, SUPERSEDED, WITHDRAWN = "active", "superseded", "withdrawn"

UsedReferences = dict[str, dict[str, list[str]]]
"""For each slot, and each kind of reference that it used, the files as ``name@checksum``."""


@dataclass(frozen=True)
class Coverage:
    """The frames that went into a calibration's result: how many, and when the first and last began."""

    frames: int
    first: datetime
    last: datetime


@dataclass(frozen=True)
class Entry:
    """One reference file.

    Attributes
    ----------
    producer, label, fingerprint
        For the result of a calibration: its name, the group of frames, and the checksum of all that
        went in. None for a file that a user added.
    coverage
        For the result of a calibration: its frames. Format 1 did not record them.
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
    coverage: Coverage | None = None

    @property
    def citation(self) -> str:
        """How a product records that it used this file: ``name@checksum``."""
        return f"{self.name}@{self.sha256[:SHORT]}"


@dataclass(frozen=True)
class Catalog:
    """The references at one moment. Workers get this, and never open the index."""

    entries: tuple[Entry, ...] = ()

    def active(self, kind: str, selector: Selector) -> list[Entry]:
        """Return the active files of a kind that suit a channel and filter, in the order of adding."""
        return [
            entry
            for entry in self._active.get(kind, ())
            if entry.channel in (None, selector.channel) and entry.filter in (None, selector.filter)
        ]

    def cited(self, kind: str, citation: str) -> Entry | None:
        """Return the file, of any status, that has the checksum of a ``name@checksum``."""
        return self._by_checksum.get((kind, checksum_of(citation)))

    @cached_property
    def _by_checksum(self) -> dict[tuple[str, str], Entry]:
        return {(entry.kind, entry.sha256[:SHORT]): entry for entry in self.entries}

    @cached_property
    def _active(self) -> dict[str, list[Entry]]:
        by_kind: dict[str, list[Entry]] = {}
        for entry in self.entries:
            if entry.status == ACTIVE:
                by_kind.setdefault(entry.kind, []).append(entry)
        return by_kind


def checksum_of(citation: str) -> str:
    """Return the checksum in a reference's ``name@checksum``."""
    return citation.rpartition("@")[2]


def measured_first(entries: list[Entry]) -> list[Entry]:
    """Return the files that are no stand-ins, or all of them if there is nothing else."""
    return [entry for entry in entries if not entry.standin] or entries


def nearest_before(entries: list[Entry], time: datetime | None) -> Entry | None:
    """Return the latest file that is not later than `time`, or else the earliest.

    A file with no date counts as the oldest. Among files of one date, one that a user added wins, and
    then the one added last.
    """

    def rank(entry: Entry) -> tuple[bool, float, bool, int]:
        seconds = entry.time.timestamp() if entry.time else -float("inf")
        past = time is None or seconds <= time.timestamp()
        return past, seconds if past else -seconds, entry.producer is None, entry.id

    return max(entries, key=rank, default=None)
