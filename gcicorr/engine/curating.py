"""What users do to a database by hand: add, withdraw and restore."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from gcicorr.caldb.catalog import ACTIVE, WITHDRAWN, Entry
from gcicorr.caldb.database import Database
from gcicorr.digest import file_digest
from gcicorr.engine.combining import update_references
from gcicorr.engine.inputs import scan
from gcicorr.engine.pipeline import Pipeline
from gcicorr.engine.registry import registry
from gcicorr.engine.slot import make_slot
from gcicorr.engine.tally import Tally
from gcicorr.errors import ConfigError, InputError, did_you_mean, naming
from gcicorr.observation import Observation


def add_reference(database: Database, path: Path) -> tuple[Entry, bool]:
    """Recognise, check and store a file. Return its entry, and whether that is new."""
    with naming(path):
        if not path.is_file():
            raise InputError("no such file")
        kinds = [offer.value for offer in registry().all("reference")]
        kind = next((kind for kind in kinds if kind.recognises(path)), None)
        if kind is None:
            raise InputError(f"not recognised as a reference ({', '.join(kind.kind for kind in kinds)})")
        reference = kind.read(path)
    sha256 = file_digest(path)
    with database.lock:
        for entry in database.catalog().entries:
            if (entry.sha256, entry.producer) == (sha256, None):
                database.mend(entry, path.read_bytes())
                database.set_status(entry, ACTIVE)
                return entry, entry.status != ACTIVE
        return database.add(reference, path.read_bytes(), path.name), True


def find_targets(database: Database, name: str, status: str) -> Sequence[Entry | Observation]:
    """Return the references or frames of a status that an id, a name, a frame's key or a file stands for."""
    entries = [entry for entry in database.catalog().entries if entry.status == status]
    frames = [frame for frame in database.frames().values() if frame.status == status]
    named = [entry for entry in entries if name in (str(entry.id), entry.name)]
    if len(named) > 1:
        raise ConfigError(
            f"'{name}' names references {', '.join(str(entry.id) for entry in named)}; give the id"
        )
    if named:
        return named
    if found := [frame.observation for frame in frames if name in (frame.observation.key, frame.name)]:
        return found
    if Path(name).is_file():
        sha256 = file_digest(Path(name))
        if same := [entry for entry in entries if entry.sha256 == sha256]:
            return same
        with naming(name):
            keys = {source.observation.key for source in scan(Path(name)) if source.observation}
        if seen := [frame.observation for frame in frames if frame.observation.key in keys]:
            return seen
    known = [entry.name for entry in entries] + [frame.observation.key for frame in frames]
    hint = did_you_mean(name, known) if len(known) < 20 else "See 'gcicorr caldb list --frames'."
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
    slots = []
    for name, settings in database.calibrations().items():
        try:
            slots.append(
                make_slot(name, {**settings, "use": registry().find(name, "calibration")}, "calibration")
            )
        except ConfigError as error:
            tally.warn(name, f"not brought up to date: {error}")
    with threadpool_limits(1):
        for slot in slots:
            host = Pipeline.load(slot.action.pipeline)
            update_references(slot, database, host.library, tally)
