"""Making a calibration's references from the summaries in the database."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, WITHDRAWN, Entry
from gcicorr.caldb.database import Database, StoredSummary
from gcicorr.digest import fingerprint
from gcicorr.engine.calibration import Calibration, Summary, pack, unpack
from gcicorr.engine.library import Library
from gcicorr.engine.slot import Slot
from gcicorr.engine.tally import Tally
from gcicorr.engine.workers import attempt
from gcicorr.observation import Observation, Selector


@dataclass
class StoredGroup:
    """A `Group` whose summaries are in the database."""

    observations: Sequence[Observation]
    slot: Slot[Calibration]
    database: Database
    stored: Mapping[str, StoredSummary]

    def summary(self, observation: Observation) -> Summary:
        return unpack(self.database.read_summary(self.stored[observation.key]))

    def memo(
        self,
        name: str,
        members: Sequence[Observation],
        inputs: object,
        compute: Callable[[], Mapping[str, ArrayLike]],
    ) -> Summary:
        key, made_from = f"memo {name}", self.fingerprint(members, inputs)
        if key in self.stored and self.stored[key].fingerprint == made_from:
            return unpack(self.database.read_summary(self.stored[key]))
        packed = pack(compute())
        self.database.add_summary(self.slot.action.name, key, made_from, packed)
        return unpack(packed)

    def fingerprint(self, members: Sequence[Observation], inputs: object) -> str:
        """Return a checksum of the calibration's settings, some frames' summaries, and `inputs`."""
        summaries = [member.key + self.stored[member.key].sha256 for member in members]
        return fingerprint(self.slot.identity()[1:], summaries, inputs)

    @property
    def selector(self) -> Selector:
        """What the references of `Calibration.combine` are chosen by."""
        channels = {member.channel for member in self.observations}
        return Selector(channels.pop() if len(channels) == 1 else None, None, self.observations[-1].start)


def summarized(database: Database, stored: Mapping[str, StoredSummary]) -> list[Observation]:
    """Return the frames that have one of these summaries and are not withdrawn, in time order."""
    frames = database.frames().items()
    return sorted(frame.observation for key, frame in frames if key in stored and frame.status == ACTIVE)


def update_references(
    slot: Slot[Calibration], database: Database, library_for: Callable[[Library], Library], tally: Tally
) -> list[Entry]:
    """Remake each reference whose frames, settings or own references changed. Return the current ones."""
    name = slot.action.name
    with database.lock:
        stored, catalog = database.summaries(name), database.catalog()
        library = library_for(Library(catalog)).overridden(slot.overrides)
        made = [entry for entry in catalog.entries if entry.producer == name]
        groups = slot.action.groups(summarized(database, stored))
        current = []
        for label, members in tally.track(f"Fitting {name}", groups.items(), len(groups)):
            if not members:
                continue
            group = StoredGroup(sorted(members), slot, database, stored)
            earlier = [entry for entry in made if entry.label == label]
            outcome = attempt(lambda job: _update_one(*job), (group, label, earlier, library, tally))
            if tally.accept(name if len(groups) == 1 else f"{name} {label}", outcome) and outcome.value:
                current.append(outcome.value)
        for entry in made:
            if entry.status == ACTIVE and entry not in current:
                database.set_status(entry, SUPERSEDED)
    return current


def _update_one(
    group: StoredGroup, label: str, earlier: list[Entry], library: Library, tally: Tally
) -> Entry | None:
    calibration = group.slot.action
    wanted = (calibration.references, calibration.optional_references, group.selector)
    made_from = group.fingerprint(group.observations, library.labels(*wanted))
    for entry in earlier:
        if entry.fingerprint == made_from and entry.status != SUPERSEDED:
            return None if entry.status == WITHDRAWN else entry
    refs = library.load(*wanted)
    if (reference := calibration.combine(group, refs)) is None:
        return None
    reference.standin = reference.standin or bool(refs.standins)
    name = f"{calibration.name}{'' if label == 'all' else f'_{label}'}{reference.suffix}"
    with tempfile.TemporaryDirectory() as folder:
        reference.write(draft := Path(folder) / f"reference{reference.suffix}")
        entry = group.database.add(reference, draft.read_bytes(), name, (calibration.name, label, made_from))
    tally.references.append(entry.path)
    return entry
