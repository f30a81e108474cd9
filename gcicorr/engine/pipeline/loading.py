"""From what a user names to a pipeline."""

import os
from dataclasses import replace
from pathlib import Path

from astropy.io import fits

from gcicorr.core.errors import ConfigError, GcicorrWarning, InputError, warn
from gcicorr.core.provenance import COMPLETE, StepRecord, read_records
from gcicorr.engine import files
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.pipeline.pipeline_file import SUFFIXES, read_plan
from gcicorr.engine.pipeline.plan import Plan
from gcicorr.engine.pipeline.settings import make_slot
from gcicorr.engine.pipeline.slot import OVERRIDE, Slot
from gcicorr.engine.plugins import local
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument.observation import Selector


def load_plan(source: str | os.PathLike[str]) -> Plan:
    """Return a pipeline by its name, from a YAML file, or from a product."""
    if not _is_file(str(source)):
        return read_plan(registry().find(str(source), "pipeline"))
    path = Path(source).expanduser()
    return _from_product(path) if files.is_image_file(path) else read_plan(path)


def load_any(name: str) -> Plan:
    """Return what `load_plan` does, or a step or a calibration by name, dotted class or .py file."""
    if not local.split(name) and _is_file(name):
        return load_plan(name)
    found = registry().resolve(name, "step", "calibration", "pipeline")
    return read_plan(found) if isinstance(found, Path) else plan_of(found)


def plan_of(action: type[BaseStep] | type[Calibration]) -> Plan:
    """Return the plan that runs one step, or one calibration after the steps that it needs."""
    if issubclass(action, BaseStep):
        name = getattr(action, "name", action.__name__)
        # Made without validation: a required parameter is still to come, with the settings.
        slot = Slot(name, action.model_construct(), registry().package_of(action), channels=action.channels)
        return Plan(name, action.summary(), name, (slot,), only=name, input_level=action.input_level)
    host = load_plan(action.pipeline)
    hosted = [slot for slot in host.calibration_slots if type(slot.action) is action]
    own = (
        replace(hosted[0], name=action.name)
        if hosted
        else make_slot(action.name, {"use": action}, "calibration")
    )
    # The others stay, skipped and in order, since the order decides whose results this one may use.
    by_kind = {slot.action.makes: replace(slot, skip=True, input=None) for slot in host.calibration_slots}
    by_kind[action.makes] = own
    return Plan(
        action.name,
        action.summary(),
        slots=host.slots[: host.count_through(own.input)],
        calibration_slots=tuple(by_kind.values()),
        only=action.name,
        input_level=host.input_level,
    )


def _is_file(name: str) -> bool:
    """Say whether a name is meant as a file. No file can hide a registered name."""
    if registry().named(name):
        return False
    return name.lower().endswith(SUFFIXES) or os.sep in name or os.path.isfile(name)


def _from_product(path: Path) -> Plan:
    """Rebuild the steps, parameters and references that made a product (in a daily file, its first image).

    Of a refined product, this is the refinement alone.
    """
    try:
        header = files.reader_for(path).headers(path)[0]
        if isinstance(header, Exception):
            raise header
        records = read_records(header)
        refinement = [record for record in records if record.refining]
        slots = tuple(_slot_from(record, header) for record in _one_for_each_slot(refinement or records))
    except (InputError, ConfigError) as error:
        raise ConfigError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    if not slots:
        raise ConfigError(
            f"{path}: it records no gcicorr step to repeat; name a step or a pipeline before the inputs"
        )
    name, level = str(header.get("GCIPIPE", slots[-1].name)), "L1C" if refinement else "L1B"
    return Plan(name, f"As recorded in {path.name}", slots=slots, input_level=level)


def _one_for_each_slot(records: list[StepRecord]) -> list[StepRecord]:
    """Keep one record of each slot: that of its run, or else its first skip."""
    chosen = {record.slot: record for record in reversed(records)}
    chosen |= {record.slot: record for record in records if record.status == COMPLETE}
    return [record for record in records if chosen[record.slot] is record]


def _slot_from(record: StepRecord, header: fits.Header) -> Slot:
    cls = _recorded_step(record)
    if unknown := sorted(record.parameters.keys() - cls.model_fields.keys()):
        raise ConfigError(f"it records {record.step}.{unknown[0]}, which the installed step does not have")
    if record.status == COMPLETE:
        pins = {OVERRIDE + kind: record.references.get(kind, []) for kind in cls.all_references()}
        return make_slot(record.slot, {"use": cls, **record.parameters, **pins}, "step")
    slot = make_slot(record.slot, {"use": cls, **record.parameters}, "step")
    return slot if slot.skip_reason(Selector.from_header(header)) else replace(slot, skip=True)


def _recorded_step(record: StepRecord) -> type[BaseStep]:
    """Find a step among the registered ones alone: a header must not be able to import code."""
    named = [offer for offer in registry().all("step") if offer.name == record.step]
    for offer in named:
        if offer.package == record.package:
            return offer.value
    for offer in named:
        if offer.package.rpartition(" ")[0] == record.package.rpartition(" ")[0]:
            warn(GcicorrWarning(f"the product was made with {record.package}, and this is {offer.package}"))
            return offer.value
    raise ConfigError(
        f"its step '{record.step}' comes from {record.package}; install that, or give --plugin FILE.py"
    )
