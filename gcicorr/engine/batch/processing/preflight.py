"""Checking a batch's order of steps and its references, before any work starts."""

from collections.abc import Sequence
from itertools import combinations

from gcicorr.core.errors import ConfigError, InputError, MissingReferenceError, collect_warnings
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library
from gcicorr.engine.order import correction_of
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument.observation import Selector
from gcicorr.references.solar_flux import SolarFlux


def check_batch(
    pipeline: Pipeline,
    library: Library,
    sources: Sequence[Source],
    tally: Tally,
    calibrations: Sequence[Slot[Calibration]] = (),
) -> None:
    """Raise `ConfigError` for a fault that no image could get past.

    A fault that only some images meet fails those in their turn, and the others are done. The images that
    the solar flux does not cover fail here, so that the first cause is the first error.
    """
    for slot in pipeline.slots:
        if not slot.skip:
            slot.action.check_installed()
    library = pipeline.library(library)
    _check_overrides(library, [*pipeline.slots, *calibrations])
    if not pipeline.is_single_step:
        _check_order(pipeline)
        _check_requirements(pipeline, sources)
        sources = [source for source in sources if not source.problem]
    lacks = (_lack(source, pipeline, library, calibrations) for source in sources)
    if (first := next(lacks, None)) and all(lacks):
        raise MissingReferenceError(first)
    uncovered, cause = _beyond_solar_flux(pipeline, library, sources, calibrations)
    if uncovered and len(uncovered) == len(sources):
        raise MissingReferenceError(cause)
    if not pipeline.is_single_calibration:  # A calibration keeps the frames for when their flux comes.
        tally.fail_together(uncovered, cause)


def _check_overrides(library: Library, slots: Sequence[Slot]) -> None:
    for overrides in (library.overrides, *(slot.overrides for slot in slots)):
        try:
            with collect_warnings():
                library.overridden(overrides).load((), overrides, Selector())
        except InputError as error:
            raise ConfigError(str(error)) from error


def _check_order(pipeline: Pipeline) -> None:
    for early, late in combinations([slot for slot in pipeline.slots if not slot.skip], 2):
        correction = correction_of(early.action)
        if not _can_meet_one_image(early, late):
            continue
        if correction == correction_of(late.action):
            raise ConfigError(f"slots {early.name} and {late.name} would apply {correction} twice")
        if correction in late.action.precedes:
            raise ConfigError(f"slot {late.name} must come before {early.name}")


def _can_meet_one_image(first: Slot[BaseStep], second: Slot[BaseStep]) -> bool:
    """Say whether the channels and filters of two slots allow both to run on the same image."""
    limits = ((first.channels, second.channels), (first.filters, second.filters))
    return not any(ours and theirs and set(ours).isdisjoint(theirs) for ours, theirs in limits)


def _check_requirements(pipeline: Pipeline, sources: Sequence[Source]) -> None:
    considered = {name for source in sources for name in source.state.considered()}
    for slot in pipeline.slots:
        missing = [name for name in slot.action.requires if name not in considered]
        if missing and any(not slot.skip_reason(source.selector) for source in sources):
            raise ConfigError(
                f"{missing[0]} must come before slot {slot.name}; to leave it out, keep its slot and skip it"
            )
        considered |= {slot.name, correction_of(slot.action)}


def _lack(
    source: Source, pipeline: Pipeline, library: Library, calibrations: Sequence[Slot[Calibration]]
) -> str | None:
    """Return what reference an image lacks, apart from those that the calibrations are about to make."""
    coming = {slot.action.makes for slot in calibrations}
    applied = pipeline.already_applied(source.state)
    steps = [slot for slot in pipeline.slots if correction_of(slot.action) not in applied]
    needs: list[tuple[Slot, tuple[str, ...]]] = [(slot, slot.action.references) for slot in steps]
    needs += [(slot, slot.action.references) for slot in calibrations]
    if pipeline.is_single_calibration:  # In a whole pipeline, a calibration may want none of these images.
        needs += [(slot, slot.action.summary_references) for slot in calibrations]
    try:
        for slot, kinds in needs:
            if not slot.skip_reason(source.selector):
                needed = [kind for kind in kinds if kind not in coming]
                library.overridden(slot.overrides).labels(needed, (), source.selector)
    except MissingReferenceError as error:
        return f"{source}: {error}"
    return None


def _beyond_solar_flux(
    pipeline: Pipeline, library: Library, sources: Sequence[Source], calibrations: Sequence[Slot[Calibration]]
) -> tuple[list[Source], str]:
    """Return the images that need the solar flux and lie beyond the series, and what to tell the user."""
    slots: Sequence[Slot] = calibrations if pipeline.is_single_calibration else pipeline.slots
    for slot in (slot for slot in slots if SolarFlux.kind in slot.action.references):
        with collect_warnings():
            series = (
                library.overridden(slot.overrides).load((), [SolarFlux.kind], Selector()).get(SolarFlux.kind)
            )
        times = {
            source: source.observation.middle
            for source in sources
            if series and source.observation and _gets_corrected(source, slot, pipeline, calibrations)
        }
        if beyond := {source: time for source, time in times.items() if not series.covers(time)}:
            first, last = min(beyond.values()).date(), max(beyond.values()).date()
            start, end = series.days[0], series.days[-1]
            has = "has a gap there" if start < first and last < end else f"runs from {start} to {end}"
            days = first if first == last else f"{first} to {last}"
            return list(beyond), f"no solar flux for {days}: the series {has}; {SolarFlux.hint}"
    return [], ""


def _gets_corrected(source: Source, slot: Slot, pipeline: Pipeline, calibrations: Sequence[Slot]) -> bool:
    """Say whether a slot is to run on an image. `process` corrects only the science images."""
    if slot.skip_reason(source.selector):
        return False
    if pipeline.is_single_calibration:
        return True
    is_applied = correction_of(slot.action) in pipeline.already_applied(source.state)
    return not is_applied and (source.is_science or not calibrations)
