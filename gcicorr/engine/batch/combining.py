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

_NO_GROUP = ""
"""The label under which the frames are recorded that could not even join a group."""


@dataclass
class StoredGroup:
    """A `Group` whose summaries are in the database."""

    label: str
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

    def coverage(self, result: Reference) -> Coverage | None:
        """Return the number and the span of the frames behind a result."""
        starts = [member.start for member in self.observations if member.key not in self.left_out]
        return Coverage(len(starts), starts[0], result.last_measured or starts[-1]) if starts else None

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

    def update(self, problems: Mapping[str, str] | None = None) -> list[Entry]:
        """Return the current references. One that only a fault of the machine kept from renewal stays.

        Parameters
        ----------
        problems
            By key, why each offered frame that was meant for the calibration could not join a group.
        """
        name, current = self.slot.action.name, []
        with self.database.index.locked():
            stored, catalog = self.database.summaries(name), self.database.catalog()
            library = self.library_for(Library(catalog)).before(self.slot.action.makes)
            library = library.overridden(self.slot.overrides)
            made = [entry for entry in catalog.entries if entry.producer == name]
            frames = summarized(self.database, stored)
            groups = {label: members for label, members in self.slot.action.groups(frames).items() if members}
            self._record_problems(frames, groups, problems or {})
            for entry in made:
                if entry.status == ACTIVE and entry.label not in groups:
                    self.tally.warn(entry.name, "retired, since the frames that are left no longer make it")
                    self._retire([entry])
            for label, members in self.tally.track(f"Fitting {name}", groups.items(), len(groups)):
                group = StoredGroup(label, sorted(members), self.slot, self.database, stored)
                earlier = [entry for entry in made if entry.label == label]
                outcome = attempt(lambda job: self._renew(*job), (group, earlier, library))
                title = name if label == "all" else f"{name} {label}"
                if not self.tally.accept(title, outcome, self.tally.fail_fit):
                    self.tally.explain_lack(self.slot.action.makes, f"{title} failed (see above)")
                elif outcome.value:
                    current.append(outcome.value)
        return current

    def _renew(self, group: StoredGroup, earlier: list[Entry], library: Library) -> Entry | None:
        name = self.slot.action.name
        try:
            entry = self._current(group, earlier, library)
        except (InputError, MissingReferenceError) as error:
            self._retire(earlier)
            causes = {member.key: f"the fit failed: {error}" for member in group.observations}
            self.database.set_left_out(name, group.label, causes | group.left_out)
            if any(member.key in self.offered for member in group.observations):
                raise
            warn(CalibrationWarning(f"cannot be made from the stored frames: {error}"))
            self.tally.explain_lack(self.slot.action.makes, f"{name} cannot be made (see above)")
            return None
        self._retire(other for other in earlier if entry is None or other.id != entry.id)
        return entry

    def _current(self, group: StoredGroup, earlier: list[Entry], library: Library) -> Entry | None:
        calibration, label = self.slot.action, group.label
        wanted = (calibration.references, calibration.optional_references, group.selector)
        made_from = group.fingerprint(group.observations, library.labels(*wanted))
        for entry in earlier:
            if entry.fingerprint == made_from and entry.status != SUPERSEDED:
                return None if entry.status == WITHDRAWN else entry
        refs = library.load(*wanted)
        reference = calibration.combine(group, refs)
        self._record_left_out(group)
        if reference is None:
            return None
        reference.standin = reference.standin or bool(refs.standins)
        name = f"{calibration.name}{'' if label == 'all' else f'_{label}'}{reference.suffix}"
        made = (calibration.name, label, made_from)
        entry = self.database.add(reference, _content(reference), name, made, group.coverage(reference))
        self.tally.references.append(entry.path)
        return entry

    def _record_left_out(self, group: StoredGroup) -> None:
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
        self.database.set_left_out(name, group.label, group.left_out)

    def _record_problems(
        self, frames: Sequence[Observation], labels: Collection[str], of_offered: Mapping[str, str]
    ) -> None:
        """Store why frames are in no group, and forget what was left out of the groups that are gone."""
        name = self.slot.action.name
        rows = [row for row in self.database.left_out() if row.calibration == name]
        for label in {row.label for row in rows} - {*labels, _NO_GROUP}:
            self.database.set_left_out(name, label, {})
        judged_now = {*self.offered, *(frame.key for frame in frames)}
        causes = {row.key: row.cause for row in rows if row.label == _NO_GROUP and row.key not in judged_now}
        causes |= {frame.key: cause for frame, cause in self.slot.action.problems(frames)}
        self.database.set_left_out(name, _NO_GROUP, causes | dict(of_offered))

    def _retire(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.status == ACTIVE:
                self.database.set_status(entry, SUPERSEDED)


def _content(reference: Reference) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        reference.write(draft := Path(folder) / f"reference{reference.suffix}")
        return draft.read_bytes()
