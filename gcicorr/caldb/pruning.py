"""Removing from a database what nothing needs any more."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from gcicorr.caldb.catalog import SUPERSEDED, Entry, checksum_of
from gcicorr.caldb.database import Database
from gcicorr.caldb.ledger import Request
from gcicorr.core.errors import ConfigError


@dataclass(frozen=True)
class Surplus:
    """What can go from a database.

    Attributes
    ----------
    results
        Superseded results of calibrations that are not needed.
    kept
        Superseded results that are.
    files
        The size in bytes of each file that goes: those of `results`, and what killed commands left.
    requests
        The records of input files that no longer exist.
    """

    results: list[Entry]
    kept: list[Entry]
    files: dict[str, int]
    requests: list[Request]


def find_surplus(database: Database, cited: Collection[str]) -> Surplus:
    """Return what `prune` would remove, and change nothing.

    Parameters
    ----------
    cited
        The ``name@checksum`` of each reference that must stay. Those with which the stored summaries were
        made stay too, since they tell whether a summary is still current.

    Raises
    ------
    ConfigError
        If the index and the files disagree. The index alone says what is needed, so it must be whole.
    """
    _check_agreement(database)
    needed = {checksum_of(citation) for citation in (*cited, *_cited_by_summaries(database))}
    entries = database.catalog().entries
    superseded = [entry for entry in entries if entry.producer and entry.status == SUPERSEDED]
    kept = [entry for entry in superseded if checksum_of(entry.citation) in needed]
    going = {entry.id for entry in superseded} - {entry.id for entry in kept}
    # Two entries of the same bytes share a file.
    staying = {entry.path.relative_to(database.root).as_posix() for entry in entries if entry.id not in going}
    paths = {entry.path.relative_to(database.root).as_posix() for entry in superseded} - staying
    files = {
        path: (database.root / path).stat().st_size for path in sorted(paths | database.store.leftovers())
    }
    requests = [request for request in database.ledger.all() if not request.input.exists()]
    return Surplus([entry for entry in superseded if entry.id in going], kept, files, requests)


def prune(database: Database, cited: Collection[str]) -> Surplus:
    """Remove what `find_surplus` finds, in one transaction, and return it."""
    query = database.index.query
    _check_agreement(database)  # Before the transaction, which would migrate the index.
    with database.store.transaction() as unneeded:
        surplus = find_surplus(database, cited)
        for entry in surplus.results:
            query("DELETE FROM reference WHERE id = ?", entry.id)
            query("DELETE FROM coverage WHERE reference = ?", entry.id)
        for request in surplus.requests:
            database.ledger.forget(request)
        query(
            "DELETE FROM document WHERE id NOT IN "
            "(SELECT document FROM request UNION SELECT document FROM summary_references)"
        )
        unneeded += surplus.files
    return surplus


def _check_agreement(database: Database) -> None:
    store = database.store
    if missing := sorted(file.path for file in store.named() if not (database.root / file.path).exists()):
        cause = f"the index names files that are missing ({len(missing)}, such as {missing[0]})"
    elif unindexed := sorted(store.unindexed() - store.leftovers()):
        cause = f"there are files that the index does not name ({len(unindexed)}, such as {unindexed[0]})"
    else:
        return
    raise ConfigError(f"{database.root}: {cause}, so nothing was removed; see 'gcicorr caldb verify'")


def _cited_by_summaries(database: Database) -> Iterator[str]:
    for (key,) in database.index.query("SELECT DISTINCT document FROM summary_references"):
        for by_kind in database.index.document(key).values():
            for citations in by_kind.values():
                yield from citations
