"""The references that a folder's products record, as a database holds them."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from gcicorr.analysis.sources import load_solar_flux
from gcicorr.caldb.catalog import ACTIVE, Catalog, Entry
from gcicorr.core.checksums import SHORT
from gcicorr.core.errors import MissingReferenceError
from gcicorr.engine.batch.workers import attempt
from gcicorr.engine.library import Library, caldb_path
from gcicorr.instrument.observation import Selector
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.report import wording
from gcicorr.report.survey import Survey


def named_catalog(caldb: str | PathLike[str] | None) -> Catalog | None:
    """Return the catalogue of the database that the user named, directly or through the environment."""
    return Library.open(caldb).catalog if caldb_path(caldb) else None


def find_solar_flux(given: Any, catalog: Catalog | None) -> SolarFlux | None:
    """Return the solar flux that the user gave, or else that of a database if it holds a sound one."""
    if given is not None or catalog is None:
        return load_solar_flux(given)
    return attempt(lambda kind: Library(catalog).load([kind], [], Selector())[kind], "solar_flux").value


def count_uses(survey: Survey) -> dict[tuple[str, str], int]:
    """Return how many images used each kind and ``name@checksum``. The latest to be used comes last."""
    counts: dict[tuple[str, str], int] = {}
    for frame in survey.frames:
        for used in sorted(frame.references):
            counts[used] = counts.pop(used, 0) + 1
    return counts


def checksum(label: str) -> str:
    """Return the second part of ``name@checksum``."""
    return label.rpartition("@")[2]


@dataclass(frozen=True)
class RecordedReferences:
    """The references to show.

    Attributes
    ----------
    catalog
        None if no database was named or found.
    used
        What `count_uses` returns.
    """

    catalog: Catalog | None
    used: dict[tuple[str, str], int]

    def entry(self, label: str) -> Entry | None:
        """Return the database's file for a recorded label."""
        entries = self.catalog.entries if self.catalog else ()
        return next((entry for entry in entries if entry.sha256[:SHORT] == checksum(label)), None)

    def has(self, kind: str) -> bool:
        """Say whether the products or the database have a reference of this kind."""
        entries = self.catalog.entries if self.catalog else ()
        return any(own == kind for own, _ in self.used) or any(entry.kind == kind for entry in entries)

    def choose(self, kind: str) -> tuple[list[Entry], str]:
        """Return the files of a kind to show, the latest last, and what to say if they are not those used."""
        labels = [label for own, label in self.used if own == kind]
        held = [entry for label in labels if (entry := self.entry(label))]
        if held:
            lacking = len(labels) - len(held)
            return held, f"The database lacks {lacking} more that the products used." if lacking else ""
        what = wording.NAMES.get(kind, kind)
        cause = (
            f"The products used the {what} in {labels[-1]}" if labels else f"The products record no {what}"
        )
        if self.catalog is None:
            raise MissingReferenceError(
                f"{cause}, and no calibration database was found. Name one with --caldb."
            )
        if current := [
            entry for entry in self.catalog.entries if (entry.kind, entry.status) == (kind, ACTIVE)
        ]:
            return current, f"{cause}. Shown instead is what the database holds now, which they did not use."
        raise MissingReferenceError(f"{cause}, and the database holds none of that kind.")

    def read(self, entry: Entry) -> Any:
        """Return the reference in a file, after checking its checksum."""
        library = Library(Catalog((entry,)), {entry.kind: [f"{entry.name}@{entry.sha256[:SHORT]}"]})
        return library.load([entry.kind], [], Selector())[entry.kind]
