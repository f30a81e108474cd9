"""Checking a batch's references before any work starts."""

from collections.abc import Sequence

from gcicorr.engine.calibrating import active_calibrations
from gcicorr.engine.inputs import Source
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline import Pipeline
from gcicorr.engine.runner import refusal
from gcicorr.engine.slot import Slot
from gcicorr.errors import ConfigError, InputError, MissingReferenceError, collect_warnings
from gcicorr.observation import Selector


def check_references(
    pipeline: Pipeline, library: Library, sources: Sequence[Source], *, calibrate: bool
) -> None:
    """Raise `ConfigError` if an override cannot be read, or if every image lacks a reference.

    If only some lack one, those fail in their turn and the others are done.
    """
    calibrations = active_calibrations(pipeline) if calibrate else []
    slots: list[Slot] = [*pipeline.slots, *calibrations]
    for overrides in (pipeline.overrides, *(slot.overrides for slot in slots)):
        try:
            with collect_warnings():
                library.overridden(overrides).load((), overrides, Selector())
        except InputError as error:
            raise ConfigError(str(error)) from error
    coming = {slot.action.makes for slot in calibrations}
    missing = []
    for source in sources:
        if refusal(source.level) or (source.problem and not pipeline.is_single_step):
            return  # It has a fault of its own to report.
        try:
            for slot in slots:
                if not slot.skip_reason(source.selector) and slot.action.name not in source.history:
                    needed = [kind for kind in slot.action.references if kind not in coming]
                    library.overridden(slot.overrides).labels(needed, (), source.selector)
        except MissingReferenceError as error:
            missing.append(f"{source}: {error}")
        else:
            return
    if missing:
        raise MissingReferenceError(missing[0])
