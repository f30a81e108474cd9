"""Bringing the database up to date from a batch's images."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gcicorr.caldb.catalog import WITHDRAWN, Catalog, Entry, UsedReferences
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import StoredFrame, StoredSummary
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.calibration.combiner import Combiner, summarized
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.inputs.versions import newer_versions
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.pipeline_file import slot_settings
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Observation, Selector


def active_calibrations(pipeline: Pipeline) -> list[Slot[Calibration]]:
    """Return the calibrations that are to run. One whose result is overridden need not."""
    slots = pipeline.calibration_slots
    return [slot for slot in slots if not slot.skip and slot.action.makes not in pipeline.overrides]


def plan_groups(
    slot: Slot[Calibration], offered: Sequence[Observation], known: Sequence[Observation] = ()
) -> tuple[set[str], dict[str, str]]:
    """Return the keys of the offered frames that a calibration wants, and the problems of any."""
    allowed = [frame for frame in offered if not slot.skip_reason(Selector(frame.channel, frame.filter))]
    keys = {frame.key for frame in allowed}
    everything = sorted([*allowed, *(frame for frame in known if frame.key not in keys)])
    wanted = {member.key for members in slot.action.groups(everything).values() for member in members}
    problems = {frame.key: cause for frame, cause in slot.action.problems(everything) if frame.key in keys}
    return wanted & keys, problems


@dataclass
class Calibrator:
    """Runs a pipeline's calibrations. Workers summarize frames; this process alone writes the database.

    Attributes
    ----------
    tolerance
        A summary stays if the references that it was made with have moved by no more than this share.
    checkpoints
        The numbers of slots after which frames were kept in `scratch`, so that none is prepared twice.
    """

    pipeline: Pipeline
    database: Database
    workers: Workers
    scratch: Path
    tally: Tally
    tolerance: float
    checkpoints: set[int] = field(default_factory=set)

    def update(self, sources: Sequence[Source], *, keep_science: bool) -> list[Entry]:
        """Summarize what is new or changed, remake the references, and return the current ones."""
        self.database.store.finish_deleting()
        offered = self._admit(sources)
        science = {key for key, source in offered.items() if keep_science and source.is_science}
        rounds, current = list(self._rounds()), []
        for slots in rounds:
            wanted, problems = {}, {}
            for slot in slots:
                wanted[slot.name], problems[slot.name] = self._plan(slot, offered)
            self._summarize(slots, offered, wanted, needed_later=science if slots is rounds[-1] else offered)
            for slot in slots:
                settings = slot_settings(replace(slot, overrides={}))
                self.database.remember_calibration(slot.action.name, settings)
                combiner = Combiner(
                    slot, self.database, self.pipeline.library, self.tally, offered, self.workers
                )
                current += combiner.update(problems[slot.name])
        return current

    def _admit(self, sources: Sequence[Source]) -> dict[str, Source]:
        """Return the frames that may serve, by key, and forget the stored ones that they rule out."""
        frames = self.database.frames.all()
        offered = {source.exposure().key: source for source in self._newest(sources, frames)}
        for key, source in list(offered.items()):
            if source.spoiled:
                self.tally.warn(
                    source, f"flagged as spoiled ({source.spoiled}), so it stays out of calibrations"
                )
                self.database.frames.drop_summaries(key)
            if source.spoiled or (key in frames and frames[key].status == WITHDRAWN):
                del offered[key]
        return offered

    def _newest(self, sources: Sequence[Source], frames: Mapping[str, StoredFrame]) -> list[Source]:
        """Let the newest version of a day stand for it, whether that is given now or is already stored."""
        given, stored = {source.path.name for source in sources}, {frame.name for frame in frames.values()}
        newer = newer_versions(given | stored)
        for name in sorted(given & newer.keys()):
            self.tally.warn(name, f"stays out of calibrations, which have the newer version {newer[name]}")
        for key, frame in frames.items():
            if frame.name in newer:
                self.database.frames.drop_summaries(key)
        return [source for source in sources if source.path.name not in newer]

    def _rounds(self) -> Iterator[list[Slot[Calibration]]]:
        """Yield the calibrations in rounds. One whose frames need another's result waits for the next."""
        slots: list[Slot[Calibration]] = []
        for slot in active_calibrations(self.pipeline):
            steps = self.pipeline.slots[: self.pipeline.count_through(slot.input)]
            needs = {kind for step in steps for kind in step.action.all_references()}
            needs |= {*slot.action.summary_references, *slot.action.optional_summary_references}
            if any(other.action.makes in needs for other in slots):
                yield slots
                slots = []
            slots.append(slot)
        if slots:
            yield slots

    def _plan(
        self, slot: Slot[Calibration], offered: Mapping[str, Source]
    ) -> tuple[set[str], dict[str, str]]:
        """Return what `plan_groups` does, and report problems. One from a withdrawal is no failure."""
        frames = [source.exposure() for source in offered.values()]
        known = summarized(self.database, self.database.frames.summaries(slot.action.name))
        wanted, problems = plan_groups(slot, frames, known)
        withdrawn = [
            each.observation for each in self.database.frames.all().values() if each.status == WITHDRAWN
        ]
        reason, problems_if_restored = None, problems
        # A withdrawal may be why frames are refused, or why the calibration has nothing to work on.
        if withdrawn and (problems or not (wanted or any(slot.action.groups(known).values()))):
            wanted_if_restored, problems_if_restored = plan_groups(slot, frames + withdrawn, known)
            if missed := " and ".join(frame.key for frame in withdrawn if frame.key in wanted_if_restored):
                reason = f"{slot.name} needs frame {missed}, which is withdrawn; see 'gcicorr caldb restore'"
                self.tally.explain_lack(slot.action.makes, reason)
        for key, cause in problems.items():
            if reason and key not in problems_if_restored:
                self.tally.warn(offered[key], reason)
            else:
                self.tally.fail_fit(f"{slot.name}: {offered[key]}", cause)
                failure = f"{slot.name} could not use the frames that it was given (see above)"
                self.tally.explain_lack(slot.action.makes, failure)
        return wanted, problems

    def _summarize(
        self,
        slots: list[Slot[Calibration]],
        offered: Mapping[str, Source],
        wanted: Mapping[str, Collection[str]],
        needed_later: Collection[str],
    ) -> None:
        """Run one round on the frames that each slot wants, and has no current summary of."""
        catalog = self.database.catalog()
        library = tasks.library_for_workers(self.pipeline, catalog).before(slots[0].action.makes)
        jobs = {
            key: tasks.Job(source, self.pipeline, library, self.scratch) for key, source in offered.items()
        }
        stale: dict[str, list[Slot[Calibration]]] = defaultdict(list)
        for slot in slots:
            for key in self._stale(slot, {key: jobs[key] for key in wanted[slot.name]}, catalog):
                stale[key].append(slot)
        settled, kept = self._settled_slots(library.hidden), frozenset(self.checkpoints)
        pending = []
        for key in sorted(stale):
            furthest = max(self.pipeline.count_through(slot.input) for slot in stale[key])
            keep = min(furthest, settled) if key in needed_later else 0
            pending.append(tasks.SummaryTask(jobs[key], tuple(slot.name for slot in stale[key]), kept, keep))
            self.checkpoints.add(keep)
        results = self.workers.map(tasks.summarize, pending)
        for task, outcome in self.tally.track("Summarizing frames", results, len(stale)):
            source = task.job.source
            if self.tally.accept(source, outcome) and outcome.value:
                self.database.frames.add(source.exposure(), source.path.name, outcome.value)

    def _settled_slots(self, unmade: Collection[str]) -> int:
        """Return the number of leading slots whose result will serve science too.

        They use no reference of the kinds that are still to be made, and save no result of their own.
        """
        unmade = {slot.action.makes for slot in active_calibrations(self.pipeline)}.intersection(unmade)
        for count, slot in enumerate(self.pipeline.slots):
            if slot.save_results or (not slot.skip and unmade.intersection(slot.action.all_references())):
                return count
        return len(self.pipeline.slots)

    def _stale(self, slot: Slot[Calibration], jobs: Mapping[str, tasks.Job], catalog: Catalog) -> list[str]:
        """Return the keys of the frames whose summaries are missing or out of date."""
        stored, stale, errors = self.database.frames.summaries(slot.action.name), [], {}
        for key, job in sorted(jobs.items()):
            try:
                used = job.summary_references(slot)
            except GcicorrError as error:
                errors[job.source] = error
                continue
            if key not in stored or not self._is_current(slot, job, stored[key], used, catalog):
                stale.append(key)
        self.tally.fail_each(errors)
        return stale

    def _is_current(
        self,
        slot: Slot[Calibration],
        job: tasks.Job,
        stored: StoredSummary,
        used: UsedReferences,
        catalog: Catalog,
    ) -> bool:
        """Say whether a summary was made as it would be now, but for references within the tolerance."""
        if stored.fingerprint == job.summary_fingerprint(slot, used):
            return True
        recorded = self.database.frames.summary_references(slot.action.name, job.source.exposure().key)
        return (
            recorded is not None
            and stored.fingerprint == job.summary_fingerprint(slot, recorded)
            and job.movement(recorded, used, catalog, slot) <= self.tolerance
        )
