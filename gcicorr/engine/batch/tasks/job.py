"""An image with its pipeline: which references it uses, and the checksum of all that it depends on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gcicorr.caldb.catalog import SUPERSEDED, Catalog, UsedReferences
from gcicorr.core.checksums import fingerprint
from gcicorr.core.frame import Frame
from gcicorr.engine import files
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.tasks.staleness import movement
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library, is_pinned
from gcicorr.engine.order import correction_of
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot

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
        return fingerprint(source.digest, source.index, source.selector, source.selector.time, parts)

    def summary_references(self, slot: Slot[Calibration]) -> UsedReferences:
        """Return the references that a calibration's summary of the image, and its input, would use."""
        own = self.library.overridden(slot.overrides).labels(*summary_kinds(slot), self.source.selector)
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


def library_for_workers(pipeline: Pipeline, catalog: Catalog) -> Library:
    """Return a pipeline's library. It travels with every task, so old results stay only if pinned."""
    overrides = [pipeline.overrides, *(slot.overrides for slot in pipeline.all_slots)]
    if not any(is_pinned(value) for each in overrides for value in each.values()):
        catalog = Catalog(tuple(entry for entry in catalog.entries if entry.status != SUPERSEDED))
    return pipeline.library(Library(catalog))


def summary_kinds(slot: Slot[Calibration]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the kinds of reference that a calibration's summary needs, and those that it may use."""
    return slot.action.summary_references, slot.action.optional_summary_references
