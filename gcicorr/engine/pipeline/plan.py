"""What a pipeline holds, and what follows from that. It knows nothing of files or of the registry."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.order import ProcessingState, correction_of, refusal, refusal_by, refusal_to_refine
from gcicorr.engine.pipeline.slot import Slot


@dataclass(frozen=True)
class Plan:
    """Steps in named slots, with the calibrations that make their references."""

    name: str
    description: str = ""
    suffix: str | None = None
    slots: tuple[Slot[BaseStep], ...] = ()
    calibration_slots: tuple[Slot[Calibration], ...] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)
    only: str | None = None
    """The slot that plain settings go to, when one step or calibration is run by itself."""
    input_level: str = "L1B"
    """The level of the images that it takes: ``L1B``, or ``L1C`` if it refines them."""

    @property
    def steps(self) -> dict[str, Any]:
        """Each `Step`, by slot name, in order."""
        return {slot.name: slot.action for slot in self.slots}

    @property
    def calibrations(self) -> dict[str, Calibration]:
        """The calibrations, by slot name, in order."""
        return {slot.name: slot.action for slot in self.calibration_slots}

    @property
    def all_slots(self) -> tuple[Slot, ...]:
        """The slots of the steps, and then those of the calibrations."""
        return (*self.slots, *self.calibration_slots)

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

    def count_through(self, slot_name: str | None) -> int:
        """Return the number of slots up to and including this one."""
        if slot_name is not None and slot_name not in self.steps:
            raise ConfigError(
                f"pipeline {self.name} has no slot '{slot_name}'. {did_you_mean(slot_name, self.steps)}"
            )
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
