"""Reducing one image to the summaries that calibrations keep of it."""

from dataclasses import dataclass, field

from gcicorr.caldb.frames import NewSummary
from gcicorr.engine.batch.tasks.job import Job, summary_kinds
from gcicorr.engine.calibration import describe_fault, is_fault_of_data, pack
from gcicorr.io.atomic import writing_scratch_files
from gcicorr.io.fits.writer import write_fits


@dataclass(frozen=True)
class SummaryTask:
    """Reduce one image for the calibrations in `slots`.

    Attributes
    ----------
    kept
        The numbers of slots after which an earlier round may have left a checkpoint.
    keep
        The number after which this task leaves one; 0 for none.
    """

    job: Job
    slots: tuple[str, ...]
    kept: frozenset[int]
    keep: int


@dataclass
class Summaries:
    """By calibration, its summary of one image, or else why it could make none."""

    summaries: dict[str, NewSummary] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


def summarize(task: SummaryTask) -> Summaries:
    """Return each calibration's summary of one image. A fault in the steps before them fails the image."""
    job, pipeline = task.job, task.job.pipeline
    slots = [slot for slot in pipeline.calibration_slots if slot.name in task.slots]
    stops = {pipeline.count_through(slot.input) for slot in slots}
    start, frame = job.resume(count for count in task.kept if count <= min(stops))
    position, made = start, Summaries()
    for stop in sorted(stops | {max(task.keep, start)}):
        frame = pipeline.apply(frame, job.library, position, stop)
        if stop == task.keep > start:
            with writing_scratch_files():
                write_fits(frame, job.checkpoint(stop))
            if start:
                job.checkpoint(start).unlink(missing_ok=True)
        position = stop
        for slot in slots:
            if pipeline.count_through(slot.input) == stop:
                refs = job.library.overridden(slot.overrides).load(*summary_kinds(slot), job.source.selector)
                try:
                    packed = pack(slot.action.summarize(frame.copy(), refs.matched_to(frame)))
                except Exception as error:
                    if not is_fault_of_data(error):
                        raise
                    made.failures[slot.action.name] = describe_fault(error)
                else:
                    used = job.summary_references(slot)
                    made_from = job.summary_fingerprint(slot, used)
                    made.summaries[slot.action.name] = NewSummary(made_from, used, packed)
    return made
