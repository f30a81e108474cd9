"""Changing, inserting and removing the slots of a pipeline."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from gcicorr.core.errors import did_you_mean
from gcicorr.engine.parameters import SettingError, as_settings, underscored
from gcicorr.engine.pipeline.plan import Plan
from gcicorr.engine.pipeline.settings import check_overrides, make_slot, pop_overrides
from gcicorr.engine.pipeline.slot import OVERRIDE, Slot, as_bool

Slots = tuple[Slot, ...]
AnyPlan = TypeVar("AnyPlan", bound=Plan)


def configured(
    plan: AnyPlan, steps: Mapping[str, Mapping[str, Any]] | None, settings: Mapping[str, Any]
) -> AnyPlan:
    """Return a plan with the settings that `Pipeline.with_settings` describes."""
    changes = {name: as_settings(own, f"slot {name}") for name, own in as_settings(steps, "steps").items()}
    plain = underscored(settings)
    overrides = pop_overrides(plain)
    if plan.only:
        changes[plan.only] = changes.get(plan.only, {}) | plain
    elif plain:
        raise _unknown(plan, next(iter(plain)))
    cleared = [without_overrides(slot, overrides) for slot in plan.slots]
    slots, calibrations = change_slots(cleared, plan.calibration_slots, changes)
    overridden = {**plan.overrides, **overrides}
    changed = replace(plan, slots=slots, calibration_slots=calibrations, overrides=overridden)
    check_overrides(overrides, changed.reference_kinds())
    return changed


def change_slots(
    steps: Sequence[Slot],
    calibrations: Sequence[Slot],
    changes: Mapping[str, Mapping[str, Any]],
    *,
    new: str | None = None,
) -> tuple[Slots, Slots]:
    """Return the slots of the steps and of the calibrations, with each change made to the slot it names.

    Parameters
    ----------
    new
        What an unknown slot is: ``step``, ``calibration``, or None for a mistake. Settings with
        ``before`` or ``after`` always insert a step.
    """
    lists = {"step": list(steps), "calibration": list(calibrations)}
    for name, given in changes.items():
        with _within(name):
            settings = underscored(given)
            homes = [category for category, slots in lists.items() if name in _names(slots)]
            placed = "before" in settings or "after" in settings
            category = homes[0] if homes else new or ("step" if placed else None)
            remove = as_bool("remove", settings.pop("remove", False))
            if category is None or (remove and not homes):
                known = _names(lists["step"] + lists["calibration"])
                raise SettingError(f"there is no such slot. {did_you_mean(name, known)}")
            if remove:
                _remove(name, category, lists)
            else:
                _put(name, settings, category, lists[category])
    for slot in lists["calibration"]:
        if slot.input is not None and slot.input not in _names(lists["step"]):
            hint = did_you_mean(slot.input, _names(lists["step"]))
            raise SettingError(
                f"slot {slot.name}: its input '{slot.input}' is no slot. {hint}", slot.name, "input"
            )
    return tuple(lists["step"]), tuple(lists["calibration"])


def without_overrides(slot: Slot, kinds: Collection[str]) -> Slot:
    """Return a slot without its overrides of the kinds that a later setting gives the whole pipeline."""
    return replace(
        slot, overrides={kind: value for kind, value in slot.overrides.items() if kind not in kinds}
    )


def _put(name: str, settings: dict[str, Any], category: str, slots: list[Slot]) -> None:
    neighbours = {side: settings.pop(side) for side in ("before", "after") if side in settings}
    if len(neighbours) > 1:
        raise SettingError("give 'before' or 'after', not both", "after")
    index = _names(slots).index(name) if name in _names(slots) else len(slots)
    base = slots.pop(index) if index < len(slots) else None
    for side, value in neighbours.items():
        neighbour = str(value).replace("-", "_")
        if neighbour not in _names(slots):
            raise SettingError(
                f"there is no slot '{neighbour}'. {did_you_mean(neighbour, _names(slots))}", side
            )
        index = _names(slots).index(neighbour) + (side == "after")
    slots.insert(index, make_slot(name, settings, category, base))


def _remove(name: str, category: str, lists: dict[str, list[Slot]]) -> None:
    """Take a slot out. A calibration that took its output takes that of the slot before."""
    index = _names(lists[category]).index(name)
    del lists[category][index]
    previous = lists["step"][index - 1].name if category == "step" and index else None
    lists["calibration"][:] = [
        replace(slot, input=previous) if slot.input == name else slot for slot in lists["calibration"]
    ]


def _unknown(plan: Plan, key: str) -> SettingError:
    slots = plan.all_slots
    owners = [f"steps.{slot.name}.{key}" for slot in slots if key in slot.action.parameters]
    options = [*(OVERRIDE + kind for kind in plan.reference_kinds()), *(f"steps.{s.name}" for s in slots)]
    hint = f"Did you mean '{owners[0]}'?" if owners else did_you_mean(key, options)
    return SettingError(f"pipeline {plan.name} has no setting '{key}'. {hint}", key)


def _names(slots: Sequence[Slot]) -> list[str]:
    return [slot.name for slot in slots]


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        named = str(error).startswith((f"{name} ", f"{name}."))
        raise SettingError(str(error) if named else f"slot {name}: {error}", name, *error.keys) from error
