"""Running one step on one image: order, references, hooks and the record."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.nddata import NDData

from gcicorr.core.assessed import close_assessment, open_assessment
from gcicorr.core.errors import GcicorrError, collect_warnings, warn
from gcicorr.core.frame import Frame, as_frame
from gcicorr.core.provenance import COMPLETE, SKIPPED, StepRecord, append_record
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.library import Library
from gcicorr.engine.order import ProcessingState, check_order, correction_of
from gcicorr.engine.plugins.observers import notify
from gcicorr.engine.plugins.registry import registry
from gcicorr.engine.relabelling import UnitSnapshot
from gcicorr.instrument.observation import Selector

log = logging.getLogger("gcicorr")


@dataclass(frozen=True)
class PlacedStep:
    """A step in its place, with what the record says of it.

    Attributes
    ----------
    slot, package
        The name of its slot, and where its class comes from.
    refining
        Whether its pipeline starts from L1C.
    """

    step: BaseStep
    slot: str
    package: str
    refining: bool

    def run(self, frame: Frame, library: Library, selector: Selector) -> Frame:
        """Run the step on a frame that the caller gives up, with the references that `selector` chooses.

        Returns the corrected frame, whose header records the run.
        """
        step, hooks = self.step, registry().manager.hook
        check_order(step, ProcessingState.of(frame.meta), refining=self.refining)
        log.debug("%s: running %r", self.slot, step)
        notify(hooks.gcicorr_before_step, step, frame)
        open_assessment(frame.meta, refining=self.refining)
        with collect_warnings() as collected:
            refs = library.load(step.references, step.optional_references, selector).matched_to(frame)
            before = UnitSnapshot.of(frame)
            frame = _as_result_frame(step.process(frame, refs), frame, step)
            before.bring_along(frame, step.name)
        if refs.standins:
            kinds = {*frame.meta.get("STANDIN", "").split(), *refs.standins}
            frame.meta["STANDIN"] = " ".join(sorted(kinds))
        close_assessment(frame.meta, self.slot)
        warnings = {str(warning): warning for warning in collected}
        self._record(frame, COMPLETE, references=refs.used, warnings=list(warnings))
        for warning in warnings.values():
            warn(warning)
        notify(hooks.gcicorr_after_step, step, frame)
        return frame

    def record_skip(self, frame: Frame, reason: str) -> None:
        """Record in a frame's header that the step was left out, and why."""
        log.debug("%s: %s", self.slot, reason)
        self._record(frame, SKIPPED, reason=reason)

    def _record(self, frame: Frame, status: str, **details: Any) -> None:
        names = (self.slot, self.step.name, correction_of(self.step), self.package)
        details |= {"parameters": self.step.parameters, "refining": self.refining}
        append_record(frame.meta, StepRecord(*names, status, **details))


def _as_result_frame(result: object, given: Frame, step: BaseStep) -> Frame:
    """Return a step's result as a frame, with whatever astropy's arithmetic dropped from the input."""
    if not isinstance(result, NDData):
        raise GcicorrError(f"{step.name}.process returned {type(result).__name__}, not a CCDData")
    if result is given and given.data.dtype == np.float32 and given.data.flags.writeable:
        given.settle()
        return given
    frame = as_frame(result)
    frame.meta.extend(given.meta, unique=True)
    frame.tables = given.tables | frame.tables
    if frame.shape != given.shape:
        return frame
    if not isinstance(getattr(result, "flags", None), np.ndarray):
        # as_frame took the blocks of zeros for missing data, which here are results.
        frame.flags = given.dq
        frame.mask = None if result.mask is None else np.array(result.mask, bool)
        frame.data = np.array(result.data, np.float32)
    if frame.wcs is None:
        frame.wcs = given.wcs
    if frame.sigma is None and given.sigma is not None and frame.unit == given.unit:
        frame.sigma = given.sigma
    frame.layers = given.layers | frame.layers
    frame.ancillary = given.ancillary | frame.ancillary
    frame.settle()
    return frame
