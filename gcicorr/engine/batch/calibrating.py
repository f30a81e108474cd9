"""Bringing the database up to date from a batch's images."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gcicorr.caldb.catalog import WITHDRAWN, Entry
from gcicorr.caldb.database import Database, StoredFrame
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.combining import Combiner, summarized
from gcicorr.engine.batch.inputs import Source, one_of_each
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.pipeline_file import slot_settings
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.io.netcdf.mission import newer_versions


def shared_slots(pipeline: Pipeline) -> int:
    """Return the number of leading slots whose result serves both calibration and science."""
    counts = [pipeline.count_through(slot.input) for slot in active_calibrations(pipeline)]
    count = min(counts, default=0)
    return 0 if any(slot.save_results for slot in pipeline.slots[:count]) else count


def active_calibrations(pipeline: Pipeline) -> list[Slot[Calibration]]:
    """Return the calibrations that are to run. One whose result is overridden need not."""
    slots = pipeline.calibration_slots
    return [slot for slot in slots if not slot.skip and slot.action.makes not in pipeline.overrides]


def plan_groups(
    slot: Slot[Calibration], offered: Sequence[Observation], known: Sequence[Observation] = ()
) -> tuple[set[str], dict[str, str]]:
    """Return the keys of the offered frames that a calibration wants, and the problems of any."""
    allowed = [seen for seen in offered if not slot.skip_reason(Selector(seen.channel, seen.filter))]
    keys = {seen.key for seen in allowed}
    everything = sorted([*allowed, *(seen for seen in known if seen.key not in keys)])
    wanted = {member.key for members in slot.action.groups(everything).values() for member in members}
    problems = {seen.key: cause for seen, cause in slot.action.problems(everything) if seen.key in keys}
    return wanted & keys, problems


@dataclass
class Calibrator:
    """Runs a pipeline's calibrations. Workers summarize frames; this process alone writes the database."""

    pipeline: Pipeline
    database: Database
    workers: Workers
    scratch: Path
    tally: Tally

    def update(self, sources: Sequence[Source], *, keep_science: bool) -> list[Entry]:
        """Summarize what is new or changed, remake the references, and return the current ones."""
        offered, current = self._admit(sources), []
        for slots in self._rounds():
            self._summarize(slots, offered, keep_science)
            for slot in slots:
                settings = slot_settings(replace(slot, overrides={}))
                self.database.remember_calibration(slot.action.name, settings)
                current += Combiner(slot, self.database, self.pipeline.library, self.tally, offered).update()
        return current

    def _admit(self, sources: Sequence[Source]) -> dict[str, Source]:
        """Return the frames that may serve, by key, and forget the stored ones that they rule out."""
        frames = self.database.frames()
        offered = one_of_each(self._newest(sources, frames))
        for key, source in list(offered.items()):
            if source.spoiled:
                self.tally.warn(
                    source, f"flagged as spoiled ({source.spoiled}), so it stays out of calibrations"
                )
                self.database.drop_summaries(key)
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
                self.database.drop_summaries(key)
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
        yield slots

    def _summarize(
        self, slots: list[Slot[Calibration]], offered: Mapping[str, Source], keep_science: bool
    ) -> None:
        library = self.pipeline.library(Library(self.database.catalog()))
        jobs = {
            key: tasks.Job(source, self.pipeline, library, self.scratch) for key, source in offered.items()
        }
        stale: dict[str, list[str]] = defaultdict(list)
        for slot in slots:
            for key in self._stale(slot, jobs):
                stale[key].append(slot.name)
        keep = shared_slots(self.pipeline) if keep_science else 0
        pending = (
            tasks.SummaryTask(jobs[key], tuple(stale[key]), keep if offered[key].is_science else 0)
            for key in sorted(stale)
        )
        results = self.workers.map(tasks.summarize, pending)
        for task, outcome in self.tally.track("Summarizing frames", results, len(stale)):
            source = task.job.source
            if self.tally.accept(source, outcome) and outcome.value:
                self.database.add_frame(_seen(source), source.path.name, outcome.value)

    def _stale(self, slot: Slot[Calibration], jobs: Mapping[str, tasks.Job]) -> Iterator[str]:
        """Yield the keys of the frames that a calibration wants, and has no current summary of."""
        stored = self.database.summaries(slot.action.name)
        offered = [_seen(job.source) for job in jobs.values()]
        wanted, problems = plan_groups(slot, offered, summarized(self.database, stored))
        for key, cause in problems.items():
            self.tally.fail(f"{slot.name}: {jobs[key].source}", cause)
        for key in sorted(wanted):
            try:
                made_from = tasks.summary_fingerprint(jobs[key], slot)
            except GcicorrError as error:
                self.tally.fail(jobs[key].source, str(error))
                continue
            if key not in stored or stored[key].fingerprint != made_from:
                yield key


def _seen(source: Source) -> Observation:
    assert source.observation is not None
    return source.observation
