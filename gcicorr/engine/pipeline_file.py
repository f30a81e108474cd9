"""Pipelines as YAML."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from gcicorr.engine import editing, local
from gcicorr.engine.parameters import SettingError, underscored
from gcicorr.engine.pipeline import Pipeline
from gcicorr.engine.registry import registry
from gcicorr.engine.slot import OVERRIDE, Slot
from gcicorr.errors import ConfigError, did_you_mean
from gcicorr.io.atomic import atomic_path
from gcicorr.io.yaml_file import Lines, load_yaml

FORMAT = 1
MAX_NESTING = 20
SUFFIXES = (".yaml", ".yml")
SAVED_MARK = "# Saved by gcicorr."
_KEYS = ("format", "name", "description", "extends", "suffix", "only", "steps", "calibrations", "references")
_SECTIONS = {"steps": "step", "calibrations": "calibration"}


def read_pipeline(path: Path, chain: tuple[Path, ...] = ()) -> Pipeline:
    """Read a pipeline file, and those that it extends. An error gives the file and the line."""
    document, lines = load_yaml(path)
    try:
        document = _mapping(document, "a pipeline file")
        _check_top(document)
        base = _parent(document.get("extends"), path, (*chain, path.resolve()))
        return _build({"name": path.stem, **document}, base, path.parent)
    except SettingError as error:
        raise ConfigError(f"{path}{_line(error.keys, lines)}: {error}") from error


def as_document(pipeline: Pipeline, *, portable: bool = True) -> dict[str, Any]:
    """Return every setting as plain data. Unless `portable`, classes and objects may stay as they are."""
    document = {
        "format": FORMAT,
        "name": pipeline.name,
        "description": pipeline.description,
        "suffix": pipeline.suffix,
        "only": pipeline.only,
        "steps": {slot.name: slot_settings(slot, portable) for slot in pipeline.slots},
        "calibrations": {slot.name: slot_settings(slot, portable) for slot in pipeline.calibration_slots},
        "references": {kind: _reference(kind, value, portable) for kind, value in pipeline.overrides.items()},
    }
    return {key: value for key, value in document.items() if value}


def rebuild(document: dict[str, Any], plugin_files: list[Path]) -> Pipeline:
    """Undo `as_document`, in another process."""
    for path in plugin_files:
        registry().load_file(path)
    return _build(document, Pipeline(document["name"]), Path())


def save_pipeline(pipeline: Pipeline, path: Path) -> None:
    """Write a file that states every setting, and so depends on no default."""
    text = yaml.safe_dump(as_document(pipeline), sort_keys=False, allow_unicode=True)
    with atomic_path(path) as partial:
        partial.write_text(f"{SAVED_MARK} Run it with 'gcicorr run FILE INPUT...'.\n{text}", encoding="utf-8")


def _check_top(document: dict[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if str(version) not in (str(FORMAT), f"{FORMAT}.0"):
        raise SettingError(f"format {version} is not known; this gcicorr reads format {FORMAT}", "format")
    for key in document.keys() - set(_KEYS):
        raise SettingError(f"unknown key '{key}'. {did_you_mean(key, _KEYS)}", key)


def _parent(extends: Any, path: Path, chain: tuple[Path, ...]) -> Pipeline:
    if extends is None:
        return Pipeline(path.stem)
    try:
        is_file = str(extends).lower().endswith(SUFFIXES)
        parent = path.parent / str(extends) if is_file else registry().find(str(extends), "pipeline")
    except ConfigError as error:
        raise SettingError(str(error), "extends") from error
    if not parent.is_file():
        raise SettingError(f"{parent}: no such file", "extends")
    if parent.resolve() in chain:
        raise SettingError(f"'{extends}' extends this file in turn", "extends")
    if len(chain) >= MAX_NESTING:
        raise SettingError(f"past the limit of {MAX_NESTING} pipelines that extend one another", "extends")
    return read_pipeline(parent, chain)


def _build(document: dict[str, Any], base: Pipeline, folder: Path) -> Pipeline:
    references = _mapping(document.get("references") or {}, "references", "references")
    slots = tuple(editing.without_overrides(slot, references) for slot in base.slots)
    calibrations = base.calibration_slots
    for section, category in _SECTIONS.items():
        changes = {
            name: _anchored(_mapping(settings or {}, f"slot {name}", section, name), folder)
            for name, settings in _mapping(document.get(section) or {}, section, section).items()
        }
        try:
            slots, calibrations = editing.change_slots(slots, calibrations, changes, new=category)
        except SettingError as error:
            raise SettingError(str(error), section, *error.keys) from error
    if not slots and not calibrations:
        raise SettingError("a pipeline needs 'steps' or 'extends'")
    texts: dict[str, Any] = {
        key: str(document[key]) for key in ("name", "description", "suffix", "only") if document.get(key)
    }
    pipeline = replace(base, slots=slots, calibration_slots=calibrations, **texts)
    overrides = _anchored({OVERRIDE + kind: value for kind, value in references.items()}, folder)
    try:
        return pipeline.with_settings(**overrides)
    except SettingError as error:
        raise SettingError(str(error), "references", error.keys[0].removeprefix(OVERRIDE)) from error


def _anchored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Take the paths in a slot's settings as relative to the file that gives them."""
    return {
        key: str(folder / Path(value).expanduser())
        if isinstance(value, str) and (key.startswith(OVERRIDE) or (key == "use" and local.split(value)))
        else value
        for key, value in settings.items()
    }


def _mapping(value: Any, what: str, *keys: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingError(f"{what} must be a mapping of 'name: value' lines", *keys)
    return underscored(value)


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
    if isinstance(value, str | os.PathLike):
        return str(Path(value).resolve())
    if portable and not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise ConfigError(f"the {kind} reference is an object, which a pipeline file cannot hold")
    return value
