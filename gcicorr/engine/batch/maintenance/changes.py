"""Changes that users make to a database: add, withdraw and restore."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, WITHDRAWN, Catalog, Entry
from gcicorr.caldb.database import Database, NewReference, is_database
from gcicorr.caldb.frames import StoredFrame
from gcicorr.caldb.freshness import is_out_of_date
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import ConfigError, GcicorrError, InputError, close_match, collect_warnings
from gcicorr.engine.batch.calibration.combiner import Combiner
from gcicorr.engine.batch.inputs import scan
from gcicorr.engine.batch.maintenance.reference_files import read_reference
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import one_thread
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.files import split_index
from gcicorr.engine.library import Library, kind_of, read_entries, required_caldb
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.saving import file_stem
from gcicorr.engine.pipeline.settings import make_slot
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.engine.plugins.registry import registry
from gcicorr.geometry.clock import stamp
from gcicorr.instrument.identity import ExposureSet
from gcicorr.instrument.observation import Observation
from gcicorr.io.netcdf.mission import file_day, parse_name
from gcicorr.references.base import Reference

_NEARLY_THE_SAME = 0.8
"""How alike two names must be for a suggestion. Below this, any two names with one date in them are alike."""

log = logging.getLogger("gcicorr")


def add_references(*paths: str | PathLike[str], caldb: str | PathLike[str] | None = None) -> None:
    """Do what ``gcicorr caldb add`` does: store reference files or folders, and update the calibrations.

    A file that cannot be used raises `InputError`; those before it stay added.
    """
    root = required_caldb(caldb)
    files = [file for path in paths for file in files_in(Path(path).expanduser())]
    if files and not is_database(root):
        with collect_warnings():
            read_reference(files[0])  # A call that adds nothing makes no database.
    with Database(root, create=True) as database:
        database.begin_changes()
        try:
            for file in files:
                add_reference(database, file)
        finally:
            refresh(database, Tally())


def add_reference(database: Database, path: Path, reference: Reference | None = None) -> tuple[Entry, bool]:
    """Check and store a file, which may have been read already. Return its entry, and whether that is new."""
    reference, sha256 = reference or read_reference(path), file_digest(path)
    with database.index.locked():
        for entry in database.catalog().entries:
            if (entry.sha256, entry.producer) == (sha256, None):
                database.mend(entry, path.read_bytes())
                if entry.status == WITHDRAWN:
                    database.set_status(entry, ACTIVE)
                return entry, entry.status == WITHDRAWN
        return database.add(NewReference.of(reference, path.read_bytes(), path.name)), True


def files_in(path: Path) -> list[Path]:
    """Return the visible files of a folder, or else the path itself."""
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")]
    return files or [path]


def set_withdrawn(database: Database, names: Sequence[str], *, withdrawn: bool) -> list[Entry | Observation]:
    """Withdraw references and frames, or restore them, and return those that changed. Nothing is deleted.

    What is in that state already is no error, so that a command that was killed can be given again.
    """
    targets: list[Entry | Observation] = []
    for name in names:
        candidates = _in_state(database, withdrawn=not withdrawn)
        if found := _called(name, *candidates):
            targets += found
        elif _called(name, *_in_state(database, withdrawn=withdrawn)):
            log.info("%s: already %s", name, WITHDRAWN if withdrawn else ACTIVE)
        else:
            status = ACTIVE if withdrawn else WITHDRAWN
            raise ConfigError(
                f"no {status} reference or frame is called '{name}'. {_advice(name, *candidates)}"
            )
    if withdrawn:
        # The files that a withdrawn one replaced come back first, so that a kill cannot leave a hole.
        kinds = {target.kind for target in targets if isinstance(target, Entry)}
        for entry in database.catalog().entries:
            if entry.kind in kinds and (entry.producer, entry.status) == (None, SUPERSEDED):
                database.set_status(entry, ACTIVE)
    for target in targets:
        database.set_status(target, WITHDRAWN if withdrawn else ACTIVE)
    return targets


def refresh(database: Database, tally: Tally, *, everything: bool = True) -> None:
    """Remake, from the stored summaries, every calibration result that is out of date.

    Without `everything`, a calibration whose inputs are as its last fit left them is passed over. It then
    keeps a result that was made with an override.
    """
    database.store.finish_deleting()
    _supersede_replaced(database)
    with one_thread():
        slots = list(_remembered(database, tally))
        hosts = {name: Pipeline.load(name) for name in {slot.action.pipeline for slot in slots}}
        for slot in _makers_first(slots, hosts):
            if everything or is_out_of_date(database, slot.action.name) is not False:
                Combiner(slot, database, hosts[slot.action.pipeline].library, tally).update()


def losses(before: Catalog, after: Catalog) -> list[str]:
    """Return a sentence for each kind of reference, and channel, of which a change has left none."""
    had, has = ({(e.kind, e.channel) for e in each.entries if e.status == ACTIVE} for each in (before, after))
    return [
        f"no {kind} reference is left{f' for {channel}' if channel else ''}, so images that need one "
        "will fail; 'gcicorr caldb restore' undoes this"
        for kind, channel in sorted(had - has, key=str)
        if (kind, None) not in has
    ]


def _supersede_replaced(database: Database) -> None:
    """Set aside the files of a cumulative kind that the newest replaces, so that nothing reads them."""
    added = [
        entry for entry in database.catalog().entries if (entry.producer, entry.status) == (None, ACTIVE)
    ]
    for kind in sorted({entry.kind for entry in added}):
        *earlier, newest = (entry for entry in added if entry.kind == kind)
        try:
            if not (earlier and kind_of(kind).cumulative):
                continue
            with collect_warnings():
                series = read_entries(kind, [newest])
                replaced = [entry for entry in earlier if series.replaces(read_entries(kind, [entry]))]
        except GcicorrError:  # A missing plugin or a damaged file is reported by whatever needs it.
            continue
        for entry in replaced:
            database.set_status(entry, SUPERSEDED)


def _in_state(database: Database, *, withdrawn: bool) -> tuple[list[Entry], list[StoredFrame]]:
    """Return the references and frames that are withdrawn, or else those that could be."""
    entries = [
        entry
        for entry in database.catalog().entries
        if (entry.status == WITHDRAWN) == withdrawn and not (entry.producer and entry.status == SUPERSEDED)
    ]
    return entries, [
        frame for frame in database.frames.all().values() if (frame.status == WITHDRAWN) == withdrawn
    ]


def _called(name: str, entries: list[Entry], frames: list[StoredFrame]) -> Sequence[Entry | Observation]:
    """Return the references or frames that an id, a name, a frame's key or a file stands for."""
    file, index = split_index(Path(name))
    if os.path.isfile(file) and (same := _same_as(file, index, entries, frames)):
        return same
    named = [entry for entry in entries if name in (str(entry.id), entry.name)]
    if len(named) > 1:
        numbers = ", ".join(str(entry.id) for entry in named)
        raise ConfigError(f"'{name}' names references {numbers}; give the id")
    return named or [frame.observation for frame in frames if name in (frame.observation.key, frame.name)]


def _same_as(
    path: Path, index: int | None, entries: list[Entry], frames: list[StoredFrame]
) -> Sequence[Entry | Observation]:
    """Return the reference that has a file's contents, or the frames of its images, or of the one named."""
    sha256 = file_digest(path)
    if same := [entry for entry in entries if entry.sha256 == sha256]:
        return same
    try:
        images = [image for image in scan(path) if index in (None, image.index, image.index - image.count)]
    except InputError:
        return []
    exposures = ExposureSet(image.observation for image in images if image.observation)
    return [frame.observation for frame in frames if exposures.matching(frame.observation)]


def _advice(name: str, entries: list[Entry], frames: list[StoredFrame]) -> str:
    """Return what the user may have meant. Only a frame is ever offered for the name of a product."""
    listing = "'gcicorr caldb list' shows references, and with --frames frames."
    if not re.search(r"(^|[\W_])l1c([\W_]|$)", Path(name).name, re.IGNORECASE):
        known = [entry.name for entry in entries]
        known += [text for frame in frames for text in (frame.observation.key, frame.name)]
        return close_match(name, known, _NEARLY_THE_SAME) or listing
    if not (origins := [frame for frame in frames if _is_made_from(Path(name), frame)]):
        return f"That is a product's name. {listing}"
    meant = origins[0].observation.key if len(origins) == 1 else origins[0].name
    return f"That is a product's name. Did you mean its input, '{meant}'?"


def _is_made_from(product: Path, frame: StoredFrame) -> bool:
    """Say whether a product's name is one that `process` would give to a frame."""
    channel, start = frame.observation.channel, frame.observation.start
    if daily := parse_name(product, exact=False):
        return (daily.channel, daily.day) == (channel, file_day(start))
    same_stem = file_stem(product, ()) == file_stem(Path(frame.name), ())
    return same_stem or f"{channel}_{stamp(start)}" in product.name


def _remembered(database: Database, tally: Tally) -> Iterator[Slot[Calibration]]:
    for name, settings in database.calibrations().items():
        try:
            # Only registered names: a database must not be able to import code.
            yield make_slot(name, {**settings, "use": registry().find(name, "calibration")}, "calibration")
        except ConfigError as error:
            tally.warn(name, f"not brought up to date: {error}")


def _makers_first(
    slots: list[Slot[Calibration]], hosts: Mapping[str, Pipeline]
) -> Iterator[Slot[Calibration]]:
    """Yield each calibration after those whose results it uses. `hosts` are their pipelines, by name."""

    def waits_for(slot: Slot[Calibration]) -> set[str]:
        library = hosts[slot.action.pipeline].library(Library()).before(slot.action.makes)
        return set(slot.action.all_references()) - library.hidden

    while slots:
        coming = {slot.action.makes for slot in slots}
        first = next((slot for slot in slots if coming.isdisjoint(waits_for(slot))), slots[0])
        slots.remove(first)
        yield first
