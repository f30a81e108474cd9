"""Pipelines as YAML."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.engine.library import is_pinned
from gcicorr.engine.order import INPUT_LEVELS
from gcicorr.engine.parameters import SettingError, as_settings
from gcicorr.engine.pipeline import editing
from gcicorr.engine.pipeline.plan import Plan
from gcicorr.engine.pipeline.slot import OVERRIDE, Slot
from gcicorr.engine.plugins import local
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.atomic import atomic_path
from gcicorr.io.yaml_file import Lines, load_yaml

FORMAT = 1
MAX_NESTING = 20
SUFFIXES = (".yaml", ".yml")
SAVED_MARK = "# Saved by gcicorr."
_TEXTS = ("name", "description", "suffix", "only")
_SECTIONS = {"steps": "step", "calibrations": "calibration"}
_KEYS = ("format", "extends", "input_level", *_TEXTS, *_SECTIONS, "references")


def read_plan(path: Path, chain: tuple[Path, ...] = ()) -> Plan:
    """Return the pipeline of a file, on top of those that it extends. An error gives the file and line."""
    document, lines = load_yaml(path)
    try:
        document = as_settings(document, "a pipeline file")
        _check_top(document)
        base = _parent(document.get("extends"), path, (*chain, path.resolve()))
        return _build({"name": path.stem, **document}, base, path.parent)
    except SettingError as error:
        raise ConfigError(f"{path}{_line(error.keys, lines)}: {error}") from error


def as_document(plan: Plan, *, portable: bool = True) -> dict[str, Any]:
    """Return every setting as plain data. Unless `portable`, classes and objects may stay as they are."""
    document = {
        "format": FORMAT,
        "name": plan.name,
        "description": plan.description,
        "suffix": plan.suffix,
        "only": plan.only,
        "input_level": plan.input_level if plan.refines else None,
        "steps": {slot.name: slot_settings(slot, portable) for slot in plan.slots},
        "calibrations": {slot.name: slot_settings(slot, portable) for slot in plan.calibration_slots},
        "references": {kind: _reference(kind, value, portable) for kind, value in plan.overrides.items()},
    }
    return {key: value for key, value in document.items() if value}


def from_document(document: dict[str, Any]) -> Plan:
    """Return the plan that `as_document` described, as another process or a database needs it."""
    return _build(document, Plan(document["name"]), Path())


def save_plan(plan: Plan, path: Path) -> None:
    """Write a file that states every setting, and so depends on no default."""
    text = yaml.safe_dump(as_document(plan), sort_keys=False, allow_unicode=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as partial:
        partial.write_text(f"{SAVED_MARK} Run it with 'gcicorr run FILE INPUT...'.\n{text}", encoding="utf-8")


def _check_top(document: dict[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if str(version) not in (str(FORMAT), f"{FORMAT}.0"):
        raise SettingError(f"format {version} is not known; this gcicorr reads format {FORMAT}", "format")
    for key in sorted(document.keys() - set(_KEYS)):
        raise SettingError(f"unknown key '{key}'. {did_you_mean(key, _KEYS)}", key)


def _parent(extends: Any, path: Path, chain: tuple[Path, ...]) -> Plan:
    if extends is None:
        return Plan(path.stem)
    try:
        is_file = str(extends).lower().endswith(SUFFIXES)
        parent = (
            path.parent / Path(str(extends)).expanduser()
            if is_file
            else registry().find(str(extends), "pipeline")
        )
    except ConfigError as error:
        raise SettingError(str(error), "extends") from error
    if not parent.is_file():
        raise SettingError(f"{parent}: no such file", "extends")
    if parent.resolve() in chain:
        raise SettingError(f"'{extends}' extends this file in turn", "extends")
    if len(chain) >= MAX_NESTING:
        raise SettingError(f"past the limit of {MAX_NESTING} pipelines that extend one another", "extends")
    return read_plan(parent, chain)


def _build(document: dict[str, Any], base: Plan, folder: Path) -> Plan:
    references = as_settings(document.get("references"), "references", "references")
    plan = replace(base, slots=tuple(editing.without_overrides(slot, references) for slot in base.slots))
    for section in _SECTIONS:
        plan = _with_section(plan, section, document.get(section), folder)
    if not plan.all_slots:
        raise SettingError("a pipeline needs 'steps' or 'extends'")
    texts: dict[str, Any] = {key: str(document[key]) for key in _TEXTS if document.get(key)}
    texts["input_level"] = str(document.get("input_level") or base.input_level).upper()
    if texts["input_level"] not in INPUT_LEVELS:
        raise SettingError(f"input_level: give {' or '.join(INPUT_LEVELS)}", "input_level")
    plan = replace(plan, **{"only": base.only if len(plan.slots) == len(base.slots) else None, **texts})
    if plan.only not in (None, *plan.steps, *plan.calibrations):
        raise SettingError(f"only: there is no slot '{plan.only}'", "only")
    overrides = _anchored({OVERRIDE + kind: value for kind, value in references.items()}, folder)
    try:
        return editing.configured(plan, None, overrides)
    except SettingError as error:
        raise SettingError(str(error), "references", error.keys[0].removeprefix(OVERRIDE)) from error


def _with_section(plan: Plan, section: str, entries: Any, folder: Path) -> Plan:
    try:
        changes = {
            name: _anchored(as_settings(settings, f"slot {name}", name), folder)
            for name, settings in as_settings(entries, section).items()
        }
        slots = editing.change_slots(plan.slots, plan.calibration_slots, changes, new=_SECTIONS[section])
    except SettingError as error:
        raise SettingError(str(error), section, *error.keys) from error
    return replace(plan, slots=slots[0], calibration_slots=slots[1])


def _anchored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Take the paths in a slot's settings as relative to the file that gives them."""
    return {
        key: str(folder / Path(value).expanduser())
        if isinstance(value, str) and (key.startswith(OVERRIDE) or (key == "use" and local.split(value)))
        else value
        for key, value in settings.items()
    }


def _line(keys: tuple[str, ...], lines: Lines) -> str:
    spelt = {tuple(str(key).replace("-", "_") for key in where): line for where, line in lines.items()}
    found = [spelt[keys[:depth]] for depth in range(len(keys) + 1) if keys[:depth] in spelt]
    return f", line {found[-1]}" if found else ""


def slot_settings(slot: Slot, portable: bool = True) -> dict[str, Any]:
    """Return one slot's settings, as a pipeline file has them."""
    settings = slot.settings()
    if portable or local.file_of(settings["use"]):
        settings["use"] = registry().address_of(settings["use"])
    return settings | {
        OVERRIDE + kind: _reference(kind, value, portable) for kind, value in slot.overrides.items()
    }


def _reference(kind: str, value: Any, portable: bool) -> Any:
    if portable and not (value is None or isinstance(value, str) or is_pinned(value)):
        raise ConfigError(f"the {kind} reference is an object, which a pipeline file cannot hold")
    return value
