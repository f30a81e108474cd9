"""Which frames each calibration wants, and which of their summaries are out of date. Nothing here writes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gcicorr.caldb.catalog import ACTIVE, Catalog
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import StoredSummary
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.pipeline_file import slot_settings
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Observation, Selector


def active_calibrations(pipeline: Pipeline) -> list[Slot[Calibration]]:
    """Return the calibrations that are to run.

    In a whole pipeline, one whose result is overridden need not. Run by itself, it starts from the override.
    """
    slots = [slot for slot in pipeline.calibration_slots if not slot.skip]
    return [
        slot for slot in slots if slot.name == pipeline.only or slot.action.makes not in pipeline.overrides
    ]


def stored_settings(slot: Slot[Calibration]) -> dict[str, Any]:
    """Return the settings that a database keeps of a calibration: all but its overrides."""
    return slot_settings(replace(slot, overrides={}))


def kinds_for_summaries(pipeline: Pipeline, slot: Slot[Calibration]) -> set[str]:
    """Return the kinds of reference that prepare a calibration's frames, or that its summaries use."""
    steps = pipeline.slots[: pipeline.count_through(slot.input)]
    kinds = {kind for step in steps for kind in step.action.all_references()}
    return kinds | {*slot.action.summary_references, *slot.action.optional_summary_references}


def summarized(database: Database, stored: Mapping[str, StoredSummary]) -> list[Observation]:
    """Return the frames that have one of these summaries and are not withdrawn, in time order."""
    frames = database.frames.all().items()
    return sorted(frame.observation for key, frame in frames if key in stored and frame.status == ACTIVE)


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


@dataclass(frozen=True)
class Round:
    """Calibrations that need no result of one another, and so summarize each frame in one pass.

    Attributes
    ----------
    tolerance
        A summary stays if the references that it was made with have moved by no more than this fraction.
    """

    slots: Sequence[Slot[Calibration]]
    pipeline: Pipeline
    database: Database
    tolerance: float

    @classmethod
    def all(cls, pipeline: Pipeline, database: Database, tolerance: float) -> Iterator["Round"]:
        """Yield the rounds of a pipeline. Each sees the references as they are when it is first used."""
        slots: list[Slot[Calibration]] = []
        for slot in active_calibrations(pipeline):
            if not kinds_for_summaries(pipeline, slot).isdisjoint(other.action.makes for other in slots):
                yield cls(slots, pipeline, database, tolerance)
                slots = []
            slots.append(slot)
        if slots:
            yield cls(slots, pipeline, database, tolerance)

    @cached_property
    def library(self) -> Library:
        """The references with which its frames are prepared."""
        return tasks.library_for_workers(self.pipeline, self._catalog).before(self.slots[0].action.makes)

    def stale(
        self, slot: Slot[Calibration], sources: Mapping[str, Source]
    ) -> tuple[list[str], dict[Source, GcicorrError]]:
        """Return the keys of the frames whose summaries are missing or out of date, and what others lack."""
        stored, stale, errors = self.database.frames.summaries(slot.action.name), [], {}
        for key, source in sorted(sources.items()):
            try:
                if not self._is_current(
                    slot, tasks.Job(source, self.pipeline, self.library, Path()), stored.get(key)
                ):
                    stale.append(key)
            except GcicorrError as error:
                errors[source] = error
        return stale, errors

    @cached_property
    def _catalog(self) -> Catalog:
        return self.database.catalog()

    def _is_current(self, slot: Slot[Calibration], job: tasks.Job, stored: StoredSummary | None) -> bool:
        """Say whether a summary was made as it would be now, but for references within the tolerance."""
        used = job.summary_references(slot)
        if stored is None or stored.fingerprint == job.summary_fingerprint(slot, used):
            return stored is not None
        recorded = self.database.frames.summary_references(slot.action.name, job.source.exposure().key)
        return (
            recorded is not None
            and stored.fingerprint == job.summary_fingerprint(slot, recorded)
            and job.movement(recorded, used, self._catalog, slot) <= self.tolerance
        )
