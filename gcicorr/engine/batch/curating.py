"""What users do to a database by hand: add, withdraw and restore."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from gcicorr.caldb.catalog import ACTIVE, WITHDRAWN, Entry
from gcicorr.caldb.database import Database, StoredFrame
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import ConfigError, InputError, close_match, naming
from gcicorr.engine.batch.combining import Combiner
from gcicorr.engine.batch.inputs import scan
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library, required_caldb
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot, make_slot
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument.observation import Observation


def add_references(*paths: str | PathLike[str], caldb: str | PathLike[str] | None = None) -> None:
    """Do what ``gcicorr caldb add`` does: store reference files or folders, and update the calibrations.

    A file that cannot be used raises `InputError`; those before it stay added.
    """
    with Database(required_caldb(caldb), create=True) as database:
        database.check_writable()
        try:
            for file in (file for path in paths for file in files_in(Path(path).expanduser())):
                add_reference(database, file)
        finally:
            refresh(database, Tally())


def add_reference(database: Database, path: Path) -> tuple[Entry, bool]:
    """Recognise, check and store a file. Return its entry, and whether that is new."""
    with naming(path):
        if not path.is_file():
            raise InputError("the folder holds no file" if path.is_dir() else "no such file")
        kinds = [offer.value for offer in registry().all("reference")]
        kind = next((kind for kind in kinds if kind.recognises(path)), None)
        if kind is None:
            raise InputError(f"not recognised as a reference ({', '.join(kind.kind for kind in kinds)})")
        reference = kind.read(path)
    sha256 = file_digest(path)
    with database.index.locked():
        for entry in database.catalog().entries:
            if (entry.sha256, entry.producer) == (sha256, None):
                database.mend(entry, path.read_bytes())
                database.set_status(entry, ACTIVE)
                return entry, entry.status != ACTIVE
        return database.add(reference, path.read_bytes(), path.name), True


def files_in(path: Path) -> list[Path]:
    """Return the visible files of a folder, or else the path itself."""
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")]
    return files or [path]


def find_targets(database: Database, name: str, status: str) -> Sequence[Entry | Observation]:
    """Return the references or frames of a status that an id, a name, a frame's key or a file stands for."""
    entries = [entry for entry in database.catalog().entries if entry.status == status]
    frames = [frame for frame in database.frames().values() if frame.status == status]
    if Path(name).is_file() and (same := _same_as(Path(name), entries, frames)):
        return same
    named = [entry for entry in entries if name in (str(entry.id), entry.name)]
    if len(named) > 1:
        numbers = ", ".join(str(entry.id) for entry in named)
        raise ConfigError(f"'{name}' names references {numbers}; give the id")
    if named:
        return named
    if seen := [frame.observation for frame in frames if name in (frame.observation.key, frame.name)]:
        return seen
    known = [entry.name for entry in entries] + [frame.observation.key for frame in frames]
    hint = close_match(name, known) or "'gcicorr caldb list' shows references, and with --frames frames."
    raise ConfigError(f"no {status} reference or frame is called '{name}'. {hint}")


def set_withdrawn(database: Database, names: Sequence[str], *, withdrawn: bool) -> list[Entry | Observation]:
    """Withdraw references and frames, or restore them. Nothing is deleted."""
    before, after = (ACTIVE, WITHDRAWN) if withdrawn else (WITHDRAWN, ACTIVE)
    targets = [target for name in names for target in find_targets(database, name, before)]
    for target in targets:
        database.set_status(target, after)
    return targets


def refresh(database: Database, tally: Tally) -> None:
    """Remake, from the stored summaries, every calibration result that is out of date."""
    with threadpool_limits(1):
        slots = list(_remembered(database, tally))
        hosts = {name: Pipeline.load(name) for name in {slot.action.pipeline for slot in slots}}
        for slot in _makers_first(slots, hosts):
            Combiner(slot, database, hosts[slot.action.pipeline].library, tally).update()


def _same_as(path: Path, entries: list[Entry], frames: list[StoredFrame]) -> Sequence[Entry | Observation]:
    """Return the reference that has a file's contents, or the frames that the file holds."""
    sha256 = file_digest(path)
    if same := [entry for entry in entries if entry.sha256 == sha256]:
        return same
    try:
        keys = {source.observation.key for source in scan(path) if source.observation}
    except InputError:
        return []
    return [frame.observation for frame in frames if frame.observation.key in keys]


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
