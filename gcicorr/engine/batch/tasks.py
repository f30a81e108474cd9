"""The work on one image or one file. It runs on any worker, and never opens the database's index."""

from dataclasses import dataclass
from pathlib import Path

from gcicorr.core.checksums import fingerprint
from gcicorr.core.frame import Frame, header_text
from gcicorr.engine import files
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.outputs import Naming
from gcicorr.engine.calibration import Calibration, pack
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.engine.runner import correction_of
from gcicorr.geometry.clock import stamp
from gcicorr.io import keywords
from gcicorr.io.atomic import drafted, transient_lock
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.writer import write_daily


@dataclass(frozen=True)
class Job:
    """An image, with all that is needed to run a pipeline's slots on it."""

    source: Source
    pipeline: Pipeline
    library: Library
    scratch: Path

    def fingerprint(self, count: int | None = None) -> str:
        """Return a checksum of all that the image depends on after the first `count` slots.

        Raises `MissingReferenceError` if one of them lacks a reference.
        """
        source, parts = self.source, []
        for slot in self.pipeline.slots[:count]:
            step, reason = slot.action, slot.skip_reason(source.selector)
            library = self.library.overridden(slot.overrides)
            done = correction_of(step) in source.applied
            used = (
                reason or done or library.labels(step.references, step.optional_references, source.selector)
            )
            parts.append((slot.identity(), used))
        return fingerprint(source.digest, source.index, source.selector, parts)

    def resume(self, count: int) -> tuple[int, Frame]:
        """Return the image as an earlier task left it after `count` slots, or else as it is read."""
        if count and self.checkpoint(count).exists():
            return count, files.read(self.checkpoint(count))
        return 0, self.source.read()

    def checkpoint(self, count: int) -> Path:
        """Return where the image is kept between its use for calibration and for science."""
        return self.scratch / f"{fingerprint(self.source, self.fingerprint(count))}.fits"


@dataclass(frozen=True)
class SummaryTask:
    """Reduce one image for some calibrations.

    For its product, it is kept after `keep` slots, which is no later than any calibration's input.
    """

    job: Job
    slots: tuple[str, ...]
    keep: int


@dataclass(frozen=True)
class ProductTask:
    """Make one product, resuming from the checkpoint after `kept` slots if there is one."""

    job: Job
    naming: Naming
    target: Path
    kept: int


@dataclass(frozen=True)
class DailyTask:
    """Gather finished images, by start time, into a daily file. Its other images stay if it is ours."""

    parts: dict[str, Path]
    target: Path
    scratch: Path


def summary_fingerprint(job: Job, slot: Slot[Calibration]) -> str:
    """Return a checksum of all that a calibration's summary of an image depends on."""
    used = job.library.overridden(slot.overrides).labels(*_summary_kinds(slot), job.source.selector)
    return fingerprint(job.fingerprint(job.pipeline.count_through(slot.input)), slot.identity()[1:], used)


def summarize(task: SummaryTask) -> dict[str, tuple[str, bytes]]:
    """Return, for each calibration, the fingerprint and the packed arrays of its summary."""
    job, pipeline = task.job, task.job.pipeline
    slots = [slot for slot in pipeline.calibration_slots if slot.name in task.slots]
    stops = {pipeline.count_through(slot.input) for slot in slots}
    position, frame = job.resume(task.keep)
    summaries = {}
    for stop in sorted(stops | {task.keep}):
        frame = pipeline.apply(frame, job.library, position, stop)
        if stop == task.keep > position:
            write_fits(frame, job.checkpoint(stop))
        position = stop
        for slot in slots:
            if pipeline.count_through(slot.input) == stop:
                refs = job.library.overridden(slot.overrides).load(*_summary_kinds(slot), job.source.selector)
                packed = pack(slot.action.summarize(frame, refs))
                summaries[slot.action.name] = summary_fingerprint(job, slot), packed
    return summaries


def make_product(task: ProductTask) -> None:
    """Run the pipeline on one image and write it as FITS."""
    job = task.job
    start, frame = job.resume(task.kept)
    for count, (slot, frame) in enumerate(job.pipeline.walk(frame, job.library, start), start + 1):  # noqa: B020
        if slot.save_results:
            _publish(frame, task.naming.fits_path(job.source, slot.name), job, count)
    _publish(frame, task.target, job)
    if start:
        job.checkpoint(start).unlink(missing_ok=True)


def assemble_daily(task: DailyTask) -> None:
    """Write a daily file, one image at a time."""
    with transient_lock(task.target.parent, fingerprint(task.target.name)):
        images = _kept_images(task.target) | {start: (path, 0) for start, path in task.parts.items()}
        with drafted(task.target, task.scratch) as draft:
            write_daily((files.read(*images[start]) for start in sorted(images)), draft)


def _summary_kinds(slot: Slot[Calibration]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return slot.action.summary_references, slot.action.optional_summary_references


def _kept_images(path: Path) -> dict[str, tuple[Path, int]]:
    if not path.exists() or not files.is_ours(path):
        return {}
    headers = files.reader_for(path).headers(path)
    return {stamp(keywords.start_time(header)): (path, index) for index, header in enumerate(headers)}


def _publish(frame: Frame, target: Path, job: Job, count: int | None = None) -> None:
    """Write in the scratch folder and then move, so that a kill leaves nothing beside the products."""
    stamps = {
        "GCIINPUT": header_text(job.source.path.name),
        "GCIHASH": (job.fingerprint(count), "Checksum of input and settings"),
    }
    frame.meta.update(stamps)
    with drafted(target, job.scratch) as draft:
        write_fits(frame, draft)
    for key in stamps:
        del frame.meta[key]
