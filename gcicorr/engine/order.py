"""The rules of order: which level a step takes, what comes before what, and that nothing is done twice.

Calibration (L1B to L1C) and refinement (L1C to L1C) are separate stages. A refinement may mask and
fill again what calibration left, so within it only the steps since the conversion to radiance count.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Self

from astropy.io import fits

from gcicorr.core.errors import StepOrderError
from gcicorr.core.provenance import COMPLETE, read_records
from gcicorr.engine.base_step import BaseStep
from gcicorr.instrument import keywords

INPUT_LEVELS = ("L1B", "L1C")

IN_EVERY_L1C = ("cross_cal", "iph_subtract", "deblur", "oob_subtract", "radiance")
"""The corrections that any L1C is taken to have had, recorded or not. No refinement may repeat them."""


class SlotState(NamedTuple):
    """A slot that an image records: what it corrects, and whether it was run or skipped."""

    slot: str
    correction: str
    complete: bool


@dataclass(frozen=True, slots=True)
class ProcessingState:
    """How far an image has come: its level, and the slots that it records. It is small, and hashable."""

    level: str | None = None
    calibration: tuple[SlotState, ...] = ()
    refinement: tuple[SlotState, ...] = ()
    """The slots that it went through when it was L1C already."""

    @classmethod
    def of(cls, header: fits.Header) -> Self:
        """Return the state that a header records."""
        level = keywords.level(header)
        done = tuple(SlotState(r.slot, r.correction, r.status == COMPLETE) for r in read_records(header))
        if level != "L1C":
            return cls(level, done)
        converted = [n for n, each in enumerate(done, 1) if each.complete and "radiance" in each[:2]]
        count = max(converted, default=0)
        return cls(level, done[:count], done[count:])

    def applied(self, *, refining: bool = False) -> frozenset[str]:
        """Return the corrections that were run and not skipped; if `refining`, only those run on L1C."""
        done = self.refinement if refining else self.calibration + self.refinement
        return frozenset(each.correction for each in done if each.complete)

    def considered(self) -> frozenset[str]:
        """Return the slots and corrections that satisfy a step's `requires`: run, or skipped on purpose."""
        names = {name for each in self.calibration + self.refinement for name in each[:2]}
        return frozenset(names | set(IN_EVERY_L1C) if self.level == "L1C" else names)


def correction_of(step: BaseStep) -> str:
    """Return what a step corrects."""
    return step.correction or step.name


def refusal(level: str | None) -> str | None:
    """Return why an image of this level cannot be calibrated, if it cannot."""
    return {
        "L0": "it is L0; gcicorr starts from L1B, which has the instrument's effects removed",
        "L1A": "it is L1A; gcicorr starts from L1B, which has the instrument's effects removed",
        "L1C": "it is already L1C, and a correction is never applied twice; l1c_refine takes L1C",
    }.get(level or "")


def refusal_to_refine(state: ProcessingState, slots: Collection[str] = ()) -> str | None:
    """Return why an image cannot be refined by a pipeline with these slots, if it cannot."""
    if state.level != "L1C":
        found = f"it is {state.level}" if state.level else "its header gives no LEVEL"
        return f"{found}, and only L1C can be refined; the pipeline l1b_to_l1c takes L1B"
    if slots and {each.slot for each in state.refinement}.issuperset(slots):
        return "it has been refined already, and is never refined twice"
    return None


def refusal_by(step: BaseStep, level: str | None, *, refining: bool = False) -> str | None:
    """Return why a step cannot take an image of this level. One that may follow radiance takes L1C."""
    if refining and correction_of(step) in IN_EVERY_L1C:
        return f"every L1C has had {correction_of(step)}, and a correction is never applied twice"
    if refining or step.input_level == "L1C":
        return refusal_to_refine(ProcessingState(level))
    takes_radiance = "radiance" not in (*step.precedes, correction_of(step))
    return None if level == "L1C" and takes_radiance else refusal(level)


def check_order(step: BaseStep, state: ProcessingState, *, refining: bool = False) -> None:
    """Raise `StepOrderError` unless the step may run on an image in this state."""
    if reason := refusal_by(step, state.level, refining=refining):
        raise StepOrderError(reason)
    done = state.applied(refining=refining)
    if correction_of(step) in done:
        raise StepOrderError(f"{correction_of(step)} has already been applied, and is never applied twice")
    for needed in step.requires:
        if needed not in state.considered():
            raise StepOrderError(
                f"{needed} must come before {step.name}: run it first, or record that you leave it out "
                f"with 'gcicorr run {needed} --skip'"
            )
    for later in step.precedes:
        if later in done:
            raise StepOrderError(f"{step.name} must come before {later}, which has already been applied")
