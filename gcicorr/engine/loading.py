"""From what a user names to a pipeline."""

from os import PathLike
from pathlib import Path

from gcicorr.engine import files, local
from gcicorr.engine.pipeline import Pipeline
from gcicorr.engine.pipeline_file import SUFFIXES, read_pipeline
from gcicorr.engine.provenance import SKIPPED, StepRecord, read_records
from gcicorr.engine.registry import registry
from gcicorr.engine.slot import OVERRIDE, Slot, make_slot
from gcicorr.errors import ConfigError, InputError


def load_pipeline(source: str | PathLike[str]) -> Pipeline:
    """Load a pipeline by name, from a YAML file, or from a product."""
    path = Path(source)
    if path.suffix.lower() in SUFFIXES:
        return read_pipeline(path)
    if path.suffix and path.is_file():
        return _from_product(path)
    return read_pipeline(registry().find(str(source), "pipeline"))


def load_runnable(name: str) -> Pipeline:
    """Load whatever ``gcicorr run`` takes: also a step or a calibration, by name, class or .py file."""
    path = Path(name)
    if not local.split(name) and (path.suffix.lower() in SUFFIXES or (path.suffix and path.is_file())):
        return load_pipeline(path)
    found = registry().resolve(name, "step", "calibration", "pipeline")
    return read_pipeline(found) if isinstance(found, Path) else Pipeline.of(found)


def _from_product(path: Path) -> Pipeline:
    """Rebuild the steps, parameters and references that made a product (in a daily file, its first image)."""
    try:
        header = files.reader_for(path).headers(path)[0]
        if isinstance(header, Exception):
            raise header
        records = read_records(header)
        slots = {record.slot: _slot_from(record) for record in records}
    except (InputError, ConfigError) as error:
        raise ConfigError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    if not records:
        raise ConfigError(f"{path}: not a pipeline file, and it records no gcicorr step to repeat")
    return Pipeline(
        header.get("GCIPIPE", records[-1].slot), f"As recorded in {path.name}", slots=tuple(slots.values())
    )


def _slot_from(record: StepRecord) -> Slot:
    # Only registered names: a header must not be able to import code.
    cls = registry().find(record.step, "step")
    pins = {OVERRIDE + kind: record.references.get(kind, []) for kind in cls.all_references()}
    settings = {"use": cls, "skip": record.status == SKIPPED, **record.parameters, **pins}
    return make_slot(record.slot, settings, "step")
