"""Named slots, run in order."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from astropy.nddata import NDData
from astropy.wcs import WCS

from gcicorr.core.errors import ConfigError, StepOrderError, did_you_mean, naming
from gcicorr.core.frame import Frame, as_frame, header_text
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.files import read
from gcicorr.engine.library import Library
from gcicorr.engine.order import ProcessingState, correction_of, refusal, refusal_by, refusal_to_refine
from gcicorr.engine.parameters import SettingError, as_settings, underscored
from gcicorr.engine.pipeline import editing
from gcicorr.engine.pipeline.slot import OVERRIDE, Slot, check_overrides, make_slot, pop_overrides
from gcicorr.engine.runner import run_slot
from gcicorr.engine.step import Step
from gcicorr.io.wcs import restore_keywords

DEFAULT_PIPELINE = "l1b_to_l1c"

log = logging.getLogger("gcicorr")


@dataclass(frozen=True)
class Pipeline:
    """Steps in named slots, with the calibrations that make their references. It never changes.

    Get one from `load`, and a changed one from `with_settings`.
    """

    name: str
    description: str = ""
    suffix: str | None = None
    slots: tuple[Slot[Step], ...] = ()
    calibration_slots: tuple[Slot[Calibration], ...] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)
    only: str | None = None
    """The slot that plain settings go to, when one step or calibration is run by itself."""
    input_level: str = "L1B"
    """The level of the images that it takes: ``L1B``, or ``L1C`` if it refines them."""

    @classmethod
    def load(cls, source: str | PathLike[str] = DEFAULT_PIPELINE) -> "Pipeline":
        """Load a pipeline by name, from a YAML file, or from the record in a product."""
        from gcicorr.engine.pipeline.loading import load_pipeline

        return load_pipeline(source)

    @classmethod
    def of(cls, action: type[Step] | type[Calibration]) -> "Pipeline":
        """Return the pipeline that runs one step, or one calibration after the steps that it needs."""
        if issubclass(action, Step):
            name = getattr(action, "name", action.__name__)
            # Made without validation: a required parameter is still to come, through with_settings.
            slot = Slot(name, action.model_construct(), channels=action.channels)
            return cls(name, action.summary(), name, (slot,), only=name, input_level=action.input_level)
        host = cls.load(action.pipeline)
        own = make_slot(action.name, {"use": action}, "calibration")
        hosted = [slot for slot in host.calibration_slots if type(slot.action) is action]
        own = replace(hosted[0], name=action.name) if hosted else own
        others = [
            replace(slot, skip=True) for slot in host.calibration_slots if slot.action.makes != action.makes
        ]
        slots = host.slots[: host.count_through(own.input)]
        kept = tuple(replace(slot, input=None) for slot in others)
        return cls(
            action.name, action.summary(), None, slots, (*kept, own), {}, action.name, host.input_level
        )

    @property
    def steps(self) -> dict[str, Step]:
        """The steps, by slot name, in order."""
        return {slot.name: slot.action for slot in self.slots}

    @property
    def calibrations(self) -> dict[str, Calibration]:
        """The calibrations, by slot name, in order."""
        return {slot.name: slot.action for slot in self.calibration_slots}

    @property
    def all_slots(self) -> tuple[Slot, ...]:
        """The slots of the steps, and then those of the calibrations."""
        return (*self.slots, *self.calibration_slots)

    def with_settings(
        self, /, steps: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any
    ) -> "Pipeline":
        """Return a pipeline with other settings.

        Parameters
        ----------
        steps
            For any slot of a step or a calibration: parameters, ``skip``, ``use`` and the like.
        **settings
            ``override_<kind>``, with a file or an object. For a single step, also its parameters.
        """
        changes = {
            name: as_settings(own, f"slot {name}") for name, own in as_settings(steps, "steps").items()
        }
        settings = underscored(settings)
        overrides = pop_overrides(settings)
        if self.only:
            changes[self.only] = changes.get(self.only, {}) | settings
        elif settings:
            raise self._unknown(next(iter(settings)))
        cleared = [editing.without_overrides(slot, overrides) for slot in self.slots]
        slots, calibrations = editing.change_slots(cleared, self.calibration_slots, changes)
        overridden = {**self.overrides, **overrides}
        changed = replace(self, slots=slots, calibration_slots=calibrations, overrides=overridden)
        check_overrides(overrides, changed.reference_kinds())
        return changed

    def call(
        self,
        image: NDData | str | PathLike[str],
        *,
        caldb: str | PathLike[str] | None = None,
        steps: Mapping[str, Mapping[str, Any]] | None = None,
        **settings: Any,
    ) -> Frame:
        """Run the steps on an image or a file, against the database as it stands, and return a new image.

        `steps` and `settings` are those of `with_settings`.
        """
        pipeline = self.with_settings(steps, **settings)
        library = pipeline.library(Library.open(caldb))
        if isinstance(image, str | PathLike):
            with naming(image):
                return pipeline.apply(read(image), library)
        frame = as_frame(image)
        if isinstance(frame.wcs, WCS):
            restore_keywords(frame.meta, frame.wcs)
        return pipeline.apply(frame, library)

    def save(self, path: str | PathLike[str]) -> None:
        """Write every setting to a YAML file that `load` turns back into this pipeline."""
        from gcicorr.engine.pipeline.pipeline_file import save_pipeline

        save_pipeline(self, Path(path))

    def apply(self, frame: Frame, library: Library, start: int = 0, stop: int | None = None) -> Frame:
        """Run the slots, or a range of them, on a frame that the caller gives up."""
        for _, result in self.walk(frame, library, start, stop):
            frame = result
        return frame

    def walk(
        self, frame: Frame, library: Library, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Slot[Step], Frame]]:
        """Yield each slot with the frame after it. A whole pipeline resumes a partly corrected image."""
        done: frozenset[str] = frozenset()
        if not self.is_single_step:
            state = ProcessingState.of(frame.meta)
            if start == 0 and (self.refines or self.makes_radiance) and (reason := self.refusal(state)):
                raise StepOrderError(reason)
            done = self.already_applied(state)
            frame.meta["GCIPIPE"] = header_text(self.name)
        for slot in self.slots[start:stop]:
            if correction_of(slot.action) in done:
                log.debug("%s: already applied", slot.name)
            else:
                frame = run_slot(slot, frame, library, refining=self.refines)
            yield slot, frame

    def refusal(self, state: ProcessingState) -> str | None:
        """Return why the pipeline cannot take an image that has come this far, if it cannot."""
        if not self.refines and (self.makes_radiance or self.is_single_calibration):
            return refusal(state.level)
        steps = [slot.action for slot in self.slots if not slot.skip]
        reasons = [refusal_by(step, state.level, refining=self.refines) for step in steps]
        if self.refines:
            reasons.insert(0, refusal_to_refine(state, () if self.only else self.steps))
        return next(filter(None, reasons), None)

    def already_applied(self, state: ProcessingState) -> frozenset[str]:
        """Return the corrections that the pipeline passes over, since the image has had them."""
        return state.applied(refining=self.refines)

    def library(self, base: Library) -> Library:
        """Return a library with this pipeline's overrides, which prefers its calibrations' results."""
        producers = {slot.action.makes: slot.action.name for slot in self.calibration_slots}
        return replace(base, producers=producers).overridden(self.overrides)

    def count_through(self, slot_name: str | None) -> int:
        """Return the number of slots up to and including this one."""
        return 0 if slot_name is None else list(self.steps).index(slot_name) + 1

    def reference_kinds(self) -> tuple[str, ...]:
        """Return every kind of reference that a slot may use."""
        return tuple(dict.fromkeys(kind for slot in self.all_slots for kind in slot.action.all_references()))

    @property
    def is_single_step(self) -> bool:
        """Whether this is one step, run by itself."""
        return self.only in self.steps

    @property
    def is_single_calibration(self) -> bool:
        """Whether this is one calibration, run by itself."""
        return self.only in self.calibrations

    @property
    def refines(self) -> bool:
        """Whether it starts from L1C."""
        return self.input_level == "L1C"

    @property
    def makes_radiance(self) -> bool:
        """Whether a slot is meant to convert to radiance."""
        return any("radiance" in (slot.name, correction_of(slot.action)) for slot in self.slots)

    @property
    def product_suffix(self) -> str:
        """The ending of the names of its products."""
        return self.suffix or ("l1c" if self.makes_radiance else self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker imports local steps for itself: their classes cannot be pickled.
        from gcicorr.engine.pipeline.pipeline_file import as_document, rebuild

        return rebuild, (as_document(self, portable=False),)

    def _unknown(self, key: str) -> ConfigError:
        slots = self.all_slots
        owners = [f"steps.{slot.name}.{key}" for slot in slots if key in slot.action.parameters]
        options = [*(OVERRIDE + kind for kind in self.reference_kinds()), *(f"steps.{s.name}" for s in slots)]
        hint = f"Did you mean '{owners[0]}'?" if owners else did_you_mean(key, options)
        return SettingError(f"pipeline {self.name} has no setting '{key}'. {hint}", key)
