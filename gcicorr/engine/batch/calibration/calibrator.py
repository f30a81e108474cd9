"""Bringing the database up to date from a batch's images."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gcicorr.caldb.catalog import WITHDRAWN, Entry
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import StoredFrame
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.calibration.combiner import Combiner
from gcicorr.engine.batch.calibration.summaries import (
    Round,
    active_calibrations,
    plan_groups,
    stored_settings,
    summarized,
)
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.inputs.reissues import Reissues
from gcicorr.engine.batch.inputs.versions import newer_versions
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.identity import ExposureSet

_UNUSABLE = "could not use the frames that it was given (see above)"


@dataclass
class Calibrator:
    """Runs a pipeline's calibrations. Workers summarize frames; this process alone writes the database.

    Attributes
    ----------
    tolerance
        A summary stays if the references that it was made with have moved by no more than this fraction.
    repeating
        Whether the frames were all given before. A fault that was reported then is now only a warning.
    checkpoints
        The numbers of slots after which frames were kept in `scratch`, so that none is prepared twice.
    """

    pipeline: Pipeline
    database: Database
    workers: Workers
    scratch: Path
    tally: Tally
    tolerance: float
    repeating: bool = False
    checkpoints: set[int] = field(default_factory=set)

    def update(
        self, sources: Sequence[Source], reissues: Reissues, make_products: Callable[[], None] | None = None
    ) -> list[Entry]:
        """Summarize what is new or changed, remake the references, and return the current ones.

        Parameters
        ----------
        make_products
            Called as soon as every reference that a step uses is current. The last fits, whose results no
            step uses, run beside it.
        """
        self.database.store.finish_deleting()
        offered = self._admit(sources, reissues)
        science = {key for key, source in offered.items() if make_products and source.is_science}
        for_steps = {kind for slot in self.pipeline.slots for kind in slot.action.all_references()}
        rounds = list(Round.all(self.pipeline, self.database, self.tolerance))
        current: list[Entry] = []
        problems: dict[str, dict[str, str]] = {}
        waiting: list[Combiner] = []

        def fit_next() -> None:
            _start_independent(waiting, first=1)
            combiner = waiting.pop(0)
            current.extend(combiner.update(problems[combiner.slot.name]))

        for round_ in rounds:
            while waiting:
                fit_next()
            wanted = {}
            for slot in round_.slots:
                wanted[slot.name], problems[slot.name] = self._plan(slot, offered)
            self._summarize(round_, offered, wanted, science if round_ is rounds[-1] else offered)
            for slot in round_.slots:
                self.database.remember_calibration(slot.action.name, stored_settings(slot))
                waiting.append(self._combiner(slot, offered))
        if make_products:
            while any(each.slot.action.makes in for_steps for each in waiting):
                fit_next()
            _start_independent(waiting)
            make_products()
        while waiting:
            fit_next()
        self._count_left_out(offered)
        return current

    def _combiner(self, slot: Slot[Calibration], offered: Collection[str]) -> Combiner:
        library = self.pipeline.library
        return Combiner(slot, self.database, library, self.tally, offered, self.workers, self.repeating)

    def _count_left_out(self, offered: Collection[str]) -> None:
        """Tell the tally which offered frames the fits do not use, even if no fit had to be repeated."""
        names = {slot.action.name for slot in active_calibrations(self.pipeline)}
        causes = defaultdict(list)
        for row in self.database.frames.left_out():
            if row.key in offered and row.calibration in names:
                causes[row.key].append(f"{row.calibration}: {row.cause}")
        self.tally.left_out |= {key: "; ".join(each) for key, each in causes.items()}

    def _admit(self, sources: Sequence[Source], reissues: Reissues) -> dict[str, Source]:
        """Return the frames that may serve, by key, and forget the stored ones that they rule out."""
        frames = self.database.frames.all()
        offered = {source.exposure().key: source for source in self._newest(sources, frames)}
        for key, frame in frames.items():
            if frame.status != WITHDRAWN and (successor := reissues.successor(frame.observation, frame.name)):
                replaces = f"replaces frame {key} in the calibrations: its file was issued again"
                self.tally.warn(successor, replaces, topic="replaces a frame")
                self.database.frames.drop_summaries(key)
        withdrawn = ExposureSet(self.database.frames.withdrawn())
        for key, source in list(offered.items()):
            if source.spoiled:
                cause = f"flagged as spoiled ({source.spoiled})"
                self.tally.warn(source, f"{cause}, so it stays out of calibrations")
                self.tally.left_out[key] = cause
                self.database.frames.drop_summaries(key)
            if source.spoiled or withdrawn.matching(source.exposure()):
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

    def _plan(
        self, slot: Slot[Calibration], offered: Mapping[str, Source]
    ) -> tuple[set[str], dict[str, str]]:
        """Return what `plan_groups` does, and report problems. One from a withdrawal is no failure."""
        frames = [source.exposure() for source in offered.values()]
        known = summarized(self.database, self.database.frames.summaries(slot.action.name))
        wanted, problems = plan_groups(slot, frames, known)
        withdrawn = self.database.frames.withdrawn()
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
                continue
            report = self.tally.warn if self.repeating else self.tally.fail_fit
            report(f"{slot.name}: {offered[key]}", cause)
            self.tally.explain_lack(slot.action.makes, f"{slot.name} {_UNUSABLE}")
        return wanted, problems

    def _summarize(
        self,
        round_: Round,
        offered: Mapping[str, Source],
        wanted: Mapping[str, Collection[str]],
        needed_later: Collection[str],
    ) -> None:
        """Run one round on the frames that each slot wants, and has no current summary of."""
        stale: dict[str, list[Slot[Calibration]]] = defaultdict(list)
        for slot in round_.slots:
            keys, errors = round_.stale(slot, {key: offered[key] for key in wanted[slot.name]})
            self.tally.fail_each(errors)
            for key in keys:
                stale[key].append(slot)
        settled, kept = self._settled_slots(round_.library.hidden), frozenset(self.checkpoints)
        pending = []
        for key in sorted(stale):
            furthest = max(self.pipeline.count_through(slot.input) for slot in stale[key])
            keep = min(furthest, settled) if key in needed_later else 0
            job = tasks.Job(offered[key], self.pipeline, round_.library, self.scratch)
            pending.append(tasks.SummaryTask(job, tuple(slot.name for slot in stale[key]), kept, keep))
            self.checkpoints.add(keep)
        results = self.workers.map(tasks.summarize, pending)
        for task, outcome in self.tally.track("Summarizing frames", results, len(stale)):
            if self.tally.accept(task.job.source, outcome) and outcome.value:
                self._store(task.job.source, outcome.value)

    def _store(self, source: Source, made: tasks.Summaries) -> None:
        """Keep a frame's summaries. One that failed leaves the frame out of that calibration alone."""
        if made.summaries:
            self.database.frames.add(source.exposure(), source.path.name, made.summaries)
        key, kinds = source.exposure().key, {c.name: c.makes for c in self.pipeline.calibrations.values()}
        for name, cause in made.failures.items():
            self.database.frames.set_not_summarized(name, key, cause)
            self.tally.warn(source, f"frame {key} was left out of {name}: {cause}", topic=cause)
            self.tally.explain_lack(kinds[name], f"{name} {_UNUSABLE}")

    def _settled_slots(self, unmade: Collection[str]) -> int:
        """Return the number of leading slots whose result will serve science too.

        They use no reference of the kinds that are still to be made, and save no result of their own.
        """
        unmade = {slot.action.makes for slot in active_calibrations(self.pipeline)}.intersection(unmade)
        for count, slot in enumerate(self.pipeline.slots):
            if slot.save_results or (not slot.skip and unmade.intersection(slot.action.all_references())):
                return count
        return len(self.pipeline.slots)


def _start_independent(waiting: Sequence[Combiner], first: int = 0) -> None:
    """Begin each fit, from this place on, that needs no result of those that wait before it."""
    for place, combiner in enumerate(waiting[first:], first):
        if combiner.uses.isdisjoint(earlier.slot.action.makes for earlier in waiting[:place]):
            combiner.start()
