"""Making a calibration's references from the summaries in the database."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, WITHDRAWN, Coverage, Entry
from gcicorr.caldb.database import Database, StoredSummary
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import CalibrationWarning, InputError, MissingReferenceError, warn
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import attempt
from gcicorr.engine.calibration import Calibration, Summary, pack, unpack
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.references.base import Reference


@dataclass
class StoredGroup:
    """A `Group` whose summaries are in the database."""

    observations: Sequence[Observation]
    slot: Slot[Calibration]
    database: Database
    stored: Mapping[str, StoredSummary]
    left_out: dict[str, str] = field(default_factory=dict)

    def leave_out(self, observation: Observation, cause: str) -> None:
        self.left_out.setdefault(observation.key, cause)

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
    def coverage(self) -> Coverage | None:
        """The frames that were not left out."""
        starts = [member.start for member in self.observations if member.key not in self.left_out]
        return Coverage(len(starts), starts[0], starts[-1]) if starts else None

    @property
    def selector(self) -> Selector:
        """What the references of `Calibration.combine` are chosen by."""
        channels = {member.channel for member in self.observations}
        return Selector(channels.pop() if len(channels) == 1 else None, None, self.observations[-1].start)


def summarized(database: Database, stored: Mapping[str, StoredSummary]) -> list[Observation]:
    """Return the frames that have one of these summaries and are not withdrawn, in time order."""
    frames = database.frames().items()
    return sorted(frame.observation for key, frame in frames if key in stored and frame.status == ACTIVE)


@dataclass
class Combiner:
    """Remakes each reference of one calibration whose frames, settings or own references changed.

    Attributes
    ----------
    library_for
        Adds a pipeline's overrides and preferences to the database's references.
    offered
        The keys of the frames that the user has just given. A group that cannot be fitted is a failure
        if it has one of them, and else a warning: an old fault must not fail every later batch.
    """

    slot: Slot[Calibration]
    database: Database
    library_for: Callable[[Library], Library]
    tally: Tally
    offered: Collection[str] = ()

    def update(self) -> list[Entry]:
        """Return the current references. One that only a fault of the machine kept from renewal stays."""
        name, current = self.slot.action.name, []
        with self.database.index.locked():
            stored, catalog = self.database.summaries(name), self.database.catalog()
            library = self.library_for(Library(catalog)).before(self.slot.action.makes)
            library = library.overridden(self.slot.overrides)
            made = [entry for entry in catalog.entries if entry.producer == name]
            groups = self.slot.action.groups(summarized(self.database, stored))
            groups = {label: members for label, members in groups.items() if members}
            self._retire(entry for entry in made if entry.label not in groups)
            for label in {row.label for row in self.database.left_out() if row.calibration == name}:
                if label not in groups:
                    self.database.set_left_out(name, label, {})
            for label, members in self.tally.track(f"Fitting {name}", groups.items(), len(groups)):
                group = StoredGroup(sorted(members), self.slot, self.database, stored)
                earlier = [entry for entry in made if entry.label == label]
                outcome = attempt(lambda job: self._renew(*job), (group, label, earlier, library))
                if (
                    self.tally.accept(name if label == "all" else f"{name} {label}", outcome)
                    and outcome.value
                ):
                    current.append(outcome.value)
        return current

    def _renew(self, group: StoredGroup, label: str, earlier: list[Entry], library: Library) -> Entry | None:
        try:
            entry = self._current(group, label, earlier, library)
        except (InputError, MissingReferenceError) as error:
            self._retire(earlier)
            causes = {member.key: f"the fit failed: {error}" for member in group.observations}
            self.database.set_left_out(self.slot.action.name, label, causes | group.left_out)
            if any(member.key in self.offered for member in group.observations):
                raise
            warn(CalibrationWarning(f"cannot be made from the stored frames: {error}"))
            return None
        self._retire(other for other in earlier if entry is None or other.id != entry.id)
        return entry

    def _current(
        self, group: StoredGroup, label: str, earlier: list[Entry], library: Library
    ) -> Entry | None:
        calibration = self.slot.action
        wanted = (calibration.references, calibration.optional_references, group.selector)
        made_from = group.fingerprint(group.observations, library.labels(*wanted))
        for entry in earlier:
            if entry.fingerprint == made_from and entry.status != SUPERSEDED:
                return None if entry.status == WITHDRAWN else entry
        refs = library.load(*wanted)
        reference = calibration.combine(group, refs)
        self._record_left_out(group, label)
        if reference is None:
            return None
        reference.standin = reference.standin or bool(refs.standins)
        name = f"{calibration.name}{'' if label == 'all' else f'_{label}'}{reference.suffix}"
        made = (calibration.name, label, made_from)
        entry = self.database.add(reference, _content(reference), name, made, group.coverage)
        self.tally.references.append(entry.path)
        return entry

    def _record_left_out(self, group: StoredGroup, label: str) -> None:
        """Store the frames that a fit left out, and warn of those that the fit before it had not."""
        name = self.slot.action.name
        known = {row.key for row in self.database.left_out() if row.calibration == name}
        by_cause = defaultdict(list)
        for key, cause in sorted(group.left_out.items()):
            if key not in known:
                by_cause[cause].append(key)
        for cause, (first, *others) in by_cause.items():
            frames = f"frame {first} and {len(others)} more were" if others else f"frame {first} was"
            warn(CalibrationWarning(f"{frames} left out: {cause}"))
        self.database.set_left_out(name, label, group.left_out)

    def _retire(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.status == ACTIVE:
                self.database.set_status(entry, SUPERSEDED)


def _content(reference: Reference) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        reference.write(draft := Path(folder) / f"reference{reference.suffix}")
        return draft.read_bytes()
