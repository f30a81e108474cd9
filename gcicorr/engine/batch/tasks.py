"""The work on one image or one file. It runs on any worker, and never opens the database's index."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gcicorr.caldb.catalog import SUPERSEDED, Catalog, UsedReferences
from gcicorr.caldb.frames import NewSummary
from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame, header_text
from gcicorr.engine import files
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.outputs import Naming
from gcicorr.engine.batch.staleness import movement
from gcicorr.engine.calibration import Calibration, pack
from gcicorr.engine.library import Library, is_pinned
from gcicorr.engine.order import correction_of
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.geometry.clock import stamp
from gcicorr.instrument import keywords
from gcicorr.io.atomic import drafted, transient_lock
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.writer import write_daily

_SUMMARY = "(summary)"
"""Stands for the calibration itself among the slots that prepare its input. No slot can have this name."""


@dataclass(frozen=True)
class Job:
    """An image, with all that is needed to run a pipeline's slots on it."""

    source: Source
    pipeline: Pipeline
    library: Library
    scratch: Path

    def references(self, count: int | None = None) -> UsedReferences:
        """Return the references that the first `count` slots would use.

        Raises `MissingReferenceError` if one of them lacks a reference.
        """
        return {
            slot.name: self.library.overridden(slot.overrides).labels(
                slot.action.references, slot.action.optional_references, self.source.selector
            )
            for slot in self.pipeline.slots[:count]
            if not self._passes_over(slot)
        }

    def fingerprint(self, count: int | None = None, references: UsedReferences | None = None) -> str:
        """Return a checksum of all that the image depends on after the first `count` slots.

        `references` stand in for those that the slots would use now.
        """
        source, used = self.source, self.references(count) if references is None else references
        slots = self.pipeline.slots[:count]
        parts = [(slot.identity(), self._passes_over(slot) or used.get(slot.name)) for slot in slots]
        return fingerprint(source.digest, source.index, source.selector, parts)

    def summary_references(self, slot: Slot[Calibration]) -> UsedReferences:
        """Return the references that a calibration's summary of the image, and its input, would use."""
        own = self.library.overridden(slot.overrides).labels(*_summary_kinds(slot), self.source.selector)
        return self.references(self.pipeline.count_through(slot.input)) | {_SUMMARY: own}

    def summary_fingerprint(self, slot: Slot[Calibration], references: UsedReferences) -> str:
        """Return a checksum of all that a calibration's summary of the image depends on."""
        prepared = self.fingerprint(self.pipeline.count_through(slot.input), references)
        return fingerprint(prepared, slot.identity()[1:], references.get(_SUMMARY))

    def movement(
        self,
        recorded: UsedReferences,
        current: UsedReferences,
        history: Catalog,
        calibration: Slot[Calibration] | None = None,
    ) -> float:
        """Return the largest relative change of the reference values that the image or its summary uses.

        `history` has the superseded references too.
        """
        slots: dict[str, Slot] = {slot.name: slot for slot in self.pipeline.slots}
        slots |= {_SUMMARY: calibration} if calibration else {}
        changes = [0.0]
        for name, citations in current.items():
            library = replace(self.library, catalog=history).overridden(slots[name].overrides)
            step = None if name == _SUMMARY else slots[name].action
            changes += movement(step, self.source, library, recorded.get(name, {}), citations).values()
        return float(np.max(changes))  # Unlike max, it keeps a NaN, which is within no tolerance.

    def resume(self, counts: Iterable[int]) -> tuple[int, Frame]:
        """Return the image after the most of these numbers of slots that an earlier task has kept it at."""
        for count in sorted(filter(None, counts), reverse=True):
            if (checkpoint := self.checkpoint(count)).exists():
                return count, files.read(checkpoint)
        return 0, self.source.read()

    def checkpoint(self, count: int) -> Path:
        """Return where the image is kept after `count` slots, for later calibrations and for science."""
        return self.scratch / f"{fingerprint(self.source, self.fingerprint(count))}.fits"

    def _passes_over(self, slot: Slot[BaseStep]) -> str | bool:
        """Return why a slot is skipped, or else whether the image has had its correction."""
        applied = self.pipeline.already_applied(self.source.state)
        return slot.skip_reason(self.source.selector) or correction_of(slot.action) in applied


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


@dataclass(frozen=True)
class ProductTask:
    """Make one product, resuming from a checkpoint after one of the `kept` numbers of slots."""

    job: Job
    naming: Naming
    target: Path
    kept: frozenset[int]


@dataclass(frozen=True)
class DailyTask:
    """Gather finished images, by start time, into a daily file.

    Its other images stay if it is ours, but for those that have `moved` to the file of another day.
    """

    parts: dict[str, Path]
    target: Path
    scratch: Path
    moved: frozenset[str]
    compress: bool


def library_for_workers(pipeline: Pipeline, catalog: Catalog) -> Library:
    """Return a pipeline's library. It travels with every task, so old results stay only if pinned."""
    overrides = [pipeline.overrides, *(slot.overrides for slot in pipeline.all_slots)]
    if not any(is_pinned(value) for each in overrides for value in each.values()):
        catalog = Catalog(tuple(entry for entry in catalog.entries if entry.status != SUPERSEDED))
    return pipeline.library(Library(catalog))


def product_fingerprint(made_from: str, *, compressed: bool) -> str:
    """Return the GCIHASH of an image that `Job.fingerprint` describes. That of a compressed one ends in z."""
    return f"{made_from[:-1]}z" if compressed else made_from


def summarize(task: SummaryTask) -> dict[str, NewSummary]:
    """Return each calibration's summary of one image."""
    job, pipeline = task.job, task.job.pipeline
    slots = [slot for slot in pipeline.calibration_slots if slot.name in task.slots]
    stops = {pipeline.count_through(slot.input) for slot in slots}
    start, frame = job.resume(count for count in task.kept if count <= min(stops))
    position, summaries = start, {}
    for stop in sorted(stops | {max(task.keep, start)}):
        frame = pipeline.apply(frame, job.library, position, stop)
        if stop == task.keep > start:
            write_fits(frame, job.checkpoint(stop))
            if start:
                job.checkpoint(start).unlink(missing_ok=True)
        position = stop
        for slot in slots:
            if pipeline.count_through(slot.input) == stop:
                refs = job.library.overridden(slot.overrides).load(*_summary_kinds(slot), job.source.selector)
                packed = pack(slot.action.summarize(frame.copy(), refs.matched_to(frame)))
                used = job.summary_references(slot)
                summaries[slot.action.name] = NewSummary(job.summary_fingerprint(slot, used), used, packed)
    return summaries


def make_product(task: ProductTask) -> None:
    """Run the pipeline on one image and write it as FITS."""
    job = task.job
    start, frame = job.resume(task.kept)
    for count, (slot, frame) in enumerate(job.pipeline.walk(frame, job.library, start), start + 1):  # noqa: B020
        if slot.save_results:
            _publish(frame, task.naming.fits_path(job.source, slot.name), job, job.fingerprint(count))
    if frame.mask.all():
        raise InputError("no usable pixel is left: the steps masked them all, so no product was written")
    made_from = product_fingerprint(job.fingerprint(), compressed=task.naming.compress)
    # An image that waits for its daily file is compressed there, and only once.
    compress = task.naming.compress and not task.naming.is_netcdf(job.source)
    _publish(frame, task.target, job, made_from, compress=compress)
    if start:
        job.checkpoint(start).unlink(missing_ok=True)


def assemble_daily(task: DailyTask) -> None:
    """Write a daily file, one image at a time."""
    with transient_lock(task.target.parent, fingerprint(task.target.name)):
        images = {
            start: place for start, place in _kept_images(task.target).items() if start not in task.moved
        }
        images |= {start: (path, 0) for start, path in task.parts.items()}
        frames = (files.read(*images[start]) for start in sorted(images))
        with drafted(task.target, task.scratch) as draft:
            write_daily(
                map(_marked_compressed, frames) if task.compress else frames, draft, compress=task.compress
            )


def _marked_compressed(frame: Frame) -> Frame:
    """Keep an image that a daily file already had from passing for an exact one once it is compressed."""
    if made_from := frame.meta.get("GCIHASH"):
        frame.meta["GCIHASH"] = product_fingerprint(made_from, compressed=True)
    return frame


def _summary_kinds(slot: Slot[Calibration]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return slot.action.summary_references, slot.action.optional_summary_references


def _kept_images(path: Path) -> dict[str, tuple[Path, int]]:
    if not path.exists() or not files.is_ours(path):
        return {}
    headers = files.reader_for(path).headers(path)
    return {stamp(keywords.start_time(header)): (path, index) for index, header in enumerate(headers)}


def _publish(frame: Frame, target: Path, job: Job, made_from: str, *, compress: bool = False) -> None:
    """Write in the scratch folder and then move, so that a kill leaves nothing beside the products."""
    stamps = {
        "GCIINPUT": header_text(job.source.path.name),
        "GCIHASH": (made_from, "Checksum of input and settings"),
    }
    frame.meta.update(stamps)
    with drafted(target, job.scratch) as draft:
        write_fits(frame, draft, compress=compress)
    for key in stamps:
        del frame.meta[key]
