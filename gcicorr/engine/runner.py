"""Running one slot on one image: order, references, hooks and the record."""

import logging

import numpy as np
from astropy.nddata import NDData

from gcicorr.core.errors import GcicorrError, PluginWarning, collect_warnings, warn
from gcicorr.core.frame import Frame, as_frame
from gcicorr.engine.library import Library
from gcicorr.engine.order import ProcessingState, check_turn, correction_of
from gcicorr.engine.order import refusal as refusal
from gcicorr.engine.order import refusal_by as refusal_by
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.engine.plugins.registry import registry
from gcicorr.engine.provenance import COMPLETE, SKIPPED, StepRecord, append_record
from gcicorr.engine.step import Step
from gcicorr.instrument.observation import Selector
from gcicorr.io import keywords

log = logging.getLogger("gcicorr")


def run_slot(slot: Slot[Step], frame: Frame, library: Library, *, refining: bool = False) -> Frame:
    """Run a slot on a frame that the caller gives up, and record it in the header.

    `refining` says that the slot belongs to a pipeline that starts from L1C.
    """
    step, selector = slot.action, Selector.from_header(frame.meta)
    identity = (slot.name, step.name, correction_of(step), registry().package_of(type(step)))
    if reason := slot.skip_reason(selector):
        log.debug("%s: %s", slot.name, reason)
        append_record(frame.meta, StepRecord(*identity, SKIPPED, reason, step.parameters, refining=refining))
        return frame
    if slot.channels and selector.channel is None:
        keywords.channel(frame.meta)
    if slot.filters and selector.filter is None:
        keywords.filter_name(frame.meta)
    check_turn(step, ProcessingState.of(frame.meta), refining=refining)
    log.debug("%s: running %r", slot.name, step)
    _notify("gcicorr_before_step", step, frame)
    with collect_warnings() as warnings:
        refs = library.overridden(slot.overrides).load(step.references, step.optional_references, selector)
        frame = _adopt(step.process(frame, refs), frame, step)
    if refs.standins:
        kinds = {*frame.meta.get("STANDIN", "").split(), *refs.standins}
        frame.meta["STANDIN"] = " ".join(sorted(kinds))
    messages = list(dict.fromkeys(map(str, warnings)))
    record = StepRecord(*identity, COMPLETE, "", step.parameters, refs.used, messages, refining)
    append_record(frame.meta, record)
    for warning in {str(warning): warning for warning in warnings}.values():
        warn(warning)
    _notify("gcicorr_after_step", step, frame)
    return frame


def _adopt(result: object, given: Frame, step: Step) -> Frame:
    """Make a step's result a settled frame. What astropy's arithmetic drops is taken from the input."""
    if not isinstance(result, NDData):
        raise GcicorrError(f"{step.name}.process returned {type(result).__name__}, not a CCDData")
    if result is given and given.data.dtype == np.float32 and given.data.flags.writeable:
        given.settle()
        return given
    frame = as_frame(result)
    frame.meta.extend(given.meta, unique=True)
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
    frame.settle()
    return frame


def _notify(name: str, step: Step, frame: Frame) -> None:
    """Call a hook. Each plugin gets a copy and its errors are caught, so none can change a result."""
    for hook in getattr(registry().manager.hook, name).get_hookimpls():
        arguments = {"step": step, "ccd": frame.copy()}
        try:
            hook.function(*(arguments[argument] for argument in hook.argnames))
        except Exception as error:
            origin = getattr(hook.plugin, "__file__", hook.plugin_name)
            warn(PluginWarning(f"{name} of {origin} failed: {type(error).__name__}: {error}"))
